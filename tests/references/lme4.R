# Writes lme4.json and tests/data/sleepstudy.csv. Run from the project's root, beside ../shared.
suppressMessages({ library(lmerTest); library(nlme); library(jsonlite) })
write.csv(lme4::sleepstudy, "tests/data/sleepstudy.csv", row.names = FALSE, quote = FALSE)
shared <- function(name) read.csv(file.path("../shared/data/models", paste0(name, ".csv")))
sets <- list(sleepstudy = lme4::sleepstudy, star = read.csv("flows/demo/star.csv"), exam = shared("exam"),
             star_grade1 = shared("star_grade1"), egsingle = shared("egsingle"), chem97 = shared("chem97"))
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
fit <- function(set, formula, reml = TRUE) lmer(as.formula(formula), sets[[set]], REML = reml, control = tight)
describe <- function(set, formula, reml = TRUE) {
  model <- fit(set, formula, reml)
  table <- coef(summary(model))
  list(data = set, formula = formula, method = if (reml) "reml" else "ml", deviance = -2 * c(logLik(model)),
       aic = AIC(model), bic = BIC(model), terms = I(rownames(table)), estimate = I(table[, 1]),
       std_error = I(table[, 2]), df = I(table[, 3]), p_value = I(table[, 5]),
       variances = as.data.frame(VarCorr(model))$vcov)
}
five <- c(sleepstudy = "Reaction ~ Days + (Days | Subject)", exam = "normexam ~ standLRT + sex + (standLRT | school)",
          star_grade1 = "read ~ C + p + (C | sch) + (1 | tch)",
          egsingle = "math ~ year + (year | childid) + (year | schoolid)",
          chem97 = "score ~ gcsescore + (1 | school) + (1 | lea)")
models <- c(unname(Map(describe, names(five), five)), unname(Map(describe, names(five), five, FALSE)), list(
  describe("sleepstudy", "Reaction ~ Days + (Days || Subject)"),
  describe("sleepstudy", "Reaction ~ poly(Days, 2) + (0 + Days | Subject)"),
  describe("sleepstudy", "log(Reaction) ~ Days + I(Days^2) + (Days + I(Days^2) | Subject)"),
  describe("star", "read ~ size + pre * sex + (1 | school/class)"),
  describe("star", "read ~ 0 + sex + sex:pre + (pre | school) + (1 | school:class) + (0 + pre | school:class)"),
  describe("star", "read ~ sex / factor(free_lunch) + pre + (sex | school)"),
  describe("exam", "normexam ~ (intake + sex + schgend)^2 + (1 | school)")
))

star <- fit("star", "read ~ size + I(size^2) + pre + (pre | school) + (1 | class)")
effects <- as.data.frame(ranef(star))
smaller <- fit("star", "read ~ pre + (pre | school) + (1 | class)")
by_sex <- lme(read ~ size + pre, sets$star, random = ~ 1 | school / class, weights = varIdent(form = ~ 1 | sex),
              na.action = na.omit, control = lmeControl(tolerance = 1e-12, msTol = 1e-12))
ratios <- coef(by_sex$modelStruct$varStruct, FALSE, allCoef = TRUE)
sleep <- fit("sleepstudy", five[["sleepstudy"]])
natural <- function(v) v[4]^2 * c(v[1]^2, v[1] * v[2], v[2]^2 + v[3]^2, 1)
slopes <- numDeriv::jacobian(natural, c(getME(sleep, "theta"), sigma(sleep)))
ols <- lm(read ~ size + pre, sets$star)
write_json(list(
  source = paste("R", getRversion(), "with lme4", packageVersion("lme4"), "lmerTest", packageVersion("lmerTest"),
                 "and nlme", packageVersion("nlme"), "by lme4.R"),
  models = models,
  star = list(
    effects = effects[seq(1, nrow(effects), 9), ], residuals = head(unname(resid(star)), 20),
    contrast = as.list(contest1D(star, c(0, 1, 40, 0))), wald = as.list(contestMD(star, rbind(c(0, 1, 0, 0), c(0, 0, 1, 0)))),
    likelihood_ratio = as.list(suppressMessages(anova(smaller, star))[2, c("Chisq", "Df", "Pr(>Chisq)")])
  ),
  by_sex = list(deviance = -2 * c(logLik(by_sex)), estimate = unname(fixef(by_sex)),
                std_error = unname(sqrt(diag(vcov(by_sex)))), variances = as.list((by_sex$sigma * ratios)^2)),
  variance_errors = sqrt(diag(slopes %*% sleep@vcov_varpar %*% t(slopes))),
  ols = list(table = unname(coef(summary(ols))), df = ols$df.residual, ml = -2 * c(logLik(ols)),
             reml = -2 * c(logLik(ols, REML = TRUE)))
), "tests/references/lme4.json", digits = I(12), auto_unbox = TRUE)
