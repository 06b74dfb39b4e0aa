"""Weighted multilevel models."""
