name: school slopes
seed: 1
data:
  star:
    path: example:star
    hierarchy: [school, class]
    id: pupil
analyses:
  schools:
    kind: model
    title: Does the worth of the pre-test differ between schools?
    data: star
    formula: read ~ size + pre + (pre | school) + (1 | class)
    bootstrap:
      method: cluster
      intervals: [bca]
      terms: [size, pre, sd(pre | school)]
    bootstrap_tests:
      One slope in every school: {terms: var(pre | school), method: residual, replicates: 499}
    jackknife: true
    diagnostics: false
