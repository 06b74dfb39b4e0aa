# A systematic review of 24 simulated trials of tutoring, from its coding sheet to its report.
data:
  sheet:
    path: example:tutoring_review
    columns:
      weeks: {label: Weeks of tutoring}
analyses:
  overall:
    kind: meta_analysis
    title: The effect of tutoring on literacy
    data: sheet
    standardise: &effects {measure: effects, standardiser: unadjusted, pretest_correlation: 0.7, icc: 0.15}
    formula: y ~ 1 + (1 | study/effect)
    sampling_correlation: 0.6
    robust: CR2
    subgroups: [tutor, outcome]
    cumulative: year
    publication_bias: true
  moderators:
    kind: meta_analysis
    title: Who tutors, and for how long
    data: sheet
    standardise: *effects
    formula: y ~ tutor + weeks + (1 | study/effect)
    sampling_correlation: 0.6
    robust: CR2
    tests: {The tutor makes no difference: [tutor]}
    leave_one_out: false
