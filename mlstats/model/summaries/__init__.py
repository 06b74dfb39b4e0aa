"""What a paper reports of a fit: tests of terms, marginal means, R², effect sizes and checks."""
