name: survey tables
seed: 1
data:
  assessment:
    path: survey.csv
    columns:
      sex: {type: category, values: [Girl, Boy], label: Sex}
      read1: {type: number, label: Reading score}
      for_fun: {type: category, values: [Daily, Weekly, Monthly, Hardly ever], label: Reading for fun}
      homework: {type: category, values: [None, Under 1 hour, 1 to 2 hours, Over 2 hours], label: Homework a day}
      television: {type: category, values: [Up to 2 hours, 3 to 5 hours, 6 hours or more], label: Television a day}
analyses:
  habits:
    kind: summary_table
    title: Reading and habits in a simulated national assessment
    data: assessment
    outcome: read*
    design: {method: jk2-half, weight: weight, strata: stratum, psu: psu, school: school}
    by: [sex]
    items: [for_fun, homework, television]
    statistics: [percent, mean, components(fixed)]
    totals: true
    differences: {sex: Boy}
    adjust: benjamini-hochberg
    minimum: {pupils: 62, strata: 5}
