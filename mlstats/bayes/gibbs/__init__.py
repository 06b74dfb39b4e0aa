"""Gibbs steps for a multilevel regression, which the sampler uses for every variable that it models."""
