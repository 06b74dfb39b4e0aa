# Exports the worked example's Tennessee STAR file from mlmRev, and writes crossed.json: what lme4, lmerTest and
# nlme give on its first schools. Run from the project's root.
suppressMessages({library(lmerTest); library(nlme)})
data(star, package = "mlmRev")
star <- subset(star, !is.na(math))
write.csv(with(star, data.frame(
  pupil = as.integer(factor(id)), school = sch, teacher = tch, grade = as.integer(gr) - 1,
  small = as.integer(cltype == "small"), math = math, read = read
)), "flows/demo/star_teachers.csv", row.names = FALSE, quote = FALSE, na = "")

d <- subset(read.csv("flows/demo/star_teachers.csv"), school <= 10)
control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10), calc.derivs = FALSE)
tight <- lmeControl(maxIter = 500, msMaxIter = 500, msMaxEval = 5000, msTol = 1e-12, rel.tol = 1e-12,
                    niterEM = 50, returnObject = TRUE, apVar = FALSE)
common <- function(m) list(
  deviance = -2 * as.numeric(logLik(m)), estimate = unname(fixef(m)), std_error = unname(sqrt(diag(as.matrix(vcov(m)))))
)

crossed <- lmer(math ~ grade + small + (1 | pupil) + (1 | teacher) + (1 | school), d, control = control)
teachers <- as.data.frame(ranef(crossed))
teachers <- head(subset(teachers, grpvar == "teacher"), 8)
full <- update(crossed, REML = FALSE)
limits <- confint(profile(as(full, "lmerMod"), which = 2, delta = 0.1))

# Multiple membership: each row of grade 3 belongs equally to all the teachers that its pupil has had.
last <- subset(d, grade == 3)
shares <- prop.table(table(d$teacher, d$pupil)[, as.character(last$pupil)], 2)
shares <- shares[rowSums(shares) > 0, ]
last$member <- factor(rep_len(seq_len(nrow(shares)), nrow(last)))
parts <- lFormula(math ~ small + (1 | member), last)
parts$reTrms$Zt <- as(Matrix::Matrix(unclass(shares)), "CsparseMatrix")
deviance <- do.call(mkLmerDevfun, parts)
found <- optimizeLmer(deviance, "bobyqa", control = list(rhoend = 1e-10))
membership <- mkMerMod(environment(deviance), found, parts$reTrms, parts$fr)

d$precision <- 1 + d$pupil %% 3
series <- lme(math ~ grade + small, d, ~ 1 | school, corAR1(0.5, form = ~ grade | school/pupil),
              varComb(varExp(form = ~ grade), varFixed(~ I(1 / precision))), control = tight)

first <- subset(d, grade == 1)
long <- na.omit(rbind(transform(first, k = 1, y = math), transform(first, k = 2, y = read))[c("pupil", "teacher", "small", "k", "y")])
long$part <- factor(long$k)
both <- lme(y ~ 0 + part + part:small, long, ~ 0 + part | teacher, corSymm(form = ~ k | teacher/pupil),
            varIdent(form = ~ 1 | part), method = "ML", control = tight)

jsonlite::write_json(list(
  crossed = c(common(crossed), list(
    df = unname(coef(summary(crossed))[, "df"]), variances = as.data.frame(VarCorr(crossed))$vcov,
    teachers = as.character(teachers$grp), effects = teachers$condval, effect_sds = teachers$condsd,
    teacher_sd_limits = as.numeric(limits)
  )),
  membership = c(common(membership), list(variances = as.data.frame(VarCorr(membership))$vcov)),
  series = c(common(series), list(
    phi = unname(coef(series$modelStruct$corStruct, FALSE)), variance = series$sigma^2,
    slope = 2 * unname(coef(series$modelStruct$varStruct, FALSE))
  )),
  responses = c(common(both), list(
    teacher = as.numeric(getVarCov(both)), correlation = unname(coef(both$modelStruct$corStruct, FALSE))
  ))
), "tests/references/crossed.json", auto_unbox = TRUE, digits = 12)
