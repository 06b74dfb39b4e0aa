"""From draws to a `Posterior`."""
