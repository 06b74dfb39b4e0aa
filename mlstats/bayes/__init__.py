"""Gibbs sampling with measurement error and misclassification."""
