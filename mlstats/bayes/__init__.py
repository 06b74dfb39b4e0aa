"""Gibbs sampling with measurement error and misclassification."""

PUBLIC: dict[str, str] = {
    "mcmc": "job",
    "Posterior": "result",
    "draws_to_arviz": "result",
    "sensitivity": "grid",
    "Sensitivity": "grid",
    "cluster_reliability": "cluster_means",
}
