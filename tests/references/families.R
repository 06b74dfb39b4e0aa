# Rscript tests/references/families.R, from the project's root. It writes families.json.
# The data are simulated: tests/model/families/simulated.py, pupils(schools=20), in simulated_families.csv.
suppressMessages({library(lme4); library(glmmTMB); library(ordinal); library(nnet)})
d <- read.csv("tests/data/simulated_families.csv")
d$ranked <- factor(d$grade, ordered = TRUE)
control <- glmerControl("bobyqa", optCtrl = list(rhoend = 1e-9), tolPwrss = 1e-13)
described <- function(model, table, random) list(
  deviance = -2 * as.numeric(logLik(model)), estimates = unname(table[, 1]), errors = unname(table[, 2]),
  random = I(unname(random)))
variances <- function(model) unlist(lapply(VarCorr(model)$cond, diag))
tmb <- function(formula, family) {
  model <- glmmTMB(formula, d, family)
  theta <- if (family$family == "nbinom2") sigma(model)
  described(model, coef(summary(model))$cond, c(variances(model), theta))
}
graded <- function(model) {
  described(model, coef(summary(model)), unlist(VarCorr(model)))
}
quadrature <- glmer(passed ~ x + sex + (1 | room), d, binomial, nAGQ = 15, control = control)
laplace <- glmer(passed ~ x + sex + (1 | school), d, binomial, control = control)
plain <- clm(ranked ~ x + sex, data = d)
relaxed <- clm(ranked ~ x, nominal = ~ sex, data = d)
tracks <- multinom(track ~ x + sex, d, trace = FALSE, reltol = 1e-14)
counts <- MASS::glm.nb(incidents ~ x + sex, d)
logistic <- glm(passed ~ x + sex, binomial, d)
new <- data.frame(x = c(-1, 2), sex = c("F", "M"))
jsonlite::write_json(list(
  crossed = tmb(passed ~ x + sex + (1 | school) + (1 | area), binomial()),
  cloglog = tmb(cbind(right, wrong) ~ x + sex + (1 | school) + (1 | room), binomial("cloglog")),
  poisson = tmb(absences ~ x + sex + offset(log(days)) + (1 | school) + (1 | room), poisson()),
  negative_binomial = tmb(incidents ~ x + sex + (1 | school), nbinom2()),
  ordinal = graded(clmm(ranked ~ x + sex + (1 | school), data = d, nAGQ = 11)),
  ordinal_probit = graded(clmm(ranked ~ x + sex + (1 | school), data = d, link = "probit")),
  quadrature = described(quadrature, coef(summary(quadrature)), unlist(VarCorr(quadrature))),
  multinomial = described(tracks, cbind(c(t(coef(tracks))), sqrt(diag(vcov(tracks)))), numeric()),
  relaxed = list(estimates = unname(coef(relaxed)), test = nominal_test(plain)$LRT[-1]),
  grades = predict(plain, new, se.fit = TRUE)[c("fit", "se.fit")],
  tracks = unname(predict(tracks, new, "probs")),
  profile = unname(confint(laplace, quiet = TRUE)),
  plain_profile = unname(suppressMessages(confint(logistic))),
  theta = c(counts$theta, counts$SE.theta),
  poisson_test = 2 * as.numeric(logLik(counts) - logLik(glm(incidents ~ x + sex, poisson, d)))
), "tests/references/families.json", auto_unbox = TRUE, digits = 9)
