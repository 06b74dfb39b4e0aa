"""A module for each suite, with a `main` that prints its tables."""
