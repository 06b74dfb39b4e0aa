"""Standardisation of studies, and meta-analysis."""
