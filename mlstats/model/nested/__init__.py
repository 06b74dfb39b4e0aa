"""The solver of Gaussian models with nested random effects, by Longford's recursion."""
