"""The pandera schema of a study table, and the tables that a meta-analysis writes."""

from collections.abc import Mapping
from functools import partial

import pandas as pd
import pandera.pandas as pa

from mlstats.meta.effect_sizes.records import RECORD
from mlstats.meta.effect_sizes.table import RULES, Rule, breaks
from schemas.results import ESTIMATE, Table


def _keeps(rule: Rule, column: pd.Series) -> pd.Series:
    return pd.Series(~breaks(column, rule), column.index)


def study_schema(sources: Mapping[str, str]) -> pa.DataFrameSchema:
    """What each value must be; `sources` gives the table's column for each standard one.

    A row is an arm, a contrast or an effect size, so any number may be missing. Whether a
    comparison has enough of them is settled by trying to standardise it.
    """
    numbers = {
        source: pa.Column(
            checks=pa.Check(partial(_keeps, RULES[name]), error=RULES[name].wording, ignore_na=False),
            nullable=True,
        )
        for name, source in sources.items()
        if name in RULES
    }
    return pa.DataFrameSchema({sources["study"]: pa.Column(nullable=True), **numbers}, name="study table")


_LIMITS = {"estimate": float, "lower": float, "upper": float}

STANDARDISATION = Table(
    "standardisation",
    "What each row of a study table became, by which route, and what was assumed",
    {"row": int, **RECORD},
)
PUPIL_STUDIES = Table(
    "pupil_studies",
    "How each pupil-level study was centred and scaled",
    {"study": str, "formula": str, "n_obs": int, "origin": float, "scale": float},
    key=("study",),
)
PRELIMINARY = Table(
    "preliminary",
    "Each pupil-level study's own model, on the standardised scale",
    {"study": str, "term": str, **ESTIMATE},
    key=("study", "term"),
)
HETEROGENEITY = Table(
    "heterogeneity",
    "Between-study variances with profile intervals, and I²",
    {"term": str, **_LIMITS, "reason": str},
    key=("term",),
)
PREDICTION_INTERVALS = Table(
    "prediction_intervals",
    "Where each random coefficient would lie in a new study",
    {"term": str, **_LIMITS},
    key=("term",),
)
STUDY_EFFECTS = Table(
    "study_effects",
    "Each study's own, fitted and shrunken effects",
    {
        "study": str,
        "effect": str,
        **ESTIMATE,
        "fitted": float,
        **dict.fromkeys(["shrunken", "shrunken_std_error", "shrunken_lower", "shrunken_upper"], float),
    },
    key=("study", "effect"),
)
LEAVE_ONE_OUT = Table(
    "leave_one_out",
    "A meta-analysis without each study in turn",
    {"study": str, "term": str, **ESTIMATE, "reason": str},
    key=("study", "term"),
)
PRETEST_SENSITIVITY = Table(
    "pretest_sensitivity",
    "A meta-analysis under each assumed pre-test correlation",
    {"correlation": float, "term": str, **ESTIMATE},
    key=("correlation", "term"),
)
CURVE_POINTS = Table(
    "curve_points",
    "The rows of a study table that are drawn beside each curve",
    {"curve": str, "study": str, "x": float, "estimate": float, "std_error": float},
)
EFFECT_ROWS = Table(
    "effect_rows",
    "Each effect that was pooled, with its study and its first subgroup",
    {"study": str, "subgroup": str, **ESTIMATE},
)
Q_PROFILE = Table(
    "q_profile",
    "The between-study variance and I², with Q-profile intervals",
    {"term": str, **_LIMITS},
    key=("term",),
)
BACK_TRANSFORMED = Table(
    "back_transformed",
    "Pooled effects as correlations, odds ratios or risk ratios",
    {"term": str, **_LIMITS, "prediction_lower": float, "prediction_upper": float},
    key=("term",),
)
SUBGROUPS = Table(
    "subgroups",
    "The pooled effect in each subgroup",
    {"by": str, "subgroup": str, "n_studies": int, "n_effects": int, **ESTIMATE}
    | dict.fromkeys(["df", "p_value", "variance"], float),
    key=("by", "subgroup"),
)
CUMULATIVE = Table(
    "cumulative",
    "A meta-analysis as each study is added",
    {"study": str, "value": str, "n_studies": int, "term": str, **ESTIMATE, "reason": str},
    key=("study", "term"),
)
PUBLICATION_BIAS = Table(
    "publication_bias",
    "The mean effect by each method that allows for publication bias",
    {"method": str, **ESTIMATE, "bias_p_value": float, "detail": str},
    key=("method",),
)
FILLED_STUDIES = Table(
    "filled_studies",
    "The mirror images that trim and fill added",
    {"study": str, "estimate": float, "std_error": float},
)
