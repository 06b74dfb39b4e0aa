# Writes profile.json. Run from the project's root.
suppressMessages({ library(lme4); library(jsonlite) })
limits <- function(formula, data, ...) {
  table <- suppressWarnings(confint(profile(lmer(formula, data), signames = FALSE, delta = 0.1, ...)))
  setNames(lapply(seq_len(nrow(table)), function(i) unname(table[i, ])), rownames(table))
}
write_json(list(
  source = paste("lme4", packageVersion("lme4"), "by profile.R"),
  sleepstudy = limits(Reaction ~ Days + (Days | Subject), sleepstudy),
  covariance = limits(Reaction ~ Days + (Days | Subject), sleepstudy, prof.scale = "varcov", which = 2),
  star = limits(read ~ size + (1 | school) + (1 | class), head(read.csv("flows/demo/star.csv"), 500)),
  dyestuff2 = limits(Yield ~ (1 | Batch), Dyestuff2), dyestuff2_yield = Dyestuff2$Yield
), "tests/references/profile.json", digits = I(10), auto_unbox = TRUE)
