"""From what is stated of the errors to a model that can be sampled."""
