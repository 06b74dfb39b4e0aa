"""Longford's variance components of a sample, and the standard errors that they predict."""
