"""Formulas and expressions: parsed by our own grammar, so that neither can run code."""
