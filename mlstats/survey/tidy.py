"""Turn coded rows into the tidy table that users get."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mlstats.arrays import Ints
from mlstats.chunks import Part
from mlstats.survey.cells import TOTAL
from mlstats.survey.columns import Coded, nested
from mlstats.survey.countries import COUNTRY, take
from mlstats.survey.findings import FLAGS
from mlstats.survey.inference import benjamini_hochberg, margin, p_values
from mlstats.survey.regression import R_SQUARED
from mlstats.survey.request import RESPONSE, RESULT_COLUMNS, Options
from mlstats.survey.statistics import Statistic

TOTAL_LABEL, AVERAGE_LABEL = "Total", "Average"
_RANGES = {"percent": (0, 100), "band": (0, 100), "sd": (0, np.inf), "correlation": (-1, 1)}


@dataclass(frozen=True)
class Headings:
    """What the codes of a table stand for."""

    by: Sequence[Coded]
    country: Coded | None  # the one of `by` that names independent samples
    items: Sequence[Coded]
    outputs: Sequence[tuple[Statistic, str | None]]

    @property
    def within(self) -> list[Coded]:
        """The `by` variables that divide a sample."""
        return [each for each in self.by if each is not self.country]

    def values(self, column: Coded, codes: Ints) -> Any:
        """A column's own values, as objects only if a total stands among them."""
        if (codes != TOTAL).all():
            return column.values.take(codes).array
        whole = AVERAGE_LABEL if column is self.country else TOTAL_LABEL
        own = column.values.tolist()
        return np.array([*own, f"{whole} (all)" if whole in own else whole], dtype=object)[codes]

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
    estimate, error, plain = rows["estimate"], np.sqrt(rows["variance"]), rows["compared"] == -1
    limits = np.array([_limits(each, term) for each, term in headings.outputs])
    least, most = np.where(plain[:, None], limits[rows["output"]], [-np.inf, np.inf]).T
    width = margin(error, rows["df"], options.level)
    found = {"estimate": estimate, "std_error": error, "df": rows["df"]}
    found |= {"lower": np.maximum(estimate - width, least), "upper": np.minimum(estimate + width, most)}
    slopes = [
        each.kind == "correlation" or (each.kind == "regression" and term in _slopes(headings, each))
        for each, term in headings.outputs
    ]
    if any(slopes) or options.differences:
        tested = ~plain | np.array(slopes)[rows["output"]]
        found["p_value"] = np.where(tested, p_values(estimate, error, rows["df"]), np.nan)
        if options.adjust:
            country = np.where(rows["compared"] == COUNTRY, 0, rows["country"])
            family = nested(rows["item"], rows["output"], rows["compared"] + 1, country)
            found["p_adjusted"] = benjamini_hochberg(found["p_value"], family)
    return found


def _slopes(headings: Headings, regression: Statistic) -> list[str | None]:
    return [term for each, term in headings.outputs if each == regression][1:-1]


def tidy_table(rows: Part, headings: Headings, options: Options) -> pd.DataFrame:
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
