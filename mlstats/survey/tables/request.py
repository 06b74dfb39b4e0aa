"""Check what a table is asked for, and read its variables."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats
from mlstats.data.frames import require_columns
from mlstats.errors import InputError, require_choice, require_count
from mlstats.formula.evaluation import compute, parse_expression
from mlstats.options import ConfidenceLevel, require_fields
from mlstats.survey.columns import Coded, Wanted, coded, expand, listed, numbers
from mlstats.survey.design.presets import plausible_columns
from mlstats.survey.design.specification import SurveyDesign
from mlstats.survey.design.studies import Preset
from mlstats.survey.tables.cells import EXTREMES, PAIRS, TOTAL
from mlstats.survey.tables.countries import Average
from mlstats.survey.tables.modelled import TERMS, stratum_terms
from mlstats.survey.tables.outcomes import OUTCOME, Outcome
from mlstats.survey.tables.quantile_groups import is_quantile_groups, parse_quantile_groups
from mlstats.survey.tables.regression import (
    R_SQUARED,
    Predictors,
    build_predictors,
    regression_columns,
    with_each_value,
)
from mlstats.survey.tables.statistics import ASSOCIATIONS, REGRESSIONS, Statistic

Adjustment = Literal["benjamini-hochberg"]
Names = str | Sequence[str]
RESPONSE = "response"
ALL_TERMS = "All terms"
MINIMA = {"pupils": None, "schools": "school", "strata": "strata"}  # with the design's key that each needs
RESULT_COLUMNS = (
    *("item", RESPONSE, "statistic", "term", "compared", "versus", "earlier_cycle", "estimate", "std_error"),
    *("lower", "upper", "df", "numerator_df", "p_value", "p_adjusted", "covariance", "linking_error", "n"),
    *("schools", "countries", "design_effect", "missing_percent", "flag"),
)
_MOST_RESPONSES = 500
_MOST_CATEGORIES = 40  # of a column in a test of association
_COMPARISONS = {"pairs": PAIRS, "total": TOTAL, "top - bottom": EXTREMES}


@dataclass(frozen=True)
class Options:
    """The arguments of `summary_table`, but for the data and the design."""

    outcome: Names | Mapping[str, Names] | None
    by: Names | None
    items: Names | None
    statistics: Names
    subset: Mapping[str, Any] | None
    totals: bool
    differences: Names | Mapping[str, Any] | None
    adjust: Adjustment | None
    average: bool | Sequence[Any] | Mapping[str, Any]
    minimum: int | Mapping[str, int] | None
    plausible_values: Mapping[str, Names] | None
    level: ConfidenceLevel

    def __post_init__(self) -> None:
        require_fields(self)


def by_names(data: pd.DataFrame, by: Names | None) -> list[str]:
    """The columns of `by`, with patterns expanded, and its calls of quantile_groups as they are written."""
    for name in listed(by):
        if is_quantile_groups(name) and name not in data.columns:
            parse_quantile_groups(name)
    names = [
        each
        for name in listed(by)
        for each in ([name] if is_quantile_groups(name) else expand(data, [name], "by"))
    ]
    for name in names:
        if name in (*RESULT_COLUMNS, "analysis"):
            raise InputError(f"by names '{name}', which is also a column of the result. Rename it.")
        if names.count(name) > 1:
            raise InputError(f"by names '{name}' more than once.")
    return names


def columns_of_group(name: str) -> list[str]:
    """The columns that an entry of `by` reads."""
    return parse_quantile_groups(name).columns() if is_quantile_groups(name) else [name]


def columns_of(statistic: Statistic) -> list[str]:
    """The columns, besides the outcome, that a statistic reads; or names of plausible values."""
    statistic = statistic.model or statistic
    if statistic.kind in REGRESSIONS:
        event = parse_expression(statistic.event).columns() if statistic.event else []
        return [*event, *regression_columns(statistic.argument)]
    if statistic.kind in ("correlation", "missing") and statistic.argument:
        return [statistic.argument]
    return list(statistic.columns)


def read_items(data: pd.DataFrame, given: Names | None) -> list[Coded]:
    """The columns that each get a table."""
    items = [coded(data, name) for name in expand(data, listed(given), "items")]
    for each in items:
        if len(each.values) > _MOST_RESPONSES:
            raise InputError(
                f"The item '{each.name}' has {len(each.values):,} responses. Group them in bands."
            )
    return items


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


def _against(how: Any, column: Coded, averages: Sequence[Average]) -> Iterator[int]:
    for each in listed(how):
        if named := [one.code for one in averages if each in (one.name, "total")]:
            yield from named
        elif each in _COMPARISONS:
            yield _COMPARISONS[each]
        else:
            yield column.code_of(each, "differences")


def read_differences(
    options: Options,
    by: Sequence[Coded],
    items: Sequence[Coded],
    country: Coded | None,
    averages: Sequence[Average],
) -> dict[str, list[list[int]]]:
    """What each compared column's groups are set against; for `response`, the codes for each item."""
    given = options.differences
    chosen = dict(given) if isinstance(given, Mapping) else dict.fromkeys(listed(given), "pairs")
    columns = {each.name: [each] for each in by} | ({RESPONSE: list(items)} if items else {})
    if unknown := sorted(chosen.keys() - columns.keys(), key=str):
        name = unknown[0]
        raise InputError(
            f"differences names '{name}', which is not in by. Add it there; '{RESPONSE}' compares an "
            f"item's responses, and '{OUTCOME}' the outcomes of a mapping."
        )
    return {
        name: [list(_against(how, each, averages if each is country else ())) for each in columns[name]]
        for name, how in chosen.items()
    }


