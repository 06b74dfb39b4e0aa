# A small analysis of every kind, each with a job of chunks.
name: every kind
seed: 1
data:
  sleep: {path: ../data/sleepstudy.csv, hierarchy: [Subject]}
  assessment: {path: ../../flows/demo/survey.csv}
  studies: {path: ../../flows/demo/class_size_studies.csv}
  counts: {path: ../data/metadat/bcg_arms.csv}
  gaps: {path: ../../flows/demo/brandsma.csv, filter: [school <= 30]}
analyses:
  model:
    kind: model
    data: sleep
    formula: Reaction ~ Days + (Days | Subject)
    contrasts: {A week: {Days: 7}}
    curves: {Reaction by day: {x: Days, points: 5}}
    tests: {No trend: [Days]}
    bootstrap: {method: residual, replicates: 70, intervals: [percentile, bca]}
    bootstrap_tests:
      One slope: {terms: var(Days | Subject), replicates: 39}
    jackknife: true
    profile: {terms: [Days]}
  table:
    kind: summary_table
    data: assessment
    outcome: read*
    design: &design {method: jk2-half, weight: weight, strata: stratum, psu: psu, school: school}
    by: [sex]
    items: [for_fun]
    statistics: [percent, mean, p50]
  survey model:
    kind: survey_model
    data: assessment
    formula: reading ~ sex + (1 | school)
    plausible_values: {reading: read*}
    weights: {Residual: weight}
  meta-analysis:
    kind: meta_analysis
    data: studies
    standardise: {pretest_correlation: 0.8, reference: last}
    formula: y ~ centre(size, 15) + (1 | study)
    bootstrap: {replicates: 70}
  mcmc:
    kind: mcmc
    data: sleep
    formula: Reaction ~ Days + (1 | Subject)
    reliability: {Days: 0.9}
    chains: 2
    draws: 50
    burn_in: 20
  counts:
    kind: binary_meta_analysis
    data: counts
    formula: events ~ arm + (1 | study)
    quadrature: 1
  coverage:
    kind: simulation
    study: coverage
    units: {class: 10, Residual: 5}
    formula: y ~ 1 + (1 | class)
    parameters: {Intercept: 0, var(Intercept | class): 1, var(Residual): 2}
    data_sets: 8
    replicates: 39
  efficiency:
    kind: simulation
    study: efficiency
    replicates: 8
  power: {kind: power, icc: 0.2, pupils: [5, 9], schools: [10, 20], replicates: 72}
  imputation:
    kind: imputation
    data: gaps
    formula: language ~ ses + (1 | school)
    imputations: 4
    burn_in: 20
    thin: 10
    shifts: {Lower: {by: {language: -5}}}
  pooled:
    kind: model
    data: gaps
    imputation: imputation
    formula: language ~ ses + (1 | school)
    bootstrap: {replicates: 3}
    diagnostics: false
