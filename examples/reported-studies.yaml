# Six invented studies, each reporting its result in a different form.
seed: 1
data:
  studies:
    path: example:reported_studies
    columns:
      size: {label: Class size}
analyses:
  effect sizes:
    kind: meta_analysis
    title: Smaller against regular classes
    data: studies
    standardise: {measure: effects, reference: regular, pretest_correlation: 0.7, sensitivity: [0.5, 0.9]}
    formula: y ~ 1 + (1 | study)
    knapp_hartung: true
  per pupil:
    kind: meta_analysis
    title: The effect of each extra pupil
    data: studies
    standardise: {origin: reference, reference: regular, pretest_correlation: 0.7}
    formula: y ~ size + (size | study)
    versus: {size: reference_size}
    bootstrap: {replicates: 999}
