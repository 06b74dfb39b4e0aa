"""The keys that ask a fitted model for a paper's tables, and the tables that they write."""

from typing import Any

from pydantic import Field, field_validator

import mlstats
from mlstats.settings import Settings
from schemas.arguments import arguments_of
from schemas.results import ESTIMATE, T_TEST, Table
from schemas.settings import Name

ANOVA = Table(
    "anova",
    "Type II or III tests of each term",
    {"term": str, "statistic": float, "df": int, "denominator_df": float, "p_value": float, "note": str},
    key=("term",),
)
_CELL = {"name": str, "term": str, "by": str}
_KEY = tuple(_CELL)
MARGINAL_MEANS = Table(
    "marginal_means",
    "Marginal means, at each level (term) within each group (by)",
    {**_CELL, **ESTIMATE, "df": float, "note": str},
    _KEY,
)
PAIRWISE = Table(
    "pairwise",
    "Comparisons of marginal means or slopes, with adjusted limits and p-values",
    {**_CELL, **ESTIMATE, **T_TEST, "note": str},
    _KEY,
)
SLOPES = Table("slopes", "Simple slopes", {**_CELL, **ESTIMATE, **T_TEST, "note": str}, _KEY)
EFFECT_SIZES = Table(
    "effect_sizes",
    "Hedges' g, with a row for each kind of interval",
    {
        "name": str,
        "term": str,
        "versus": str,
        "interval": str,
        **ESTIMATE,
        "denominator": str,
        "sd": float,
        "note": str,
        "fmi": float,
    },
    key=("name", "term", "interval"),
)
VARIANCE_EXPLAINED = Table(
    "variance_explained",
    "Each level's variance in the empty model and in the fitted one",
    {"level": str, "empty": float, "unexplained": float, "explained": float},
    key=("level",),
)
COLLINEARITY = Table(
    "collinearity",
    "Each term's variance inflation",
    {"term": str, "df": int, "vif": float, "se_factor": float},
)
RESIDUAL_POINTS = Table(
    "residual_points",
    "Standardised residuals against fitted values: single units, or the median and 5% tails of a bin of n",
    {
        "level": str,
        "effect": str,
        "n": int,
        "fitted": float,
        "residual": float,
        "lower": float,
        "upper": float,
    },
)
REFERENCE_CATEGORIES = Table(
    "reference_categories",
    "What the coefficient of each category, or of a column of 0 and 1, is compared with",
    {"term": str, "reference": str},
)
SUMMARY_TABLES = (ANOVA, MARGINAL_MEANS, PAIRWISE, SLOPES, REFERENCE_CATEGORIES)

_Value = bool | int | float | str
_At = dict[str, _Value | list[_Value]]
_Names = str | list[str]
_Anova: Any = arguments_of(mlstats.Fit.anova)
_Means: Any = arguments_of(mlstats.Fit.marginal_means, factor=_Names, by=_Names | None, at=_At)
_Pairwise: Any = arguments_of(
    mlstats.Fit.pairwise, factor=_Names, by=_Names | None, at=_At, control=_Value | list[_Value] | None
)
_Slopes: Any = arguments_of(mlstats.Fit.slopes, by=_Names | None, at=_At)
_EffectSize: Any = arguments_of(mlstats.Fit.effect_size)


class AnovaSettings(_Anova):
    """The arguments of `Fit.anova`."""


class MarginalMeansSettings(_Means):
    """The arguments of `Fit.marginal_means`."""


class PairwiseSettings(_Pairwise):
    """The arguments of `Fit.pairwise`."""


class SlopesSettings(_Slopes):
    """The arguments of `Fit.slopes`."""


class EffectSizeSettings(_EffectSize):
    """The arguments of `Fit.effect_size`."""


class SummaryKeys(Settings):
    """The keys of every kind that fits a formula by likelihood."""

    anova: AnovaSettings | None = None
    """`true`, or the type of the tests."""
    marginal_means: dict[Name, MarginalMeansSettings] = Field(default_factory=dict)
    """Named tables of marginal means, each with its plot."""
    pairwise: dict[Name, PairwiseSettings] = Field(default_factory=dict)
    """Named sets of comparisons."""
    slopes: dict[Name, SlopesSettings] = Field(default_factory=dict)
    """Named sets of simple slopes."""

    @field_validator("anova", mode="before", json_schema_input_type=bool | AnovaSettings | None)
    @classmethod
    def _anova_switch(cls, given: Any) -> Any:
        return switched(given)


def switched(given: Any) -> Any:
    """Read true as a block of defaults, and false as no block."""
    return ({} if given else None) if isinstance(given, bool) else given
