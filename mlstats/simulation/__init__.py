"""Data generators, and studies of coverage and efficiency."""
