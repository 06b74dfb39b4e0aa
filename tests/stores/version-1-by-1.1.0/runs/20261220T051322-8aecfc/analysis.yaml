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
  table:
    kind: summary_table
    data: assessment
    outcome: read*
    design: &design {method: jk2-half, weight: weight, strata: stratum, psu: psu, school: school}
    by: [sex]
    items: [for_fun]
    statistics: [percent, mean, p50]
  failing:
    kind: mcmc
    data: sleep
    formula: Reaction ~ 1 + (1 | Subject)
