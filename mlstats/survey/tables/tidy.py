"""Turn coded rows into the tidy table that users get, with its intervals and tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import chdtrc, fdtrc, stdtr, stdtrit

from mlstats.arrays import Floats, Ints
from mlstats.chunks import Part
from mlstats.model.summaries.multiplicity import benjamini_hochberg
from mlstats.survey.columns import Coded, nested
from mlstats.survey.tables.cells import FLAGS, TOTAL
from mlstats.survey.tables.countries import AVERAGE_LABEL, COUNTRY, Average, take
from mlstats.survey.tables.regression import R_SQUARED
from mlstats.survey.tables.request import RESPONSE, RESULT_COLUMNS, Options
from mlstats.survey.tables.statistics import ASSOCIATIONS, REGRESSIONS, Statistic


def margin(error: Floats, df: Floats, level: float) -> Floats:
    """Half the width of a t interval; it is normal where there are no df."""
    return np.asarray(stdtrit(np.where(np.isnan(df), np.inf, df), 0.5 + level / 2) * error)


def p_values(estimate: Floats, error: Floats, df: Floats) -> Floats:
    """Two-sided t tests; there is none without a standard error above zero."""
    return np.asarray(2 * stdtr(df, -np.abs(estimate) / np.where(error > 0, error, np.nan)))


TOTAL_LABEL = "Total"
TESTS = (*ASSOCIATIONS, "joint")  # kinds of statistic whose estimate is an F
_RANGES: dict[str, tuple[float, float]] = {
    "percent": (0, 100),
    "band": (0, 100),
    "missing": (0, 100),
    "correlation": (-1, 1),
}
_RANGES |= dict.fromkeys(("sd", "range", "population"), (0, np.inf))


# Every column that a table may have, besides those of `by`; the first few tell its rows apart.
KEY = ("item", "response", "statistic", "term", "compared", "versus", "earlier_cycle")
COLUMNS: dict[str, type] = {
    **dict.fromkeys(KEY, str),
    **dict.fromkeys(("estimate", "std_error", "lower", "upper", "df", "p_value", "p_adjusted"), float),
    **dict.fromkeys(("numerator_df", "covariance", "linking_error"), float),
    **dict.fromkeys(("n", "schools", "countries"), int),
    "design_effect": float,
    "missing_percent": float,
    "flag": str,
}


@dataclass(frozen=True)
class Headings:
    """What the codes of a table stand for."""

    by: Sequence[Coded]  # led by the outcomes, if they have names
    country: Coded | None  # the one of `by` that names independent samples
    items: Sequence[Coded]
    outputs: Sequence[tuple[Statistic, str | None]]
    averages: Sequence[Average]
    named_outcomes: bool

    @property
    def within(self) -> list[Coded]:
        """The `by` variables that divide a sample."""
        return [each for each in self.by if each is not self.country]

    def values(self, column: Coded, codes: Ints) -> Any:
        """A column's own values, as objects only if a total stands among them."""
        if ((codes != TOTAL) & (codes < len(column.values))).all():
            return column.values.take(codes).array
        whole = AVERAGE_LABEL if column is self.country else TOTAL_LABEL
        own = column.values.tolist()
        named = [each.name for each in self.averages if each.code != TOTAL]
        return np.array([*own, *named, f"{whole} (all)" if whole in own else whole], dtype=object)[codes]

    def responses(self, item: Ints, codes: Ints) -> NDArray[Any]:
        """The items' own values."""
        lists = [[TOTAL_LABEL, *each.values.tolist()] for each in self.items]
        first = np.cumsum([1, *map(len, lists)])
        return np.array([value for values in lists for value in values], dtype=object)[first[item] + codes]


def _in_order(rows: Part) -> Part:
    """Sort by table, with totals after their groups and differences after the estimates."""

    def total_last(codes: Ints) -> Ints:
        return np.where(codes == TOTAL, 2**40, codes)

    sample = [rows["compared"], total_last(rows["country"]), rows["compared"] == COUNTRY]
    cell = [total_last(codes) for codes in rows["keys"].T[::-1]]
    order = [rows["output"], rows["versus"], *cell, *sample, rows["item"]]
    return take(rows, np.lexsort(order))


def _comparisons(rows: Part, headings: Headings) -> dict[str, Any]:
    """Name the column compared, and the group subtracted."""
    compared, versus = np.full((2, len(rows["flag"])), None, dtype=object)
    for dimension in set(rows["compared"].tolist()) - {-1}:
        own = rows["compared"] == dimension
        if dimension == len(headings.within):
            compared[own], versus[own] = RESPONSE, headings.responses(rows["item"][own], rows["versus"][own])
        elif column := headings.country if dimension == COUNTRY else headings.within[dimension]:
            compared[own] = column.name
            versus[own] = np.asarray(headings.values(column, rows["versus"][own]), dtype=object)
    return {"compared": compared, "versus": versus, "covariance": rows["covariance"]}


