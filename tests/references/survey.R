# Rscript tests/references/survey.R, from the project's root, writes survey.json.
# The data are the demo's simulated assessment.
suppressMessages({library(survey); library(mitools); library(lme4)})
options(survey.replicates.mse = TRUE)
d <- read.csv("flows/demo/survey.csv", na.strings = "")
d <- transform(d, y = read1, x = read2, unit = 2 * stratum + psu, girl = 1 * (sex == "Girl"))
population <- data.frame(sex = c("Boy", "Girl"), Freq = c(1.5e6, 1.4e6))
pair <- function(estimate, error) list(estimate = unname(c(estimate)), std_error = unname(c(error)))
both <- function(result) pair(coef(result), SE(result))

spread <- function(w, v) sum(w * v^2) / sum(w) - (sum(w * v) / sum(w))^2
percentile <- function(w, v, p) { o <- order(v); v[o][which(cumsum(w[o]) / sum(w) >= p)[1]] }
statistics <- function(design) {
  girls <- subset(design, sex == "Girl")
  means <- svyby(~y, ~sex, design, svymean)
  found <- list(
    mean = both(means),
    "at_least(250)" = both(svyby(~I(100 * (y >= 250)), ~sex, design, svymean)),
    percent = lapply(both(svymean(~for_fun, girls, na.rm = TRUE)), `*`, 100),
    regression = both(svyglm(y ~ x, girls)),
    difference = lapply(both(svyglm(y ~ girl, design)), `[`, 2),
    design_effect = unname(c(deff(svymean(~y, design, deff = "replace")))),
    pooled = with(MIcombine(lapply(1:5, function(m) svymean(reformulate(paste0("read", m)), design) |>
      (\(r) { names(r) <- "y"; r })())), pair(coefficients, sqrt(variance)))
  )
  if (inherits(design, "svyrep.design")) {
    replicated <- function(f) both(withReplicates(girls, f))
    c(found, list(
      sd = replicated(function(w, g) sqrt(spread(w, g$y))),
      p25 = replicated(function(w, g) percentile(w, g$y, 0.25)),
      correlation = replicated(function(w, g) cov.wt(cbind(g$y, g$x), w, cor = TRUE)$cor[1, 2])
    ))
  } else {
    moments <- svymean(~y + x + yy + xx + xy, update(girls, yy = y^2, xx = x^2, xy = x * y))
    c(found, list(
      sd = both(svycontrast(moments, quote(sqrt(yy - y^2)))),
      p25 = both(svyquantile(~y, girls, 0.25, qrule = "math", df = degf(design))),
      correlation = both(svycontrast(moments, quote((xy - x * y) / sqrt((yy - y^2) * (xx - x^2)))))
    ))
  }
}

stratified <- function(data, psu) svydesign(psu, strata = ~stratum, weights = ~weight, data = data, nest = TRUE)
zone_weights <- function(half) sapply(1:32, function(h) d$weight * ifelse(d$stratum == h, 2 * (d$psu == half), 1))
supplied <- function(weights, scale) suppressWarnings(svrepdesign(
  data = d, weights = ~weight, repweights = weights, type = "other", scale = scale, rscales = 1, mse = TRUE
))
sylvester <- Reduce(kronecker, rep(list(matrix(c(1, 1, 1, -1), 2)), 5))
padded <- transform(d[d$stratum < 32, ], stratum = sprintf("%02d", stratum))  # survey sorts strata as text
balanced <- function(...) as.svrepdesign(stratified(padded, ~psu), ..., hadamard.matrix = sylvester)
jkn <- as.svrepdesign(stratified(d, ~school), "JKn")
designs <- list(
  "jk2-half" = supplied(zone_weights(2), 1),
  "jk2-full" = supplied(cbind(zone_weights(2), zone_weights(1)), 0.5),
  jk1 = as.svrepdesign(svydesign(~unit, weights = ~weight, data = d), "JK1"),
  jkn = jkn,
  brr = balanced("BRR"),
  fay = balanced("Fay", fay.rho = 0.3),
  taylor = stratified(d, ~school),
  "taylor without PSUs" = stratified(d, ~1),
  "post-stratified jkn" = postStratify(jkn, ~sex, population),
  "post-stratified taylor" = postStratify(stratified(d, ~school), ~sex, population)
)

lonely <- function(rule) {
  options(survey.lonely.psu = rule)
  both(svymean(~y, stratified(d[!(d$stratum %in% c(3, 7) & d$psu == 1), ], ~psu)))
}

# Longford's weighted algorithm is a fit with precision weights that total the sample size.
components <- function(cell) {
  cell$w <- cell$weight / mean(cell$weight)
  fit <- lmer(y ~ (1 | stratum) + (1 | unit) + (1 | school), cell, REML = FALSE, weights = w,
              control = lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10), check.conv.singular = "ignore"))
  variances <- as.data.frame(VarCorr(fit))
  list(mean = pair(fixef(fit), sqrt(vcov(fit)[1])), variances = as.list(setNames(variances$vcov, variances$grp)))
}

# With whole weights for schools only, a replicate is a fit to data in which schools are repeated.
model_replicate <- function(times) {
  rows <- d[rep(seq_len(nrow(d)), times), ]
  rows$copy <- paste(rows$school, sequence(times))
  fit <- lmer(y ~ girl + (1 | copy), rows, REML = FALSE, control = lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10)))
  c(fixef(fit), as.data.frame(VarCorr(fit))$vcov)
}
full <- model_replicate(rep(1, nrow(d)))
replicates <- apply(round(zone_weights(2) / d$weight), 2, model_replicate)

p <- c(0.001, 0.04, 0.03, 0.5, 0.012, 0.04, 0.9)
writeLines(jsonlite::toJSON(list(
  versions = sapply(c("survey", "mitools", "lme4"), function(name) format(packageVersion(name)), simplify = FALSE),
  designs = lapply(designs, statistics),
  single_psu = sapply(c("certainty", "adjust", "average"), lonely, simplify = FALSE),
  components = lapply(split(d, d$homework), components),
  model = pair(full, sqrt(rowSums((replicates - full)^2))),
  adjusted = list(p = p, BH = p.adjust(p, "BH"))
), auto_unbox = TRUE, digits = 14), "tests/references/survey.json")
