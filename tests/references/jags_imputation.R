# Posterior means and SDs from a long JAGS run of the model that mlstats.impute builds for
# y ~ x * w + (x | school). From the project's root: Rscript tests/references/jags_imputation.R
# Writes tests/data/simulated_gaps.csv and tests/references/jags_imputation.json.
source("tests/references/jags.R")
set.seed(2014)
J <- 30; school <- rep(1:J, each = 8); n <- length(school); w <- rbinom(J, 1, 0.5); level <- rnorm(J, 0.5 * w, 0.8)
x <- level[school] + rnorm(n)
y <- rnorm(J, 0.8 * w + 0.6 * level, 0.6)[school] + rnorm(J, 0.5 + 0.5 * w, 0.3)[school] * x + rnorm(n, 0, 0.8)
x[runif(n) < plogis(y - 2.5) | school <= 3] <- NA; w[3:10] <- NA
data <- round(data.frame(school, w = w[school], x, y), 3)
write.csv(data, "tests/data/simulated_gaps.csv", row.names = FALSE, quote = FALSE, na = "")

# The coefficients' priors are nearly flat in both programs, so they need not be the same.
text <- paste(sep = "\n", "model { for (i in 1:n) {
    x[i] ~ dnorm(g[1] + g[2] * w[school[i]] + v[school[i]], Within[1, 1])
    y[i] ~ dnorm(b[1] + b[2] * x[i] + b[3] * w[school[i]] + b[4] * x[i] * w[school[i]] + b[5] * m[school[i]] +
                 u[school[i], 1] + u[school[i], 2] * (x[i] - centre), Residual[1, 1]) }
  for (j in 1:J) { w[j] ~ dbern(ilogit(a)); v[j] ~ dnorm(0, Between[1, 1]); u[j, 1:2] ~ dmnorm(zero, School)
    m[j] <- mean(x[(8 * j - 7):(8 * j)]) }
  a ~ dnorm(0, 0.01); for (p in 1:2) { g[p] ~ dnorm(0, 1e-3) }
  for (p in 1:5) { b[p] ~ dnorm(0, 1e-3) }",
  covariance_prior("Within", 1, "sd.x"), covariance_prior("Between", 1, "sd.x"),
  covariance_prior("Residual", 1, "sd.y"), covariance_prior("School", 2, "u.scale"),
  "S <- inverse(School); r[1] <- mean(w[3:10]); r[2] <- inprod(x, lacking) / sum(lacking); r[3:6] <- b[2:5]
   r[7] <- S[1, 1]; r[8] <- S[2, 2]; r[9] <- 1 / Residual[1, 1] }")
sd.x <- sd(data$x, na.rm = TRUE)
known <- list(y = data$y, x = data$x, w = w, school = school, n = n, J = J, lacking = 1 * is.na(x), zero = c(0, 0),
  centre = mean(data$x, na.rm = TRUE), sd.x = sd.x, sd.y = sd(data$y), u.scale = sd(data$y) / c(1, sd.x))
model <- jags.model(textConnection(text), known, seeds(2), 2, quiet = TRUE)
terms <- c("mean(imputed w)", "mean(imputed x)",
  paste("y:", c("x", "w", "x:w", "mean(x | school)", "var(Intercept | school)", "var(x | school)", "var(Residual)")))
writeLines(jsonlite::toJSON(summarise(model, "r", terms, 30000), digits = 8), "tests/references/jags_imputation.json")
