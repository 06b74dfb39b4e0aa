# Rscript tests/references/expressions.R > tests/references/expressions.json
data <- data.frame(a = c(1, 2.5, NA, -7, 0, NA), b = c(3, NA, 1, 2, 0, NA), s = c("x", "y", NA, "x", "z", "y"))
same <- c("a + b * 2", "-a^2", "a %% 2", "a %/% 2 * 3", "a > 0 & b > 1", "a > 0 | b > 0", "!a > 1 & b < 3",
          "a > 2 | b > 2 & a < 0", "s == 'x'", "s != 'x' | is.na(s)", "ifelse(a > 0, b, -1)", "ifelse(a > 0, NA, b)",
          "round(a)", "floor(a / 2) + ceiling(b / 2)", "log10(b + 1)")
translated <- c(
  "row_mean(a, b)" = "rowMeans(cbind(a, b))",
  "row_mean(a, b, at_least=1)" = "rowMeans(cbind(a, b), na.rm = TRUE)",
  "row_sum(a, b)" = "a + b",
  "row_max(a, b, at_least=1)" = "pmax(a, b, na.rm = TRUE)",
  "row_min(a, b)" = "pmin(a, b)",
  "count_missing(a, b, s)" = "rowSums(is.na(data))",
  "coalesce(a, b, 9)" = "ifelse(!is.na(a), a, ifelse(!is.na(b), b, 9))",
  "between(a, 0, 1)" = "a >= 0 & a <= 1",
  "s not in ['x', 'z']" = "s != 'x' & s != 'z'",
  "case(a < 0, 1, b > 2, 2, 3)" = "ifelse(a < 0, 1, ifelse(b > 2, 2, 3))",
  "cut(a, [0, 2.5]) == '0 to under 2.5'" = "findInterval(a, c(0, 2.5)) == 1")
results <- lapply(c(setNames(same, same), translated), function(text) as.numeric(eval(str2lang(text), data)))
cat(jsonlite::toJSON(list(data = as.list(data), results = results), na = "null", digits = NA), "\n")
