"""The tables of an imputation, and of the models that use one."""

from schemas.results import ESTIMATE, Table

MISSING_DATA_ESTIMATES = Table(
    "missing_data_estimates",
    "A model's estimates on each `basis`: complete cases, imputed, or the name of a shift",
    {"basis": str, "term": str, **ESTIMATE, "p_value": float, "fmi": float, "kind": str}
    | {"n_obs": int, "shift": str},
    key=("basis", "term"),
)
IMPUTATION_TABLES = (
    Table(
        "imputation_variables",
        "Each variable of an imputation model, and the rows that lack it",
        {"variable": str, "kind": str, "level": str, "role": str, "n_missing": int, "n_rows": int},
        key=("variable",),
    ),
    Table(
        "missing_patterns",
        "How many rows lack each set of variables; `missing` is blank for complete rows",
        {"missing": str, "n_rows": int, "share": float},
    ),
    Table(
        "missing_by_level",
        "How many units of each level lack a variable in none, some or all of their rows",
        {"level": str, "variable": str, "none": int, "some": int, "all": int},
        key=("level", "variable"),
    ),
    Table(
        "imputed_summaries",
        "Observed and imputed means, SDs and shares, of variables with at least 5 cases imputed",
        {"variable": str, "statistic": str, "category": str, "observed": float, "imputed": float}
        | {"n_observed": int, "n_imputed": int},
        key=("variable", "statistic", "category"),
    ),
    Table(
        "imputed_histograms",
        "The shares of those continuous variables' observed and imputed values in each bin",
        {"variable": str, "lower": float, "upper": float, "observed": float, "imputed": float},
    ),
    Table(
        "imputation_convergence",
        "The effective draws and R-hat of each term that an imputation's chains monitor",
        {"term": str, "ess": float, "r_hat": float},
        key=("term",),
    ),
    Table(
        "imputation_traces",
        "Those terms' draws",
        {"chain": int, "draw": int, "term": str, "value": float},
    ),
    Table(
        "imputed_values",
        "Every imputed number (`value`) or `category`, by `row` of the data file and `position` among the "
        "rows kept. These are personal data, and no report shows them.",
        {"variable": str, "row": str, "position": int, "imputation": int, "value": float, "category": str},
    ),
)
