"""The tables that `kind: mcmc` adds to the shared ones."""

from schemas.results import ESTIMATE
from schemas.table import Table

_MOMENTS = {"estimate": float, "std_error": float}

TABLES = (
    Table(
        "scenarios",
        "Each set of assumptions about the errors; `main` marks the one in `estimates` and `effects`",
        {
            "scenario": str,
            "assumed": str,
            "main": bool,
            "admissible": bool,
            "converged": bool,
            "reason": str,
            "true_values": str,
            "response_error": str,
            "error_prior": str,
            "n_obs": int,
            "n_dropped": int,
            "units": str,
        },
        key=("scenario",),
    ),
    Table(
        "assumptions",
        "Each scenario's reliabilities, error correlations and misclassification rates",
        {"scenario": str, "quantity": str, "variable": str, "detail": str, "value": float},
        key=("scenario", "quantity", "variable", "detail"),
    ),
    Table(
        "scenario_estimates",
        "Posterior summaries and diagnostics in each scenario",
        {"scenario": str, "term": str, **ESTIMATE, "kind": str}
        | dict.fromkeys(["ess", "ess_tail", "r_hat", "mcse"], float),
        key=("scenario", "term"),
    ),
    Table(
        "draws",
        "Every posterior draw of every term",
        {"scenario": str, "chain": int, "draw": int, "term": str, "value": float},
    ),
    Table(
        "priors",
        "The prior of each coefficient and variance",
        {"term": str, "distribution": str, "mean": float, "scale": float, "df": float},
        key=("term",),
    ),
    Table(
        "imputed",
        "The posterior mean and SD of each missing response, by row of the data file",
        {"scenario": str, "row": int, **_MOMENTS},
    ),
    Table(
        "true_values",
        "The posterior mean and SD of each true value, by row of the data file",
        {"scenario": str, "row": int, "variable": str, **_MOMENTS},
    ),
)
