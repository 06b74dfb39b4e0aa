name: mlstats demo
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
  assessment:
    path: survey.csv
    columns:
      sex: {type: category, values: [Girl, Boy], label: Sex}
      read1: {type: number, label: Reading score}
      for_fun: {type: category, values: [Daily, Weekly, Monthly, Hardly ever], label: Reading for fun}
      homework: {type: category, values: [None, Under 1 hour, 1 to 2 hours, Over 2 hours], label: Homework a day}
      television: {type: category, values: [Up to 2 hours, 3 to 5 hours, 6 hours or more], label: Television a day}
  studies:
    path: class_size_studies.csv
    columns:
      size: {type: number, min: 1, max: 60, label: Class size}
analyses:
  reading:
    kind: model
    title: Class size and reading in Tennessee STAR
    data: star
    formula: read ~ spline(size, knots=[20], centre=20) + pre + (1 | school) + (1 | class)
    contrasts:
      15 against 24 pupils: {"spline(size)[1]": -9, "spline(size)[2]": 9, "spline(size)[>20]": -16}
    tests:
      No effect of class size: [spline(size)]
    curves:
      Reading by class size, at the mean pre-test score:
        x: size
        at: {size: [12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28]}
    bootstrap: {method: residual, replicates: 999, intervals: [percentile]}

  habits:
    kind: summary_table
    title: Reading and habits in a simulated national assessment
    data: assessment
    outcome: read*
    design: {method: jk2-half, weight: weight, strata: stratum, psu: psu, school: school}
    by: [sex]
    items: [for_fun, homework, television]
    statistics: [percent, mean, components(fixed)]
    totals: true
    differences: {sex: Boy}
    adjust: benjamini-hochberg
    minimum: {pupils: 62, strata: 5}

  class size studies:
    kind: meta_analysis
    title: Eight studies of class size, combined with Tennessee STAR
    data: studies
    standardise: {pretest_correlation: 0.8, reference: last, sensitivity: [0.6, 0.9]}
    formula: y ~ centre(size, 15) + (centre(size, 15) | study)
    method: ml
    pupils:
      STAR:
        data: star
        formula: read ~ centre(size, 15) + pre + (centre(size, 15) | school) + (1 | class)
    contrasts:
      15 against 24 pupils: {"centre(size, 15)": -9}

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
