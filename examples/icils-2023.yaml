# The main tables of the achievement chapter of ICILS 2023, for all 35 systems.
# Put this file beside the SPSS pupil files of the 2023 and the 2013 international database.
name: ICILS 2023, computer and information literacy
data:
  "2023":
    path: "BSG*I3.sav"
    columns: {CNTRY: {label: Country}, S_SEX: {label: Sex}, PV1CIL: {label: CIL score}}
  "2013":
    path: [BSGDEUI1.sav, BSGHRVI1.sav, BSGKORI1.sav, BSGNORI1.sav]
analyses:
  achievement:
    <<: &countries
      kind: summary_table
      data: "2023"
      outcome: PV*CIL
      design: {preset: icils-2023, df: normal}
      by: [CNTRY]
      average: {ICILS 2023 average: {except: [CHL, DNW, NLD, ROU, USA]}}
      layout: {decimals: 0, apart: [CHL, DNW, NLD, USA]}
    title: Average scores
    differences: {CNTRY: [total, pairs]}
  spread:
    <<: *countries
    title: The spread of scores
    statistics: [mean, sd, p10, p25, p75, p90, p90 - p10]
  sexes:
    <<: *countries
    title: Girls and boys
    by: [CNTRY, S_SEX]
    statistics: [percent, mean]
    differences: {S_SEX: Boy}
  levels:
    <<: *countries
    title: Proficiency levels
    statistics: [proficiency, proficiency(cumulative)]
  trends:
    <<: *countries
    title: Changes since 2013
    subset: {CNTRY: [DEU, HRV, KOR, NOR]}
    average: false
    trend: {data: "2013", design: {preset: icils-2013, df: normal}}
