# Writes pooling.json. Run from the project's root. The frames are those of tests/imputation/frames.py.
suppressMessages({ library(lmerTest); library(mitml); library(mice); library(emmeans); library(jsonlite) })
star <- head(na.omit(read.csv("flows/demo/star.csv")), 900)
star$size <- cut(star$size, c(0, 17, 22, 99), c("a", "b", "c"))
row <- seq_len(nrow(star)) - 1
completed <- function(m) {
  for (gap in list(list("read", 7), list("pre", 5), list("sex", 3))) {
    lacking <- row %% gap[[2]] == 0
    donor <- (row + (row * row + 7 * m * row + 3 * m) %% 23) %% nrow(star)
    star[lacking, gap[[1]]] <- star[donor[lacking] + 1, gap[[1]]]
  }
  star
}
sets <- lapply(0:5, completed)
control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
fits <- lapply(sets, function(d) lmer(read ~ pre + size + sex + (1 | school) + (1 | class), d, control = control))
mean_of <- function(f, of = fits) Reduce(`+`, lapply(of, f)) / length(of)
pooled <- function(fits, covariance, df) {
  arguments <- list(qhat = sapply(fits, fixef), uhat = simplify2array(lapply(fits, function(f) as.matrix(covariance(f)))))
  small <- do.call(testEstimates, c(arguments, list(df.com = df)))$estimates
  large <- do.call(testEstimates, arguments)$estimates
  list(estimate = small[, 1], std_error = small[, 2], df = small[, 4], p_value = small[, 5], fmi = large[, 7])
}
d1 <- function(fits, terms, df) {
  test <- testConstraints(fits, constraints = terms, method = "D1", df.com = df)$test
  list(statistic = test[1], denominator_df = test[3], p_value = test[4])
}
sizes <- names(fixef(fits[[1]]))[3:4]
rows <- diag(5)[3:4, ]
robust <- function(f) clubSandwich::vcovCR(f, type = "CR2")
means <- as.data.frame(emmeans(as.mira(fits), "size", data = do.call(rbind, sets), lmer.df = "asymptotic"))
logistic <- lapply(sets, function(d) {
  glmer(I(read > 520) ~ pre + size + (1 | school), d, binomial, nAGQ = 7, control = glmerControl("bobyqa"))
})
cases <- expand.grid(tested = 2:3, imputations = c(3, 4, 20), complete_df = c(40, 1e3, Inf))
cases <- subset(cases, tested * (imputations - 1) > 4 | is.infinite(complete_df))
set.seed(1)
for (i in seq_len(nrow(cases))) with(cases[i, ], {
  found <- mitml:::.D1(
    matrix(rnorm(tested * imputations), tested), array(diag(tested), c(tested, tested, imputations)),
    if (is.finite(complete_df)) complete_df
  )
  cases[i, c("increase", "df")] <<- c(found$r, found$v)
})
write_json(list(
  source = paste("mitml", packageVersion("mitml"), "with lmerTest, pbkrtest, clubSandwich and emmeans, by pooling.R"),
  satterthwaite = pooled(fits, vcov, mean_of(function(f) coef(summary(f))[, "df"])),
  kenward_roger = pooled(fits, pbkrtest::vcovAdj, mean_of(function(f) coef(summary(f, ddf = "Kenward-Roger"))[, "df"])),
  cr2 = pooled(fits, robust, mean_of(function(f) clubSandwich::coef_test(f, robust(f))$df_Satt)),
  variances = testEstimates(fits, extra.pars = TRUE)$extra.pars[1:3, 1],
  d1 = d1(fits, sizes, mean_of(function(f) contest(f, rows)$DenDF)),
  means = list(estimate = means$emmean, std_error = means$SE),
  logistic = pooled(logistic, vcov, NULL),
  logistic_d1 = d1(logistic, sizes, NULL),
  d1_df = cases
), "tests/references/pooling.json", digits = I(10), auto_unbox = TRUE, na = "string")
