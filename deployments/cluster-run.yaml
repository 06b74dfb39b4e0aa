name: cluster run
seed: 1
data:
  star:
    path: example:star
    hierarchy: [school, class]
analyses:
  reading:
    kind: model
    title: Class size and reading in Tennessee STAR
    data: star
    formula: read ~ size + pre + (size | school) + (1 | class)
    bootstrap: {method: residual, replicates: 99999, intervals: [percentile]}
