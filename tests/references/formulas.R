# R's model matrices for everyday terms. From the project's root: Rscript tests/references/formulas.R
library(splines)
library(lme4)
set.seed(1)
d <- data.frame(
  x = round(runif(24, 1, 5), 2), age = sample(8:14, 24, TRUE), g = rep(0:3, 6),
  f = rep(c("a", "b", "c"), 8), h = rep(c("u", "v"), each = 12),
  day = as.character(as.Date("2021-09-01") + sample(0:400, 24))
)
terms <- c(
  "scale(x, scale = FALSE)", "scale(x, center = F)", "scale(x, 2, 4)", "I(x - mean(x))", "I(x / sd(x, na.rm = TRUE))",
  "log(x, 2)", "pmax(x - 3, 0)", "I(age %in% 9:11)", "I(age > 10L)", "f %in% h + h",
  "ns(x, 3)", "splines::ns(x, knots = c(2, 3))", "ns(x, df = 2, Boundary.knots = c(2, 4))",
  "bs(x, df = 5)", "bs(x, knots = 3, degree = 1)",
  "C(factor(f), contr.sum)", "C(factor(f), sum) * C(factor(h), sum)", "C(factor(g), contr.helmert)",
  "C(factor(g), contr.poly)", "ordered(g)", "factor(g, ordered = TRUE)", "C(factor(f), contr.SAS)",
  "C(factor(g), MASS::contr.sdif)", "C(factor(f), contr.treatment(3, base = 2))", "C(factor(f), base = 3)",
  "factor(f, levels = c('c', 'b', 'a'))", "factor(g, c(3, 1, 2, 0), labels = c('p', 'q', 'q', 'r'))",
  "relevel(as.factor(f), ref = 'b')", "relevel(factor(f), 3)", "dummy(f)", "dummy(f, 'a'):x", "interaction(f, h)",
  "as.numeric(factor(f))", "as.numeric(h == 'u')", "as.integer(x)",
  "cut(x, 3, right = TRUE)", "cut(age, c(7, 10, 12, 14), right = TRUE)", "cut(age, c(-Inf, 10, Inf))",
  "cut(age, seq(8, 14, by = 2), right = FALSE, include.lowest = TRUE)", "cut(age, c(7, 10, 14), labels = c('p', 'q'))",
  "cut(x, 4, labels = FALSE)", "as.Date(day)", "I(as.Date(day) >= '2022-01-01')",
  "as.numeric(as.Date(day) - as.Date('2021-09-01'))", "difftime(as.Date(day), min(as.Date(day)), units = 'weeks')"
)
matrices <- lapply(setNames(terms, terms), function(term) unname(model.matrix(as.formula(paste("~", term)), d)[, -1, drop = FALSE]))
jsonlite::write_json(list(data = d, matrices = matrices), "tests/references/formulas.json", digits = 10, dataframe = "columns")
