"""Bootstrap schemes, the jackknife, and the intervals and tests made from their replicates."""

PUBLIC = {
    "Bootstrap": "result",
    "bootstrap": "job",
    "BootstrapTest": "significance",
    "bootstrap_test": "significance",
    "Jackknife": "influence",
    "jackknife": "deletion",
}
