"""Complex samples: designs, plausible values, summary tables and weighted multilevel models."""