def require_same_count(variables: Mapping[str, Sequence[str]]) -> None:
    """Refuse variables whose plausible values cannot be paired."""
    counts = {name: len(columns) for name, columns in variables.items() if len(columns) > 1}
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise InputError(f"Plausible values are used in pairs, so their numbers must agree: {found}.")


def _event(data: pd.DataFrame, text: str, plausible: Mapping[str, Sequence[str]]) -> Floats:
    """A logistic regression's response, as (plausible values or 1, rows)."""
    tree = parse_expression(text)
    remedy = (
        "The response of a logistic regression must be true or false, or 1 or 0. Compare it with a value, "
        f"as in {text} == 1."
    )
    try:
        found = np.array(
            [
                numbers(compute(tree, own).to_frame(text), text)
                for own in with_each_value(data, tree.columns(), plausible)
            ]
        )
    except InputError as error:
        raise InputError(f"{error} {remedy}") from None
    if not np.isin(found[~np.isnan(found)], (0, 1)).all():
        raise InputError(remedy)
    return found


def _as_codes(columns: Sequence[Coded], terms: Sequence[str] = ()) -> Predictors:
    return Predictors(np.column_stack([each.codes for each in columns]).astype(float)[None], tuple(terms))


def _categories(data: pd.DataFrame, statistic: Statistic) -> Predictors:
    require_columns(data, statistic.columns)
    columns = [coded(data, name) for name in statistic.columns]
    for each in columns:
        if (count := len(np.unique(each.codes[each.codes >= 0]))) > _MOST_CATEGORIES:
            raise InputError(f"In {statistic.name}, '{each.name}' has {count:,} values. Group them in bands.")
    return _as_codes(columns)


def read_predictors(
    wanted: Wanted,
    statistics: Sequence[Statistic],
    options: Options,
    outcomes: Sequence[Outcome],
    preset: Preset | None,
    strata: Coded | None,
    cut: Callable[..., Coded],
) -> dict[str, Predictors]:
    """The other variables of each statistic that has any."""
    data = wanted.data
    plausible = {
        name: plausible_columns(data, given, name, preset)
        for name, given in (options.plausible_values or {}).items()
    }
    for outcome in outcomes:
        require_same_count({"the outcome": outcome.columns, **plausible})
    for columns in plausible.values():
        wanted.scores(columns)
    found = {}
    for each in dict.fromkeys(each.model or each for each in statistics):
        if each.kind in REGRESSIONS:
            event = _event(data, each.event, plausible) if each.event else None
            found[each.name] = replace(build_predictors(data, each.argument, plausible, cut), event=event)
        elif each.kind in ASSOCIATIONS:
            found[each.name] = _categories(data, each)
        elif each.kind in ("correlation", "missing") and each.argument:
            names = plausible.get(each.argument) or plausible_columns(data, each.argument, each.name, preset)
            if each.kind == "missing":
                found[each.name] = Predictors(
                    1.0 * data[names].isna().any(axis=1).to_numpy()[None, :, None], ()
                )
                continue
            for outcome in outcomes:
                require_same_count({"the outcome": outcome.columns, each.argument: names})
            found[each.name] = Predictors(wanted.scores(names)[..., None], ())
        elif each.argument == "by_stratum":
            if strata is None:
                raise InputError(f"{each.name} needs the design's strata.")
            found[each.name] = _as_codes(
                [strata], stratum_terms(list(map(strata.label, range(len(strata.values)))))
            )
    return found


def terms_of(statistic: Statistic, predictors: Mapping[str, Predictors]) -> Sequence[str | None]:
    """The rows that a statistic gives in each cell."""
    if statistic.model:
        return [*dict.fromkeys(predictors[statistic.model.name].owners), ALL_TERMS]
    if statistic.kind in REGRESSIONS:
        return [
            "Intercept",
            *predictors[statistic.name].terms,
            *[R_SQUARED] * (statistic.kind == "regression"),
        ]
    if statistic.kind == "components":
        return predictors[statistic.name].terms if statistic.name in predictors else TERMS
    return [statistic.level]
