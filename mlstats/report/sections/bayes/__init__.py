"""The parts of the section on a Bayesian model."""
