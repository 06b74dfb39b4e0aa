"""Inference for few or misspecified clusters: Kenward-Roger and CR2."""
