# For the SPSS files of the PISA 2018 database. Put this file beside them.
name: PISA 2018
data:
  schools:
    path: CY07_MSU_SCH_QQQ.sav
  pupils:
    path: CY07_MSU_STU_QQQ.sav
    columns:
      CNT: {label: Country}
      ST004D01T: {label: Sex}
      PV1READ: {label: Reading}
  turkey:
    path: CY07_MSU_STU_QQQ.sav
    filter: CNTRYID == 792
    join: {data: schools, on: CNTSCHID}
analyses:
  reading:
    kind: summary_table
    title: Reading
    data: pupils
    outcome: PV*READ
    design: pisa-2018
    by: [CNT]
    statistics: [mean, sd, p10, p90, regression(ESCS)]
    average: true
  questionnaire:
    kind: summary_table
    title: Books at home and attitudes to reading
    data: pupils
    outcome: PV*READ
    design: pisa-2018
    by: [CNT, ST004D01T]
    items: [ST013Q01TA, "ST160Q*"]
    statistics: [percent, mean]
    totals: true
    differences: [ST004D01T]
    adjust: benjamini-hochberg
  schools:
    kind: survey_model
    title: Reading within and between Turkish schools
    data: turkey
    formula: PV*READ ~ ESCS + (1 | CNTSCHID)
    weights: {CNTSCHID: W_SCHGRNRABWT, Residual: W_FSTUWT}
    conditional: false
    design: pisa-2018
