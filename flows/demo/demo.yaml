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
