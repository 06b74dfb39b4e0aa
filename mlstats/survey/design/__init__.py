"""Sample designs: their presets, weights and replicates, and the variances that those give."""
