"""Bootstrap schemes and the intervals made from their replicates."""
