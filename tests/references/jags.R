# Posterior means and SDs from long JAGS runs, with the default priors of mlstats.mcmc.
# From the project's root: Rscript tests/references/jags.R
# Writes tests/data/simulated_pretests.csv and tests/references/jags.json. The benchmark sources jags_model.
suppressMessages(library(rjags))
load.module("glm", quiet = TRUE)

# A half-t prior with 2 df on each SD: Huang and Wand's, for a matrix.
covariance_prior <- function(name, size, scale) {
  text <- if (size == 1) "@.sd ~ dt(0, 1 / #^2, 2) T(0, ); @[1, 1] <- 1 / @.sd^2" else
    "for (a in 1:%) { @.g[a] ~ dgamma(0.5, 1 / #[a]^2); for (b in 1:%) { @.r[a, b] <- 4 * @.g[a] * equals(a, b) } }
     @[1:%, 1:%] ~ dwish(@.r, % + 1)"
  gsub("%", size, gsub("#", scale, gsub("@", name, text)))
}
gaussian <- function(node, mean, precision, size) {
  if (size == 1) sprintf("%s, 1] ~ dnorm(%s1], %s[1, 1])", node, mean, precision) else
    sprintf("%s, 1:%d] ~ dmnorm(%s1:%d], %s)", node, size, mean, size, precision)
}
own_spread <- function(x) 1 / sqrt(nrow(x) * diag(solve(crossprod(x))))

# post ~ size + tests [+ fsm] + (1 [+ first test] | class)
jags_model <- function(data, tests, reliability, correlation = 0, matrix = NULL, slope = FALSE, chains = 2) {
  x <- as.matrix(data[tests]); k <- length(tests); q <- 1 + slope; flag <- !is.null(matrix)
  fixed <- cbind(1, data$size, x, if (flag) data$fsm)
  size <- data$size - mean(data$size)
  known <- list(
    y = data$post, size = data$size, class = data$class, n = nrow(data), J = max(data$class), z = scale(x)[, , drop = FALSE],
    centre = array(colMeans(x)), spread = array(apply(x, 2, sd)), w = size / sqrt(mean(size^2)), zero = rep(0, 3),
    error = solve((1 - reliability) * (diag(1 - correlation, k) + correlation)), sd.y = sd(data$post),
    b.mean = c(mean(data$post), rep(0, ncol(fixed) - 1)), b.sd = 10 * sd(data$post) / own_spread(fixed),
    u.scale = sd(data$post) / own_spread(cbind(rep(1, nrow(x)), if (slope) x[, 1] - mean(x[, 1]))), one = rep(1, k))
  if (flag) known <- c(known, list(fsm = data$fsm, positive = matrix[, 2]))
  text <- paste(sep = "\n", "model { for (i in 1:n) {",
    if (flag) "c[i] ~ dbern(ilogit(alpha[1] + alpha[2] * w[i])); fsm[i] ~ dbern(positive[c[i] + 1])",
    sprintf("for (a in 1:%d) { mu[i, a] <- g[1, a] + g[2, a] * w[i] + v[class[i], a] %s", k, if (flag) "+ g[3, a] * c[i]" else ""),
    "x[i, a] <- centre[a] + spread[a] * t[i, a] }",
    gaussian("t[i", "mu[i, ", "Within", k), gaussian("z[i", "t[i, ", "error", k),
    sprintf("y[i] ~ dnorm(b[1] + b[2] * size[i] + %s + u[class[i], 1] %s %s, Residual[1, 1]) }",
      paste0("b[", 2 + 1:k, "] * x[i, ", 1:k, "]", collapse = " + "),
      if (flag) sprintf("+ b[%d] * c[i]", 3 + k) else "", if (slope) "+ u[class[i], 2] * (x[i, 1] - centre[1])" else ""),
    "for (j in 1:J) {", gaussian("u[j", "zero[", "Class", q), gaussian("v[j", "zero[", "Between", k), "}",
    sprintf("for (p in 1:%d) { b[p] ~ dnorm(b.mean[p], 1 / b.sd[p]^2) }", ncol(fixed)),
    sprintf("for (p in 1:%d) { for (a in 1:%d) { g[p, a] ~ dnorm(0, 0.01) } }", 2 + flag, k),
    if (flag) "for (p in 1:2) { alpha[p] ~ dnorm(0, 1 / 2.5^2) }",
    covariance_prior("Within", k, "one"), covariance_prior("Between", k, "one"),
    covariance_prior("Class", q, "u.scale"), covariance_prior("Residual", 1, "sd.y"),
    if (slope) "S <- inverse(Class); r[3] <- S[2, 2]; r[2] <- S[1, 2] - centre[1] * r[3]
      r[1] <- S[1, 1] - centre[1] * (S[1, 2] + r[2])" else "r[1] <- 1 / Class[1, 1]",
    sprintf("r[%d] <- 1 / Residual[1, 1]; r[%d] <- r[1] / (r[1] + r[%d]) }", 2 * q, 2 * q + 1, 2 * q))
  starts <- lapply(seeds(chains), c, list(t = known$z), if (flag) list(c = data$fsm))
  terms <- c("Intercept", "size", tests, if (flag) "fsm", "var(Intercept | class)",
    if (slope) sprintf(c("cov(Intercept, %s | class)", "var(%s | class)"), tests[1]), "var(Residual)", "icc(class)")
  list(terms = terms, model = jags.model(textConnection(text), known, starts, chains, n.adapt = 200, quiet = TRUE))
}