def _limits(statistic: Statistic, term: str | None) -> tuple[float, float]:
    """What a statistic can be, and so where its interval is cut."""
    if statistic.kind == "components" and str(term).startswith("var("):
        return _RANGES["sd"]
    return (0, 1) if term == R_SQUARED else _RANGES.get(statistic.kind, (-np.inf, np.inf))


def _numbers(rows: Part, headings: Headings, options: Options) -> dict[str, Any]:
    estimate = rows["estimate"]
    error = np.sqrt(rows["variance"])
    plain = rows["compared"] == -1
    limits = np.array([_limits(each, term) for each, term in headings.outputs])
    least, most = np.where(plain[:, None], limits[rows["output"]], [-np.inf, np.inf]).T
    width = margin(error, rows["df"], options.level)
    found = {"estimate": estimate, "std_error": error, "df": rows["df"]}
    found |= {"lower": np.maximum(estimate - width, least), "upper": np.minimum(estimate + width, most)}
    slopes = [
        each.kind == "correlation" or (each.kind in REGRESSIONS and term not in ("Intercept", R_SQUARED))
        for each, term in headings.outputs
    ]
    joint = any(each.kind in TESTS for each, _ in headings.outputs)
    if any(slopes) or joint or options.differences:
        tested = ~plain | np.array(slopes)[rows["output"]]
        found["p_value"] = np.where(tested, p_values(estimate, error, rows["df"]), np.nan)
        if joint:
            found["numerator_df"] = count = rows["numerator_df"]
            f_tests = np.where(
                np.isinf(rows["df"]), chdtrc(count, count * estimate), fdtrc(count, rows["df"], estimate)
            )
            found["p_value"] = np.where(np.isnan(count), found["p_value"], f_tests)
        if options.adjust:
            found["p_adjusted"] = benjamini_hochberg(found["p_value"], _families(rows, headings))
    return found


def _families(rows: Part, headings: Headings) -> Ints:
    """A family is one statistic's tests along one column, in one item, outcome and country."""
    across = rows["compared"] == COUNTRY
    average = np.where(
        across & np.isin(rows["versus"], [each.code for each in headings.averages]), rows["versus"] + 2, 0
    )
    parts = [
        rows["item"],
        rows["output"],
        rows["compared"] + 1,
        np.where(across, 0, rows["country"]),
        average,
    ]
    if headings.named_outcomes:
        parts.append(np.where(rows["compared"] == 0, 0, rows["keys"][:, 0]))
    return nested(*parts)


def tidy_table(rows: Part, headings: Headings, options: Options, shows_missing: bool) -> pd.DataFrame:
    """Label the rows, and add intervals and tests."""
    rows = _in_order(rows)
    codes = dict(zip((each.name for each in headings.within), rows["keys"].T, strict=False))
    groups = {each.name: headings.values(each, codes.get(each.name, rows["country"])) for each in headings.by}
    names = [each.name for each, _ in headings.outputs]
    named = np.array([names, [f"difference({name})" for name in names]], dtype=object)
    columns = _numbers(rows, headings, options) | {
        "statistic": named[(rows["compared"] != -1).astype(int), rows["output"]],
        "n": rows["n"],
        "schools": pd.arrays.IntegerArray(rows["schools"], rows["schools"] < 0),
        "design_effect": rows["design_effect"],
        "flag": np.array(list(FLAGS), dtype=object)[rows["flag"]],
    }
    if headings.items:
        columns["item"] = np.array([each.name for each in headings.items], dtype=object)[rows["item"]]
        columns[RESPONSE] = headings.responses(rows["item"], rows["keys"][:, -1])
    if shows_missing:
        columns["missing_percent"] = rows["missing_percent"]
    if any(term for _, term in headings.outputs):
        columns["term"] = np.array([term for _, term in headings.outputs], dtype=object)[rows["output"]]
    if options.differences:
        columns |= _comparisons(rows, headings)
    if options.average:
        columns["countries"] = rows["countries"]
    columns = groups | {name: columns[name] for name in RESULT_COLUMNS if name in columns}
    if any(each.labelled for each in (*headings.by, *headings.items)):
        for name in columns.keys() & {*groups, RESPONSE, "versus"}:
            if columns[name].dtype == object:  # as text, value labels would lose their codes
                columns[name] = pd.Series(columns[name], dtype=object)
    return pd.DataFrame(columns, copy=False)
