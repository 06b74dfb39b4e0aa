# Writes paper.json: lmerTest, pbkrtest, emmeans, clubSandwich, metafor and performance on the demo's STAR data.
# Run from the project's root.
suppressMessages({library(lmerTest); library(emmeans); library(clubSandwich); library(metafor)})
star <- na.omit(read.csv("flows/demo/star.csv"))
star <- subset(star, school <= 14)
star$arm <- ifelse(star$size < 18, "small", ifelse(star$size < 23, "regular", "large"))
star$lunch <- ifelse(star$free_lunch == 1, "free", "paid")
star$passed <- as.numeric(star$read > 520)
control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10), calc.derivs = FALSE)
model <- lmer(read ~ arm * sex + arm * pre + lunch + (pre | school) + (1 | class), star, control = control)
tests <- function(...) { a <- anova(...); list(F = a$`F value`, df = a$NumDF, ddf = a$DenDF) }
shown <- function(grid, ...) { s <- summary(grid, infer = TRUE, ...); unname(as.list(s[sapply(s, is.numeric)])) }
means <- function(...) suppressMessages(emmeans(model, ..., lmer.df = "kenward-roger"))
robust <- vcovCR(model, type = "CR2")
htz <- Wald_test(model, constrain_zero(c(2, 3, 5)), robust, test = "HTZ")

logistic <- glmmTMB::glmmTMB(passed ~ arm + sex + pre + (1 | school), star, binomial)
odds <- emmeans(logistic, "arm", df = Inf)

studies <- read.csv("tests/data/metadat/konstantopoulos2011.csv")
studies$year <- studies$year - 1990
pooled <- rma.mv(yi, vi, mods = ~year, random = ~ 1 | district / school, data = studies, control = list(rel.tol = 1e-12))
pooled_test <- coef_test(pooled, vcov = "CR2")

jsonlite::write_json(list(
  type2 = tests(model, type = 2), type3 = tests(model, type = 3),
  type2_kr = tests(model, type = 2, ddf = "Kenward-Roger"), type3_kr = tests(model, type = 3, ddf = "Kenward-Roger"),
  kr = unname(coef(summary(model, ddf = "Kenward-Roger"))[, 2:3]),
  cr2 = unname(as.matrix(as.data.frame(coef_test(model, robust))[c("SE", "df_Satt")])),
  htz = c(htz$Fstat, htz$df_denom),
  equal = shown(means(~ arm | sex)),
  proportional = shown(means(~arm, weights = "proportional", at = list(pre = 1))),
  tukey = shown(pairs(means(~ arm | sex))),
  holm = shown(contrast(means(~arm), "trt.vs.ctrl", ref = 2), adjust = "holm"),
  bh = shown(pairs(means(~ arm * sex)), adjust = "BH"),
  slopes = shown(emtrends(model, ~arm, "pre", lmer.df = "kenward-roger")),
  slope_pairs = shown(pairs(emtrends(model, ~arm, "pre", lmer.df = "kenward-roger"))),
  r2 = unname(unlist(performance::r2_nakagawa(model))),
  vif = performance::check_collinearity(lmer(read ~ arm + sex + pre + lunch + (1 | school), star, control = control))$VIF,
  probabilities = shown(odds, type = "response", df = Inf),
  odds_ratios = shown(pairs(odds), type = "response", df = Inf),
  differences = shown(pairs(regrid(odds)), df = Inf),
  meta_cr2 = cbind(pooled_test$SE, pooled_test$df_Satt)
), "tests/references/paper.json", digits = 10)
