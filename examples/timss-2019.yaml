# For the SPSS files of the TIMSS 2019 international database, grade 4. Put this file beside them.
# Each country's pupil questionnaire file has the weights, the zones and the plausible values.
name: TIMSS 2019, grade 4
data:
  pupils:
    path: "asg*m7.sav"
    columns:
      IDCNTRY: {label: Country}
      ITSEX: {label: Sex}
      ASMMAT01: {label: Mathematics}
      ASBG04: {label: Books at home}
analyses:
  achievement:
    kind: summary_table
    title: Mathematics achievement
    data: pupils
    outcome: ASMMAT0*
    design: timss-2019
    by: [IDCNTRY]
    statistics: [mean, sd, p5, p95, benchmarks]
  sexes:
    kind: summary_table
    title: Girls and boys
    data: pupils
    outcome: ASMMAT0*
    design: timss-2019
    by: [IDCNTRY, ITSEX]
    statistics: [percent, mean]
    differences: [ITSEX]
  questionnaire:
    kind: summary_table
    title: Home resources
    data: pupils
    outcome: ASMMAT0*
    design: timss-2019
    by: [IDCNTRY]
    items: [ASBG04, "ASBG05*"]
    statistics: [percent, mean]
    average: true
    minimum: 30
