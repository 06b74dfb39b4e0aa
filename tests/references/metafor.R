# Writes metafor.json and tests/data/metadat/. Run from the project's root.
suppressMessages({ library(metafor); library(metadat); library(jsonlite) })
dir.create("tests/data/metadat", showWarnings = FALSE)
export <- function(name, data) {
  path <- file.path("tests/data/metadat", paste0(name, ".csv"))
  write.csv(data, path, row.names = FALSE)
  read.csv(path)
}
bcg <- export("bcg", escalc("RR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = dat.bcg)[c("trial", "ablat", "alloc", "yi", "vi")])
teachers <- export("raudenbush1985", dat.raudenbush1985[c("study", "weeks", "yi", "vi")])
writing <- export("bangertdrowns2004", dat.bangertdrowns2004[c("id", "grade", "length", "yi", "vi")])
schools <- export("konstantopoulos2011", dat.konstantopoulos2011[c("district", "school", "year", "yi", "vi")])
teeth <- export("berkey1998", transform(dat.berkey1998, r = ave(ifelse(outcome == "PD", v2i, v1i), trial) /
  ave(vi, trial, FUN = function(v) sqrt(prod(v))))[c("trial", "year", "outcome", "yi", "vi", "r")])
coaching <- export("kalaian1996", dat.kalaian1996[c("study", "outcome", "yi", "vi")])
stroke <- export("normand1999", dat.normand1999[c("study", "n1i", "m1i", "sd1i", "n2i", "m2i", "sd2i")])

# REMLf = FALSE leaves out log|X'X|, as lme4 does.
tight <- list(threshold = 1e-12, maxiter = 10000, stepadj = 0.5, REMLf = FALSE, tol = 1e-12)
exact <- list(optimizer = "optim", optmethod = "BFGS", reltol = 1e-15, REMLf = FALSE)
describe <- function(model, variances) list(
  estimate = I(c(model$beta)), std_error = I(model$se), lower = I(model$ci.lb), p_value = I(model$pval),
  variances = I(variances), deviance = -2 * c(logLik(model)), q = model$QE, q_p = model$QEp)
single <- function(model) c(describe(model, if (model$method == "EE") numeric() else model$tau2), i_squared = model$I2 / 100)
lower_triangle <- function(model) model$G[upper.tri(model$G, diag = TRUE)]
blocks <- function(data, id, r) outer(data[[id]], data[[id]], "==") * sqrt(outer(data$vi, data$vi)) * (r + diag(1 - r, nrow(data)))

random <- rma(yi, vi, data = bcg, control = tight)
adjusted <- rma(yi, vi, data = bcg, test = "knha", control = tight)
moderated <- rma(yi, vi, mods = ~ ablat + alloc, data = bcg, test = "knha", control = tight)
latitude <- rma(yi, vi, mods = ~ ablat, data = bcg, control = tight)
three <- rma.mv(yi, vi, random = ~ 1 | district / school, data = schools, control = exact)
three_year <- rma.mv(yi, vi, mods = ~ I(year - 1990), random = ~ 1 | district / school, data = schools, method = "ML", control = exact)
two <- rma.mv(yi, blocks(teeth, "trial", teeth$r), mods = ~ 0 + outcome, random = ~ outcome | trial, struct = "UN", data = teeth, control = exact)
gaps <- rma.mv(yi, blocks(coaching, "study", 0.66), mods = ~ 0 + outcome, random = ~ outcome | study, struct = "DIAG", data = coaching, control = exact)
sloped <- rma.mv(yi, blocks(teeth, "trial", teeth$r), mods = ~ outcome + I(year - 1983), random = ~ 1 | trial, data = teeth, method = "ML", control = exact)
fits <- list(
  common = single(rma(yi, vi, data = bcg, method = "EE")), random = single(random), knapp_hartung = single(adjusted),
  ml = single(rma(yi, vi, data = bcg, method = "ML", control = tight)), moderators = single(moderated),
  teachers = single(rma(yi, vi, mods = ~ I(weeks > 2), data = teachers, control = tight)),
  writing = single(suppressWarnings(rma(yi, vi, mods = ~ length + factor(grade), data = writing, control = tight))),
  three_levels = describe(three, three$sigma2), three_levels_ml = describe(three_year, three_year$sigma2),
  two_outcomes = describe(two, lower_triangle(two)), missing_outcomes = describe(gaps, gaps$tau2),
  outcomes_with_intercept = describe(sloped, sloped$sigma2))

limits <- function(model, ...) unname(confint(model, ..., control = list(tol = 1e-10))$random[1, 2:3])
typical <- function(model, rows = seq_len(model$k), spare = model$k - model$p) {
  W <- solve(model$V); X <- model$X
  spare / sum(diag(W - W %*% X %*% solve(t(X) %*% W %*% X) %*% t(X) %*% W)[rows])
}
left <- leave1out(adjusted)
egger <- function(...) with(regtest(...), c(zval^2, pval))
smd <- escalc("SMD", m1i = m1i, sd1i = sd1i, n1i = n1i, m2i = m2i, sd2i = sd2i, n2i = n2i, data = stroke)
arms <- transform(read.csv("tests/data/class_size_table.csv"), size = size - 15)
model_a <- rma.mv(standardised_mean, 1 / n, mods = ~ size, random = ~ size | study, struct = "GEN", data = arms, method = "ML")
model_b <- rma.mv(standardised_mean, 1 / n, mods = ~ size, random = ~ 1 | study, data = arms, method = "ML")
model_c <- rma.mv(standardised_mean, 1 / n, mods = ~ size + I(size^2), random = ~ size | study, struct = "GEN", data = arms, method = "ML")

# Table 3 by lme4, which must give the pupils and the arms one residual variance.
star <- transform(read.csv("flows/demo/star.csv"), size = size - 15)
precise <- lme4::lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10), calc.derivs = FALSE)
alone <- lme4::lmer(read ~ size + pre + (size | school) + (1 | class), star, REML = FALSE, control = precise)
rows <- rbind(with(arms, data.frame(study, school = -study, class = -study, size, pre = 0, y = standardised_mean, n, pupil = 0)),
              with(star, data.frame(study = 9, school, class, size, pre, y = (read - mean(read)) / sigma(alone), n = 1, pupil = 1)))
