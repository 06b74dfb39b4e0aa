"""Compute chunks: on threads, or on Dask locally, on a running scheduler or through a batch queue."""
