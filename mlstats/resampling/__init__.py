"""Bootstrap schemes and the intervals made from their replicates."""

PUBLIC = {"Bootstrap": "result", "bootstrap": "job"}
