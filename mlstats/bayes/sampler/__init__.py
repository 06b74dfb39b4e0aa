"""The kernels and moves of one chain."""
