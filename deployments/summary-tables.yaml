name: summary tables
data:
  assessment:
    path: example:survey # simulated; point this at your own file or URL
analyses:
  items:
    kind: summary_table
    title: A table for each questionnaire item
    data: assessment
    outcome: read*
    design: {method: jk2-half, weight: weight, strata: stratum, psu: psu, school: school}
    by: [sex]
    items: [for_fun, homework, television]
    statistics: [percent, mean]
    totals: true