combined <- lme4::lmer(y ~ size + pre + (size | study) + (0 + pupil + pupil:size | school) + (0 + pupil | class), rows,
                       weights = n, REML = FALSE, control = precise)
table_3 <- list(scale = sigma(alone), fixed = unname(lme4::fixef(combined)),
                variances = lapply(lme4::VarCorr(combined), function(matrix) matrix[1, 1]))
write_json(list(
  fits = fits,
  profile = list(random = limits(rma.mv(yi, vi, random = ~ 1 | trial, data = bcg, control = exact)),
                 three_levels = rbind(limits(three, sigma2 = 1), limits(three, sigma2 = 2))),
  i_squared = list(three_levels = three$sigma2 / (sum(three$sigma2) + typical(three)),
                   two_outcomes = two$tau2 / (two$tau2 + sapply(c("AL", "PD"), function(o) typical(two, teeth$outcome == o, 4)))),
  prediction = list(random = with(predict(random), c(pi.lb, pi.ub)), knapp_hartung = with(predict(adjusted), c(pi.lb, pi.ub)),
                    three_levels = with(predict(three), c(pi.lb, pi.ub)), latitude_40 = with(predict(latitude, 40), c(pi.lb, pi.ub))),
  shrunken = list(random = as.data.frame(blup(random))[1:2], latitude = as.data.frame(blup(latitude))[1:2],
                  district = c(three$beta) + ranef(three)$district$intrcpt,
                  model_a = with(model_a, beta[2] + c(rowsum(X * solve(M, yi - X %*% beta)[, 1], arms$study) %*% G[, 2]))),
  moderators_test = c(moderated$QM, moderated$QMp),
  ratio_test = with(anova(update(latitude, method = "ML"), update(random, method = "ML")), c(LRT, pval)),
  leave_one_out = list(estimate = left$estimate, std_error = left$se, lower = left$ci.lb, tau2 = left$tau2, q = left$Q, i2 = left$I2 / 100),
  egger = list(random = egger(random), knapp_hartung = egger(adjusted), latitude = egger(latitude), classical = egger(random, model = "lm")),
  hedges = list(effect = c(smd$yi), variance = smd$vi),
  model_a = describe(model_a, lower_triangle(model_a)), model_b = describe(model_b, model_b$sigma2),
  model_c = describe(model_c, lower_triangle(model_c)), table_3 = table_3
), "tests/references/metafor.json", auto_unbox = TRUE, digits = 12, dataframe = "columns")
