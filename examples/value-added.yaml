name: teacher effects in STAR
seed: 1
data:
  star:
    path: example:star_teachers
analyses:
  teachers:
    kind: model
    title: How much do teachers add to maths, when pupils change teacher and school?
    data: star
    formula: math ~ factor(grade) + small + (1 | pupil) + (1 | teacher) + (1 | school)
    bootstrap:
      method: residual
      replicates: 199
      terms: [small, sd(Intercept | teacher), icc(teacher)]
  both subjects:
    kind: model
    title: Are the teachers who add most to maths those who add most to reading?
    data: star
    formula: cbind(math, read) ~ factor(grade) + small + (1 | pupil) + (1 | teacher) + (1 | school)
    diagnostics: false
