# Exports the bundled data sets that come from R's packages. Run from the project's root.
save <- function(name, frame) {
  write.csv(frame, sprintf("flows/demo/%s.csv", name), row.names = FALSE, quote = FALSE, na = "")
}
sex <- function(letter) ifelse(letter == "F", "Girl", "Boy")
data(Exam, ScotsSec, Chem97, egsingle, package = "mlmRev")

save("exam", with(Exam, data.frame(
  school, exam = normexam, reading = standLRT, sex = sex(Exam$sex),
  school_type = c(mixed = "Mixed", boys = "Boys", girls = "Girls")[as.character(schgend)]
)))
save("scotland", with(ScotsSec, data.frame(primary, second, attain, verbal, social, sex = sex(ScotsSec$sex))))
save("chemistry", with(subset(Chem97, as.integer(lea) <= 30), data.frame(
  authority = lea, school, points = score, top_grade = as.integer(score >= 8), gcse = gcsescore, sex = sex(gender)
)))
save("growth", with(egsingle, data.frame(
  school = as.integer(schoolid), pupil = as.integer(childid), year, maths = math,
  sex = ifelse(female == "Female", "Girl", "Boy"), low_income = lowinc
)))
save("brandsma", with(mice::brandsma, data.frame(
  school = sch, pupil = pup, language = lpo, language_pre = lpr, arithmetic = apo, arithmetic_pre = apr,
  iq = round(iqv, 4), ses = round(ses, 4), sex, minority = min, repeated = rpg, denomination = den, school_ses = ssi
)))
save("school_calendars", with(metadat::dat.konstantopoulos2011, data.frame(district, study, year, y = yi, v = vi)))
save("teacher_expectancy", with(metadat::dat.raudenbush1985, data.frame(study, year, weeks, y = yi, v = vi)))
