name: mlstats demo of measurement error
seed: 1
data:
  star:
    path: star.csv
    hierarchy: [school, class]
    id: pupil
    columns:
      size: {type: integer, min: 1, max: 60, level: class, label: Class size}
      read: {type: number, min: 300, max: 800, label: Grade 1 reading score}
      pre: {type: number, label: Kindergarten reading score}
      free_lunch: {type: integer, min: 0, max: 1, label: Free lunch}
analyses:
  errors:
    kind: mcmc
    title: What if STAR's pre-test and free-lunch flag have errors?
    data: star
    formula: read ~ size + pre + free_lunch + (1 | school) + (1 | class)
    # The reliabilities and rates are illustrations, not estimates.
    reliability: {pre: 0.8}
    misclassification: {free_lunch: [[0.98, 0.02], [0.1, 0.9]]} # rows true, columns observed
    scenarios:
      No error: {reliability: {pre: 1}, misclassification: {free_lunch: null}}
      Reliability 0.8: {misclassification: {free_lunch: null}}
      0.8 and wrong flags: {}
    chains: 2
    draws: 400
    burn_in: 60
