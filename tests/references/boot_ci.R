# Intervals by R's boot package for stored replicates, and lme4's fits without each subject.
# From the project's root: Rscript tests/references/boot_ci.R > tests/references/boot_ci.json
suppressMessages({library(boot); library(lme4)})
set.seed(1)
x <- round(rexp(40), 3)
statistic <- function(x, i) signif(c(mean(x[i]^2), var(x[i]^2) / length(i)), 8)
drawn <- boot(x, statistic, 500)
deleted <- sapply(seq_along(x), function(i) mean(x[-i]^2))
influence <- 39 * (mean(deleted) - deleted)
ends <- function(table) tail(as.vector(table), 2)
intervals <- lapply(c(0.8, 0.9, 0.95), function(level) {
  found <- boot.ci(drawn, level, L = influence)
  list(level = level, normal = ends(found$normal), basic = ends(found$basic),
       studentised = ends(found$student), percentile = ends(found$percent), bca = ends(found$bca),
       bc = ends(boot.ci(drawn, level, "bca", L = rep(c(-1, 1), 20))$bca))
})
control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
model <- lmer(Reaction ~ Days + (Days | Subject), sleepstudy, control = control)
without <- t(sapply(levels(sleepstudy$Subject), function(subject) {
  own <- update(model, data = sleepstudy[sleepstudy$Subject != subject, ])
  unname(c(fixef(own), as.data.frame(VarCorr(own), order = "lower.tri")$vcov, sqrt(diag(vcov(own)))))
}))
cat(jsonlite::toJSON(list(
  versions = list(boot = as.character(packageVersion("boot")), lme4 = as.character(packageVersion("lme4"))),
  original = drawn$t0, replicates = drawn$t, deleted = deleted, intervals = intervals,
  without = unname(without)
), auto_unbox = TRUE, digits = NA), "\n", sep = "")
