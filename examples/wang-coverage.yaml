# Tables 1 to 4 of Wang, Reiser, Wilcox and Gray, at full size: two million refits for each kind of error.
name: Coverage of four bootstraps of a longitudinal model
seed: 1
analyses:
  normal: &study
    kind: simulation
    title: Normal errors
    units: {class: 92, pupil: 5, Residual: 6}
    predictors:
      treated: {level: class, values: [0, 1], counts: [49, 43]}
      time: {values: [1, 2, 3.5, 6, 7.3, 8.8]}
    formula: y ~ treated * (time + I(time^2)) + (time | pupil) + (1 | class)
    parameters: &truth
      Intercept: 4.871
      treated: -0.987
      time: 0.92
      I(time^2): -0.01
      treated:time: 0.899
      treated:I(time^2): -0.015
      sd(Intercept | pupil): 6.634
      cor(Intercept, time | pupil): -0.271
      sd(time | pupil): 0.78
      sd(Intercept | class): 3.016
      sd(Residual): 2.8476
    methods:
      conditional: {}  # the paper's "residual"
      parametric: {}
      classes: {method: cluster, level: class, strata: treated}
      pupils: {method: cluster, level: pupil, strata: treated}
    intervals: [percentile, bca, studentised]
    terms:
      - Intercept
      - treated
      - time
      - I(time^2)
      - treated:time
      - treated:I(time^2)
      - sd(Intercept | pupil)
      - cor(Intercept, time | pupil)
      - sd(time | pupil)
      - sd(Intercept | class)
      - sd(Residual)
    data_sets: 500
    replicates: 1000
  log-normal:
    <<: *study
    title: Log-normal errors, not centred, as in the paper
    parameters: {<<: *truth, sd(Residual): 1.4238}
    errors: {distribution: log-normal, centred: false}
  profile:
    <<: *study
    title: Profile intervals on the same data sets with normal errors
    intervals: [profile]
