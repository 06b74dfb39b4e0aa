name: survey report
data:
  assessment:
    path: example:survey # simulated; point this at your own file or URL
    columns:
      sex: {type: category, values: [Girl, Boy], label: Sex}
      read1: {type: number, label: Reading score}
      for_fun: {type: category, values: [Daily, Weekly, Monthly, Hardly ever], label: Reading for fun}
analyses:
  headline:
    kind: summary_table
    title: Reading scores
    data: assessment
    outcome: read*
    design: &design {method: jk2-half, weight: weight, strata: stratum, psu: psu, school: school}
    by: [sex]
    statistics: [mean, sd, p10, p50, p90]
    totals: true
    differences: {sex: Boy}
  habits:
    kind: summary_table
    title: Reading scores by reading for fun
    data: assessment
    outcome: read*
    design: *design
    by: [for_fun]
    statistics: [percent, mean]
