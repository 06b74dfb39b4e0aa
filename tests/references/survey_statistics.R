# Rscript tests/references/survey_statistics.R, from the project's root, writes survey_statistics.json.
# The data are the demo's simulated assessment, with the half jackknife's 32 replicates.
suppressMessages({library(survey); library(mitools); library(quantreg); library(lme4)})
d <- read.csv("flows/demo/survey.csv", na.strings = "")
d <- transform(d, y = read1, x = read2, girl = 1 * (sex == "Girl"), unit = 2 * stratum + psu)
zones <- sapply(1:32, function(h) d$weight * ifelse(d$stratum == h, 2 * (d$psu == 2), 1))
jackknife <- svrepdesign(data = d, weights = ~weight, repweights = zones, type = "other", scale = 1,
                         rscales = rep(1, 32), mse = TRUE)
# R counts one degree of freedom fewer than there are zones; linearisation, and mlstats, count 32.
with_df <- function(design) { design$degf <- 32; design }
taylor <- svydesign(~unit, strata = ~stratum, weights = ~weight, data = d)
both <- function(result) list(estimate = unname(c(coef(result))), std_error = unname(c(SE(result))))
test <- function(found) unname(c(found$statistic, found$parameter, found$p.value))
exact <- glm.control(epsilon = 1e-14, maxit = 100)
logistic <- function(formula, design) svyglm(formula, design, family = quasibinomial, control = exact)

either <- function(design) {
  joint <- function(model, terms) with(regTermTest(model, terms), unname(c(Ftest, df, ddf, p)))
  answered <- with_df(subset(design, !is.na(homework) & !is.na(for_fun)))
  reading <- with_df(subset(design, !is.na(for_fun)))
  list(
    total = both(svyby(~y, ~sex, design, svytotal)),
    population = both(svytotal(~sex, design)),
    missing = lapply(both(svyby(~I(1 * is.na(homework)), ~sex, design, svymean)), `*`, 100),
    outcomes = both(svymean(~I(x - y), design)),
    logistic = both(logistic(I(y < 230) ~ girl + stratum, design)),
    event = both(logistic(I(for_fun == "Daily") ~ x, subset(design, sex == "Girl" & !is.na(for_fun)))),
    pooled = with(MIcombine(lapply(1:5, function(m) logistic(as.formula(sprintf("I(read%d >= 280) ~ girl", m)), design))),
                  list(estimate = unname(coefficients), std_error = unname(sqrt(diag(variance))))),
    rao_scott = test(svychisq(~homework + for_fun, answered, statistic = "F")),
    wald = test(svychisq(~homework + for_fun, answered, statistic = "Wald")),
    terms = joint(svyglm(y ~ girl + for_fun, reading), ~for_fun),
    logistic_terms = joint(logistic(I(y < 230) ~ girl + for_fun, reading), ~girl + for_fun)
  )
}

percentile <- function(w, v, p) { o <- order(v); v[o][which(cumsum(w[o]) / sum(w) >= p * (1 - 1e-12))[1]] }
spread <- function(w, v) sum(w * v^2) / sum(w) - (sum(w * v) / sum(w))^2
below <- function(p, w, v) {  # rows that tie at the cut are shared out
  cut <- percentile(w, v, p)
  (v < cut) + (v == cut) * if (sum(v == cut) > 1) (p * sum(w) - sum(w[v < cut])) / sum(w[v == cut]) else 1
}
quarters <- function(w, v) { parts <- sapply(1:3 / 4, below, w = w, v = v); w * (cbind(parts, 1) - cbind(0, parts)) }
replicated <- function(f) both(withReplicates(jackknife, f))
quantile_fit <- function(p) replicated(function(w, g) {
  coef(rq(y ~ x + I(x^2) + stratum, p, transform(g, w = w)[w > 0, ], weights = w))
})
stratum <- subset(d, stratum == 9)
components <- lmer(y ~ (1 | psu / school), stratum, REML = FALSE, control = lmerControl(optimizer = "bobyqa"))

found <- list(
  jackknife = either(jackknife),
  taylor = either(taylor),
  range = replicated(function(w, g) percentile(w, g$y, 0.9) - percentile(w, g$y, 0.1)),
  quarters = replicated(function(w, g) {
    means <- apply(quarters(w, g$x), 2, weighted.mean, x = g$y)
    c(means, means[4] - means[1])
  }),
  girls_top_median = replicated(function(w, g) percentile(g$girl * quarters(w, g$x)[, 4], g$y, 0.5)),
  standardised = replicated(function(w, g) {
    girls <- w * g$girl; boys <- w - girls
    (weighted.mean(g$y, girls) - weighted.mean(g$y, boys)) / sqrt((spread(girls, g$y) + spread(boys, g$y)) / 2)
  }),
  quantile_regression = list(p50 = quantile_fit(0.5), p10 = quantile_fit(0.1)),
  stratum_9 = rev(as.data.frame(VarCorr(components))$vcov[c(3, 1, 2)])
)
writeLines(jsonlite::toJSON(found, digits = NA, auto_unbox = TRUE), "tests/references/survey_statistics.json")
