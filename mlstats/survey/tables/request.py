"""Check what a table is asked for, and read its variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from mlstats.arrays import Flags
from mlstats.data.frames import require_columns
from mlstats.errors import InputError, require_choice, require_count
from mlstats.options import ConfidenceLevel, require_fields
from mlstats.survey.columns import Coded, Wanted, coded, expand
from mlstats.survey.design.presets import Preset, plausible_columns
from mlstats.survey.design.specification import SurveyDesign
from mlstats.survey.tables.cells import PAIRS, TOTAL
from mlstats.survey.tables.modelled import TERMS
from mlstats.survey.tables.regression import R_SQUARED, Predictors, build_predictors
from mlstats.survey.tables.statistics import Statistic

Adjustment = Literal["benjamini-hochberg"]
Names = str | Sequence[str]
RESPONSE = "response"
MINIMA = {"pupils": None, "schools": "school", "strata": "strata"}  # with the design's key that each needs
RESULT_COLUMNS = (
    *("item", RESPONSE, "statistic", "term", "compared", "versus", "estimate", "std_error", "lower", "upper"),
    *("df", "p_value", "p_adjusted", "covariance", "n", "schools", "countries", "design_effect"),
    *("missing_percent", "flag"),
)
_MOST_RESPONSES = 500


@dataclass(frozen=True)
class Options:
    """The arguments of `summary_table`, but for the data and the design."""

    outcome: Names | None
    by: Names | None
    items: Names | None
    statistics: Names
    subset: Mapping[str, Any] | None
    totals: bool
    differences: Names | Mapping[str, Any] | None
    adjust: Adjustment | None
    average: bool
    minimum: int | Mapping[str, int] | None
    plausible_values: Mapping[str, Names] | None
    level: ConfidenceLevel

    def __post_init__(self) -> None:
        require_fields(self)


def listed(names: Any) -> list[Any]:
    """One name or value, several or none, as a list."""
    return [] if names is None else list(names) if pd.api.types.is_list_like(names) else [names]


def read_groups(data: pd.DataFrame, options: Options) -> tuple[list[Coded], list[Coded]]:
    """The `by` variables and the items."""
    by = [coded(data, name) for name in expand(data, listed(options.by), "by")]
    items = [coded(data, name) for name in expand(data, listed(options.items), "items")]
    for each in by:
        if each.name in (*RESULT_COLUMNS, "analysis"):
            raise InputError(f"by names '{each.name}', which is also a column of the result. Rename it.")
    for each in items:
        if len(each.values) > _MOST_RESPONSES:
            raise InputError(
                f"The item '{each.name}' has {len(each.values):,} responses. Group them in bands."
            )
    return by, items


def read_subset(data: pd.DataFrame, subset: Mapping[str, Any] | None) -> Flags:
    """Mark the rows that have one of the given values in every column named."""
    if not isinstance(subset, Mapping | None):
        raise InputError("subset must map columns to the values to keep, such as {'ITSEX': [1]}.")
    inside = np.ones(len(data), dtype=bool)
    require_columns(data, subset or {})
    for name, values in (subset or {}).items():
        column = coded(data, name)
        inside &= np.isin(column.codes, [column.code_of(value, "subset") for value in listed(values)])
    return inside


def read_minimum(
    given: int | Mapping[str, int] | None, design: SurveyDesign, preset: Preset | None
) -> dict[str, int]:
    """The least pupils, schools and strata of a cell. A number is of pupils, and lifts the other limits."""
    if given is None or isinstance(given, Mapping):
        minimum = dict(preset.minimum if preset else {}) | dict(given or {})
    else:
        minimum = {"pupils": given}
    for name, least in minimum.items():
        require_choice("A key of minimum", name, MINIMA)
        require_count(f"The minimum of {name}", least, 0, 10**9)
        key = MINIMA[name]
        if least and key and isinstance(given, Mapping) and name in given and getattr(design, key) is None:
            raise InputError(f"A minimum of {name} needs the design's {key} column.")
    return {name: minimum.get(name, 0) for name in MINIMA}


def read_differences(options: Options, by: Sequence[Coded], items: Sequence[Coded]) -> dict[str, list[int]]:
    """What each compared column's groups are set against; for `response`, a code for each item."""
    given = options.differences
    chosen = dict(given) if isinstance(given, Mapping) else dict.fromkeys(listed(given), "pairs")
    columns = {each.name: [each] for each in by} | ({RESPONSE: list(items)} if items else {})
    if unknown := sorted(chosen.keys() - columns.keys(), key=str):
        name = unknown[0]
        raise InputError(
            f"differences names '{name}', which is not in by. Add it there; '{RESPONSE}' compares an "
            "item's responses."
        )
    special = {"pairs": PAIRS, "total": TOTAL}
    return {
        name: [special[how] if how in special else each.code_of(how, "differences") for each in columns[name]]
        for name, how in chosen.items()
    }


def require_same_count(variables: Mapping[str, Sequence[str]]) -> None:
    """Refuse variables whose plausible values cannot be paired."""
    counts = {name: len(columns) for name, columns in variables.items() if len(columns) > 1}
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise InputError(f"Plausible values are used in pairs, so their numbers must agree: {found}.")


def read_predictors(
    wanted: Wanted,
    statistics: Sequence[Statistic],
    options: Options,
    outcome: list[str],
    preset: Preset | None,
) -> dict[str, Predictors]:
    """The other variables of each correlation and regression."""
    data = wanted.data
    plausible = {
        name: plausible_columns(data, given, name, preset)
        for name, given in (options.plausible_values or {}).items()
    }
    require_same_count({"the outcome": outcome, **plausible})
    for columns in plausible.values():
        wanted.scores(columns)
    found = {}
    for each in statistics:
        if each.kind == "regression":
            found[each.name] = build_predictors(data, each.argument, plausible)
        elif each.kind == "correlation":
            names = plausible.get(each.argument) or plausible_columns(data, each.argument, each.name, preset)
            require_same_count({"the outcome": outcome, each.argument: names})
            found[each.name] = Predictors(wanted.scores(names)[..., None], ())
    return found


def terms_of(statistic: Statistic, predictors: Mapping[str, Predictors]) -> Sequence[str | None]:
    """The rows that a statistic gives in each cell."""
    if statistic.kind == "regression":
        return ["Intercept", *predictors[statistic.name].terms, R_SQUARED]
    return TERMS if statistic.kind == "components" else [None]
