"""Gibbs sampling with measurement error and misclassification."""

PUBLIC: dict[str, str] = {}
