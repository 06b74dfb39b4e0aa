# Tables 4 and 6 of Longford (1992), with ten times his number of samples.
name: Efficiency of the jackknife and of variance components
seed: 1
analyses:
  all students: &study
    kind: simulation
    study: efficiency
    title: Table 4, all students
    plan: all-students
    replicates: 2000
  4A: {<<: *study, title: "Table 4, response 4A", plan: 4A}
  lumpy: {<<: *study, title: "Table 6, the design of Table 5", plan: lumpy}
  thinned: {<<: *study, title: "Table 6, a new lumpy subsample", subsample: true}
