"""The keys and tables that models of discrete responses add, with or without a survey design."""

from mlstats.settings import Settings
from schemas.results import ESTIMATE, T_TEST, Table

FAMILIES = Table(
    "families",
    "How each discrete response was read and fitted",
    {"family": str, "link": str, "response": str, "approximation": str},
)
RATIOS = Table(
    "ratios",
    "Odds, rate or hazard ratios, and the median ratio between two units",
    {"term": str, "estimate": float, "lower": float, "upper": float, "p_value": float, "kind": str},
    key=("term",),
)
MARGINAL_EFFECTS = Table(
    "marginal_effects",
    "Average marginal effects on a probability or an expected count",
    {"term": str, "category": str, **ESTIMATE, **T_TEST, "fmi": float},
)
PREDICTIONS = Table(
    "predictions",
    "Curves of probabilities or expected counts, in a typical unit and averaged over units",
    {"curve": str, "units": str, "category": str, "x": float, "label": str, **ESTIMATE},
)
PROPORTIONAL_ODDS = Table(
    "proportional_odds",
    "Likelihood-ratio tests that an ordinal model's terms act alike at every threshold",
    {"term": str, "statistic": float, "df": int, "p_value": float, "note": str},
    key=("term",),
)
FAMILY_TABLES = (FAMILIES, RATIOS, MARGINAL_EFFECTS)


class FamilyKeys(Settings):
    """What to make of a discrete response."""

    marginal_effects: bool = True
    """Whether a discrete response gets average marginal effects."""
