# Writes tests/data/labelled.rda: made-up values, with the attributes that the package haven uses.
pupils <- data.frame(school = 1:5)
pupils$sex <- structure(c(2, 1, 9, 1, NA), label = "Sex of pupil", labels = c(Girl = 1, Boy = 2, Omitted = 9),
                        na_values = 9, class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"))
pupils$read <- structure(c(500.5, 997, 999, 420, 610), na_range = c(990, Inf), labels = c(Absent = 997))
pupils$books <- factor(c("many", "few", NA, "some", "few"), levels = c("few", "some", "many", "unused"))
pupils$town <- c("\u0130zmir", iconv("K\u00f6ln", "UTF-8", "latin1"), NA, "Oslo", "Oslo")
pupils$lunch <- c(TRUE, FALSE, NA, TRUE, TRUE)
pupils$age <- c(9L, NA, 10L, 9L, 11L)
pupils$tested <- as.Date("2019-05-01") + 0:4
schools <- data.frame(school = 1:2)
save(pupils, schools, file = "tests/data/labelled.rda", compress = "xz")
