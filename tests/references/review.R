# Writes review.json, and the data of the binary meta-analysis. Run from the project's root.
suppressMessages({library(metafor); library(clubSandwich); library(lme4)})
read <- function(name) read.csv(sprintf("tests/data/metadat/%s.csv", name))
tight <- list(tol = 1e-10, threshold = 1e-10)
brief <- function(m) list(estimate = c(coef(m), use.names = FALSE), std_error = m$se,
                          variances = if (is.null(m$sigma2)) m$tau2 else m$sigma2)
robustly <- function(m, cluster) {
  test <- coef_test(m, "CR2", cluster = cluster)
  c(brief(m), list(robust_std_error = test$SE, df = test$df_Satt))
}
out <- list()

sat <- read("kalaian1996")
sat$row <- seq_len(nrow(sat))
V <- vcalc(vi, cluster = study, obs = row, rho = 0.66, data = sat)
m <- rma.mv(yi, V, mods = ~ outcome, random = ~ 1 | study / row, data = sat)
out$dependent <- c(robustly(m, sat$study), list(effects = ranef(m)[[2]][paste0(sat$study, "/", sat$row), 1]))
out$egger <- robustly(rma.mv(yi, V, mods = ~ sqrt(vi), random = ~ 1 | study / row, data = sat), sat$study)

schools <- read("konstantopoulos2011")
schools$row <- seq_len(nrow(schools))
schools$pair <- paste(schools$district, (schools$school + 1) %/% 2)
schools$measure <- rank(schools$yi + sin(schools$row)) %/% 12
V <- vcalc(vi, cluster = district, obs = row, rho = 0.4, data = schools)
out$split_level <- robustly(rma.mv(yi, V, random = ~ 1 | district / pair, data = schools), schools$district)
crossed <- list(~ 1 | district, ~ 1 | measure, ~ 1 | row)
m <- rma.mv(yi, vi, random = crossed, data = schools)
out$crossed <- c(brief(m), list(districts = ranef(m)$district$intrcpt))
out$crossed_correlated <- brief(rma.mv(yi, V, random = crossed, data = schools))

writing <- read("bangertdrowns2004")
writing$grade <- dat.bangertdrowns2004$grade
writing$year <- dat.bangertdrowns2004$year
out$writing <- list(grade = writing$grade, year = writing$year)
for (method in c("DL", "PM")) {
  m <- rma(yi, vi, mods = ~ grade, data = writing, method = method, control = tight)
  out[[method]] <- c(brief(m), list(se_variance = m$se.tau2,
                                    limits = unname(confint(m, control = tight)$random[1, 2:3])))
}
m <- rma(yi, vi, mods = ~ 0 + factor(grade), data = writing, control = tight)
out$subgroups <- c(brief(m), list(p = anova(m, X = cbind(-1, diag(3)))$QMp))
apart <- lapply(1:4, function(g) rma(yi, vi, data = writing, subset = grade == g, control = tight))
means <- sapply(apart, coef); errors <- sapply(apart, `[[`, "se")
out$separate <- list(estimate = unname(means), std_error = errors, p = rma(means, sei = errors, method = "EE")$QEp)
steps <- cumul(rma(yi, vi, data = writing, control = tight), order = year)
out$cumulative <- list(estimate = steps$estimate, std_error = steps$se)
selected <- function(m, ...) {
  s <- selmodel(m, type = "stepfun", ...)
  list(estimate = c(s$beta), std_error = s$se, variances = s$tau2,
       weights = s$delta[-1], weight_errors = s$se.delta[-1], statistic = s$LRT)
}
out$two_sided <- selected(rma(yi, vi, mods = ~ grade, data = writing, method = "ML"),
                          alternative = "two.sided", steps = c(0.05, 0.5))
out$common_selection <- selected(rma(yi, vi, data = writing, method = "EE"), alternative = "greater", steps = 0.025)
m <- trimfill(rma(-yi, vi, data = writing, method = "DL"))
out$filled <- c(brief(m), list(added = m$k0, side = m$side))

trials <- dat.bcg
arms <- data.frame(study = rep(trials$trial, each = 2), arm = c("control", "vaccine"),
                   events = c(rbind(trials$cpos, trials$tpos)),
                   n = c(rbind(trials$cpos + trials$cneg, trials$tpos + trials$tneg)))
write.csv(arms, "tests/data/metadat/bcg_arms.csv", row.names = FALSE, quote = FALSE)
mixed <- function(m, last) list(estimate = unname(tail(fixef(m), last)), variances = as.data.frame(VarCorr(m))$vcov,
                                std_error = tail(sqrt(diag(as.matrix(vcov(m)))), last))
control <- glmerControl("bobyqa")
out$binary <- mixed(glmer(cbind(events, n - events) ~ arm + (arm | study), arms, binomial, control = control), 2)
out$odds <- as.list(escalc("OR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = trials)[c("yi", "vi")])

star <- na.omit(read.csv("flows/demo/star.csv")[c("school", "read", "pre", "size")])
pupils <- data.frame(study = "STAR", arm = ifelse(star$size < 19, "vaccine", "control"),
                     events = as.numeric(star$read > median(star$read)), n = 1, pre = star$pre - mean(star$pre),
                     school = star$school, own = 1)
both <- rbind(transform(arms, pre = 0, school = 0, own = 0), pupils)
out$binary_pupils <- mixed(glmer(cbind(events, n - events) ~ arm + pre + (arm | study) + (0 + own | school),
                                 both, binomial, control = control), 3)

jsonlite::write_json(rapply(out, as.vector, how = "replace"), "tests/references/review.json", digits = 10, auto_unbox = TRUE)
