# Table 1 of Carpenter, Goldstein and Rasbash (2003), at full size: three million refits.
name: Coverage of the parametric and residual bootstraps
seed: 2003
analyses:
  small: &study
    kind: simulation
    title: 20 classes of 10 pupils
    units: {class: 20, Residual: 10}
    predictors:
      x: {mean: 0, sd: 22.36068}  # a variance of 500
    formula: y ~ x + (x | class)
    parameters:
      Intercept: 3
      x: 5
      var(Intercept | class): 2
      var(x | class): 2
      cov(Intercept, x | class): 0.5
      var(Residual): 2
    effects: chi-square
    errors: chi-square
    methods: [parametric, residual]
    intervals: [percentile]
    terms: [Intercept, x, var(Intercept | class), var(x | class), "cov(Intercept, x | class)", var(Residual)]
    level: 0.9
    data_sets: 500
    replicates: 999
  medium:
    <<: *study
    title: 40 classes of 20 pupils
    units: {class: 40, Residual: 20}
  large:
    <<: *study
    title: 80 classes of 40 pupils
    units: {class: 80, Residual: 40}
