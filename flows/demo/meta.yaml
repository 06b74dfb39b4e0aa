name: class size meta-analysis
seed: 1
data:
  studies:
    path: class_size_studies.csv
    columns:
      size: {type: number, min: 1, max: 60, label: Class size}
  star:
    path: star.csv
    hierarchy: [school, class]
    id: pupil
analyses:
  class size studies:
    kind: meta_analysis
    title: Eight studies of class size, combined with Tennessee STAR
    data: studies
    standardise: {pretest_correlation: 0.8, reference: last, sensitivity: [0.6, 0.9]}
    formula: y ~ centre(size, 15) + (centre(size, 15) | study)
    method: ml
    pupils:
      STAR:
        data: star
        formula: read ~ centre(size, 15) + pre + (centre(size, 15) | school) + (1 | class)
    contrasts:
      15 against 24 pupils: {"centre(size, 15)": -9}
    bootstrap: {replicates: 999}