seeds <- function(chains) lapply(1:chains, function(chain) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = chain))

summarise <- function(model, nodes, terms, iterations) {
  update(model, 800, progress.bar = "none")
  draws <- coda.samples(model, nodes, iterations, progress.bar = "none")
  pooled <- as.matrix(draws); centred <- lapply(draws, function(chain) mcmc(sweep(chain, 2, colMeans(pooled))^2))
  squares <- as.matrix(mcmc.list(centred)); sds <- apply(pooled, 2, sd)
  data.frame(term = terms, mean = colMeans(pooled), sd = sds, mcse = sds / sqrt(effectiveSize(draws)),
    mcse_sd = apply(squares, 2, sd) / sqrt(effectiveSize(mcmc.list(centred))) / (2 * sds), row.names = NULL)
}

long_run <- function(...) {
  built <- jags_model(...)
  summarise(built$model, c("b", "r"), built$terms, 12000)
}

if (sys.nframe() == 0) {
  set.seed(2008)
  class <- rep(1:40, each = 12); n <- length(class); size <- sample(-8:6, 40, TRUE)[class]
  poor <- rbinom(n, 1, 0.35); ability <- rnorm(40, 0, 0.4)[class] - 0.5 * poor + rnorm(n, 0, 0.6)
  true <- cbind(ability + rnorm(n, 0, 0.5), ability + rnorm(n, 0, 0.5)); shared <- rnorm(n, 0, 0.25)
  post <- -0.2 - 0.06 * size + (0.5 + rnorm(40, 0, 0.25)[class]) * true[, 1] + 0.3 * true[, 2] - 0.3 * poor +
    rnorm(40, 0, 0.5)[class] + rnorm(n, 0, 0.6)
  data <- round(data.frame(class, size, maths = true[, 1] + shared + rnorm(n, 0, 0.38),
    literacy = true[, 2] + shared + rnorm(n, 0, 0.38), fsm = rbinom(n, 1, c(0.05, 0.7)[poor + 1]), post), 3)
  write.csv(data, "tests/data/simulated_pretests.csv", row.names = FALSE, quote = FALSE)
  runs <- list(
    misclassification = long_run(data, "maths", 0.8, matrix = rbind(c(0.95, 0.05), c(0.3, 0.7))),
    slope = long_run(data, "maths", 0.8, slope = TRUE),
    continuous = long_run(data, c("maths", "literacy"), 0.8, 0.3))
  writeLines(jsonlite::toJSON(c(runs, jags = as.character(jags.version())), digits = 8, auto_unbox = TRUE), "tests/references/jags.json")
}
