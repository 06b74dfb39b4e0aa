name: coverage on a crossed design
seed: 1
analyses:
  skewed:
    kind: simulation
    title: 60 schools crossed with 47 neighbourhoods, with skewed effects and errors
    formula: y ~ x + (1 | school) + (1 | neighbourhood)
    units: {school: 60, Residual: 15}
    predictors:
      x: {mean: 0, sd: 1}
      neighbourhood: # three pupils at a time, so each school draws on five
        values: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24,
                 25, 26, 27, 28, 29, 30, 31, 32, 33, 34, 35, 36, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46, 47]
        counts: [3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3,
                 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3]
    parameters:
      Intercept: 0
      x: 0.5
      var(Intercept | school): 0.4
      var(Intercept | neighbourhood): 0.3
      var(Residual): 1
    effects: {distribution: chi-square, df: 4}
    errors: {distribution: chi-square, df: 4}
    methods: [parametric, residual]
    intervals: [percentile]
    data_sets: 500
    replicates: 399
