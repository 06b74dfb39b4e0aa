"""Prefect's server: starting one of our own, and connecting to it or to another."""
