"""Standardisation of studies, and meta-analysis."""

PUBLIC: dict[str, str] = {}
