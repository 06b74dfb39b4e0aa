"""Bootstrap schemes, the jackknife, and the intervals and tests made from their replicates."""
