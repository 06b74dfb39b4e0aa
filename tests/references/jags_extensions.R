# Posterior means and SDs from long JAGS runs, with the default priors of mlstats.mcmc: crossed and
# multiple-membership effects, estimated error variances, missing predictors, and a mixture of residuals.
# From the project's root: Rscript tests/references/jags_extensions.R
# Writes tests/data/simulated_extensions.csv and tests/references/jags_extensions.json.
source("tests/references/jags.R")
set.seed(2020)
n <- 360; class <- rep(1:30, each = 12); area <- sample(20, n, TRUE); first <- sample(20, n, TRUE)
second <- (first + sample(19, n, TRUE) - 1) %% 20 + 1; girl <- rbinom(n, 1, 0.5); z <- rnorm(30, 0, 0.4)[class] + rnorm(n)
poor <- rbinom(n, 1, plogis(-0.5 - 0.5 * z))
true <- rnorm(30, 0, 0.4)[class] + rnorm(20, 0, 0.4)[area] + 0.4 * z + rnorm(n, 0, 0.7)
teacher <- rnorm(20, 0, 0.6); noise <- function() rnorm(n, 0, 0.4 * 1.5^girl)
post <- 0.7 * true + 0.2 * z - 0.4 * poor + rnorm(30, 0, 0.4)[class] + rnorm(20, 0, 0.4)[area] +
  (teacher[first] + teacher[second]) / 2 + (rgamma(n, 3) - 3) * 0.35
blank <- function(x, chance) replace(x, runif(n) < chance, NA)
data <- data.frame(class, area, first, second, girl, post, pre_a = true + noise(), pre_b = blank(true + noise(), 0.5))
data <- round(cbind(data, pre_gaps = blank(data$pre_a, 0.15), z = blank(z, plogis(post - 1.5)),
  fsm = blank(rbinom(n, 1, c(0.05, 0.8)[poor + 1]), 0.1)), 3)
write.csv(data, "tests/data/simulated_extensions.csv", row.names = FALSE, quote = FALSE, na = "")
standard <- function(x) (x - mean(x, na.rm = TRUE)) / sd(x, na.rm = TRUE)

# post ~ x + ... + (1 | class), where t is the standardised true value of x. The arguments add to the model.
run <- function(x, terms, on_y = "", on_true = "", measured = "m[i] ~ dnorm(t[i], spread^2 / 0.25)", more = "",
                response = "y[i] ~ dnorm(eta[i], Residual[1, 1])", reported = "", known = list(), start = list()) {
  text <- paste(sep = "\n", "model { for (i in 1:n) {",
    sprintf("t[i] ~ dnorm(g[1] + v[class[i]] %s, Within[1, 1])", on_true), measured,
    sprintf("eta[i] <- b[1] + b[2] * spread * t[i] + u[class[i]] %s", on_y), response, "}",
    "for (j in 1:30) { u[j] ~ dnorm(0, Class[1, 1]); v[j] ~ dnorm(0, Between[1, 1]) }",
    "for (p in 1:4) { b[p] ~ dnorm(0, 0.005); g[p] ~ dnorm(0, 0.01) }", more,
    covariance_prior("Within", 1, "1"), covariance_prior("Between", 1, "1"),
    covariance_prior("Class", 1, "sd.y"), covariance_prior("Residual", 1, "sd.y"),
    "r[1] <- b[2]; r[2] <- 1 / Class[1, 1]; r[3] <- 1 / Residual[1, 1]", reported, "}")
  known <- c(known, list(n = n, class = class, y = data$post, sd.y = sd(data$post), m = standard(x), spread = sd(x, na.rm = TRUE)))
  model <- suppressWarnings(jags.model(textConnection(text), known, lapply(seeds(2), c, start), 2, quiet = TRUE))
  summarise(model, "r", c(terms[1], "var(Intercept | class)", "var(Residual)", terms[-1]), 8000)
}
other_level <- paste("for (j in 1:20) { a[j] ~ dnorm(0, Other[1, 1]); c[j] ~ dnorm(0, OnTrue[1, 1]) }",
  covariance_prior("Other", 1, "sd.y"), covariance_prior("OnTrue", 1, "1"), sep = "\n")
