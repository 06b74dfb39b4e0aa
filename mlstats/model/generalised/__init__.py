"""Discrete responses: Laplace's approximation for any levels, and adaptive quadrature for nested ones."""
