"""The variances and correlations of the level-1 errors."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.data.units import Grouping, make_grouping
from mlstats.errors import InputError, listing
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.matrix import Matrix
from mlstats.formula.syntax import Node, parse
from mlstats.formula.terms import Formula, parse_formula
from mlstats.model.structures.responses import Responses

RESIDUAL = "Residual"  # the name of level 1


@dataclass(frozen=True)
class Series:
    """Errors of one unit that are `lag` apart in time have the correlation phi ** lag."""

    term: str  # the name of phi
    grouping: Grouping
    times: Ints  # (rows,)


@dataclass(frozen=True)
class LevelOne:
    """A row's variance is `known`, times its group's multiple, times exp(`log_variance` @ coefficients).

    A multiple is estimated or 1. Errors are independent, but for those of one `series` and the `responses`
    of one row of the data, whose two correlations multiply. Several responses are the groups.
    """

    groups: Ints | None = None  # (rows,); None for one group
    terms: tuple[str, ...] = (f"var({RESIDUAL})",)  # the name of each group's multiple
    estimated: tuple[bool, ...] = (True,)
    known: Floats | None = None  # (rows,)
    weights: Floats | None = None  # (rows,), each given its lowest-level unit
    relative: bool = False  # `known` is 1 / precision, so the multiple is the variance at a precision of 1
    log_variance: Matrix | None = None  # without an intercept
    series: Series | None = None
    responses: Responses | None = None

    @property
    def correlated(self) -> bool:
        """Whether any two errors are."""
        return self.series is not None or self.responses is not None

    @property
    def structures(self) -> list[str]:
        """What there is beyond independent errors with a variance for each group, as users ask for it."""
        parts = {"variance_model": self.log_variance, "correlation": self.series, "cbind()": self.responses}
        return [name for name, part in parts.items() if part is not None]


class Autoregression(NamedTuple):
    """`ar1(time | ids)`, as written."""

    term: str
    time: Node
    ids: tuple[str, ...]


def parse_correlation(text: str) -> Autoregression:
    """Read the argument `correlation`."""
    tree = parse(text) if isinstance(text, str) and text.strip() else Node("missing", "")
    if (tree.kind, tree.value, len(tree.children)) == ("call", "ar1", 1):
        bar = tree.children[0]
        if (bar.kind, bar.value) == ("binary", "|"):
            time, units = bar.children
            parts = [(node.kind, node.value) for node in units.walk() if node.kind != "name"]
            if set(parts) <= {("binary", "/"), ("binary", ":")} and time.columns():
                return Autoregression(
                    f"ar1({time} | {':'.join(units.columns())})", time, tuple(units.columns())
                )
    raise InputError(
        f"correlation must name a time and the units that it runs within, as in 'ar1(wave | pupil)' or "
        f"'ar1(wave | school/pupil)', not {text!r:.60}."
    )


def parse_variance_model(text: str) -> Formula:
    """Read the argument `variance_model`. Its response is a stand-in."""
    example = "as in '~ pre + sex'"
    if not isinstance(text, str) or text.partition("~")[0].strip() or "~" not in text:
        raise InputError(f"variance_model must be a formula with no response, {example}, not {text!r:.60}.")
    formula = parse_formula(f"0 {text}")
    if formula.random:
        raise InputError(f"variance_model takes fixed terms only, {example}.")
    if () not in formula.fixed:
        raise InputError(f"variance_model always has an intercept, var({RESIDUAL}). Write it {example}.")
    return formula


def structure_columns(variance_model: str | None, correlation: str | None) -> list[str]:
    """The columns that the two arguments read."""
    columns = [] if variance_model is None else list(parse_variance_model(variance_model).columns)
    if correlation is not None:
        written = parse_correlation(correlation)
        columns += [*written.time.columns(), *written.ids]
    return columns


def read_series(written: Autoregression, on: Evaluator, hierarchy: Iterable[str]) -> Series:
    """Find each row's series and time. Times are whole numbers, and may have gaps."""
    times = on.numbers(written.time)
    index = on.data.index
    with np.errstate(invalid="ignore"):
        broken = ~(np.abs(times - times[0] - np.rint(times - times[0])) < 1e-6) | ~(np.abs(times) < 1e15)
    if broken.any():
        raise InputError(
            f"The times of {written.term} must be whole steps apart, but are not in rows "
            f"{listing(index[broken], int(broken.sum()))}. Number the occasions, or use a finer unit, "
            f"as in round(12 * {written.time})."
        )
    steps = np.rint(times - times.min()).astype(np.int64)
    grouping = make_grouping(on.data, written.ids, hierarchy)
    order = np.lexsort([steps, grouping.codes])
    same_unit = np.diff(grouping.codes[order]) == 0
    if not same_unit.any():
        raise InputError(
            f"Each {grouping.name} has one row, so {written.term} cannot be estimated. It needs a row for "
            "each occasion."
        )
    tied = np.flatnonzero(same_unit & (np.diff(steps[order]) == 0))
    if len(tied):
        rows = order[tied[0] : tied[0] + 2]
        raise InputError(
            f"{grouping.name} {grouping.labels()[grouping.codes[rows[0]]]} has {written.time} "
            f"{times[rows[0]]:g} twice (rows {listing(index[rows])}), but {written.term} needs one row for "
            f"each time. If labels start again in each school, write ar1({written.time} | school/"
            f"{written.ids[-1]})."
        )
    return Series(written.term, grouping, steps)