gamma_prior <- "for (p in 1:2) { gamma[p] ~ dnorm(0, 1) }"
girl_sd <- sqrt(mean((girl - mean(girl))^2)); by_girl <- list(w = (girl - mean(girl)) / girl_sd, girl.sd = girl_sd)
both <- cbind(data$pre_a, data$pre_b); means <- rowMeans(both, na.rm = TRUE)

runs <- list(
  crossed = run(data$pre_a, c("pre_a", "var(Intercept | area)"), "+ a[area[i]]", "+ c[area[i]]", more = other_level,
    reported = "r[4] <- 1 / Other[1, 1]", known = list(area = area)),
  membership = run(data$pre_a, c("pre_a", "var(Intercept | mm(first, second))"), "+ (a[first[i]] + a[second[i]]) / 2",
    "+ (c[first[i]] + c[second[i]]) / 2", more = other_level, reported = "r[4] <- 1 / Other[1, 1]",
    known = list(first = first, second = second)),
  replicates = run(means, c("pre", "var(pre | Error)", "log_variance(girl | Error, pre)"), more = gamma_prior,
    measured = "for (k in 1:2) { both[i, k] ~ dnorm(t[i], spread^2 / pooled / exp(gamma[1] + gamma[2] * w[i])) }",
    reported = "r[4] <- pooled * exp(gamma[1]); r[5] <- gamma[2] / girl.sd",
    known = c(by_girl, list(both = (both - mean(means)) / sd(means), pooled = mean((both[, 1] - both[, 2])^2, na.rm = TRUE) / 2))),
  error_model = run(data$pre_a, c("pre_a", "log_variance(girl | Error, pre_a)"), more = gamma_prior,
    measured = "m[i] ~ dnorm(t[i], spread^2 / 0.25 / exp(gamma[2] * w[i]))", reported = "r[4] <- gamma[2] / girl.sd", known = by_girl),
  missing = run(data$pre_gaps, c("pre_gaps", "z", "fsm"), "+ b[3] * z[i] + b[4] * poor[i]", "+ g[2] * z[i] + g[3] * poor[i]",
    measured = "m[i] ~ dnorm(t[i], spread^2 / 0.25); z[i] ~ dnorm(g[4] + h[class[i]], Z[1, 1])
      poor[i] ~ dbern(ilogit(alpha[1] + alpha[2] * z[i])); fsm[i] ~ dbern(0.05 + 0.75 * poor[i])",
    more = paste("for (j in 1:30) { h[j] ~ dnorm(0, H[1, 1]) }", "for (p in 1:2) { alpha[p] ~ dnorm(0, 1 / 2.5^2) }",
      covariance_prior("Z", 1, "1"), covariance_prior("H", 1, "1"), sep = "\n"),
    reported = "r[4] <- b[3] / z.sd; r[5] <- b[4]", known = list(z = standard(data$z), z.sd = sd(data$z, na.rm = TRUE), fsm = data$fsm)),
  mixture = run(data$pre_a, "pre_a", start = list(t = standard(data$pre_a), b = c(0, 0.8, 0, 0)),  # or a chain strays
    response = "part[i] ~ dcat(share); y[i] ~ dnorm(eta[i] + gap[part[i]] / sqrt(scale), scale / exp(2 * l[part[i]]))",
    more = "for (p in 1:3) { o[p] ~ dnorm(0, 1 / 1.5^2); e[p] ~ dnorm(0, 1 / 1.5^2); l[p] ~ dnorm(0, 4)
        odds[p] <- exp(o[p]); share[p] <- odds[p] / sum(odds); gap[p] <- e[p] - inprod(share, e); square[p] <- gap[p]^2 + exp(2 * l[p]) }
      scale <- inprod(share, square) * Residual[1, 1]"))
writeLines(jsonlite::toJSON(runs, digits = 8), "tests/references/jags_extensions.json")
