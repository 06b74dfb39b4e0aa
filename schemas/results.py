"""The result tables that several kinds of analysis share."""

from schemas.table import Table

ESTIMATE = {"estimate": float, "std_error": float, "lower": float, "upper": float}
T_TEST = {"df": float, "statistic": float, "p_value": float}

NOTES = Table(
    "notes",
    "Cautions about an analysis or a data set",
    {"code": str, "message": str},
)
ESTIMATES = Table(
    "estimates",
    "Each parameter and contrast of a model",
    {"term": str, **ESTIMATE, **T_TEST, "kind": str, "ess": float, "r_hat": float, "mcse": float},
    key=("term",),
)
FITS = Table(
    "fits",
    "A row for each fitted model",
    {
        "formula": str,
        "method": str,
        "n_obs": int,
        "n_dropped": int,
        "units": str,
        "deviance": float,
        "aic": float,
        "bic": float,
        "converged": bool,
        "singular": bool,
    },
)
TESTS = Table(
    "tests",
    "Hypothesis tests",
    {
        "hypothesis": str,
        "test": str,
        "statistic": float,
        "df": int,
        "denominator_df": float,
        "p_value": float,
    },
    key=("hypothesis", "test"),
)
CURVES = Table(
    "curves",
    "Predicted curves, with a row for each point and kind of band",
    {
        "curve": str,
        "x": float,
        "label": str,
        "interval": str,
        "estimate": float,
        "lower": float,
        "upper": float,
    },
)
EFFECTS = Table(
    "effects",
    "Shrunken residuals of each unit above level 1",
    {"level": str, "unit": str, "effect": str, "estimate": float, "std_error": float, "n": int},
)
