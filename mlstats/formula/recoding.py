"""Functions of one row's values: choices, bands, conversions, and summaries across its columns."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.columns import TRUTH, Factor, label
from mlstats.errors import listing
from mlstats.formula.call import Call, Value, truth
from mlstats.formula.syntax import Node


def choose(call: Call, options: Sequence[Node], chosen: Ints) -> Value:
    """Take each row from the option numbered in `chosen`; -1 gives a missing value.

    Text becomes categories in the order in which they are written.
    """
    values = [call.on.value(option) for option in options]
    given = [value for option, value in zip(options, values, strict=True) if option.kind != "missing"]
    factors = [value for value in given if isinstance(value, Factor)]
    if len(factors) < len(given) or not factors:
        if any(factor.numbers() is None for factor in factors):
            raise call.error("the results must be all numbers or all text")
        numbers = np.full(len(chosen), np.nan)
        for position, option in enumerate(options):
            numbers = np.where(chosen == position, call.on.numbers(option), numbers)
        return numbers
    levels = tuple(dict.fromkeys(level for factor in factors for level in factor.levels))
    levels = TRUTH if set(levels) <= set(TRUTH) else levels
    codes = np.full(len(chosen), -1)
    for position, value in enumerate(values):
        if isinstance(value, Factor):
            codes = np.where(chosen == position, value.recoded(levels, "").codes, codes)
    return Factor(codes, levels)


def _first_true(call: Call, conditions: Sequence[Node], otherwise: int) -> Ints:
    """The first condition that holds; -1 if one before it cannot be told."""
    chosen = np.full(len(call.on.data), otherwise)
    for position, condition in reversed(list(enumerate(conditions))):
        holds = call.on.numbers(condition)
        chosen = np.where(np.isnan(holds), -1, np.where(holds != 0, position, chosen))
    return chosen


def if_else(call: Call) -> Value:
    """`yes` where the condition holds, `no` where it does not, and missing where it cannot be told."""
    given = call.arguments("condition", "yes", "no", required=3)
    return choose(call, [given["yes"], given["no"]], _first_true(call, [given["condition"]], 1))


def case(call: Call) -> Value:
    """Pairs of a condition and a result, and perhaps a last result for the other rows."""
    parts = call.node.children
    if len(parts) < 2:
        raise call.error("write case(condition, result, condition, result, ..., otherwise)")
    conditions, otherwise = parts[:-1:2], parts[-1:] if len(parts) % 2 else ()
    chosen = _first_true(call, conditions, len(conditions) if otherwise else -1)
    return choose(call, [*parts[1::2], *otherwise], chosen)


def between(call: Call) -> Value:
    """Whether low <= x <= high."""
    given = call.arguments("x", "low", "high", required=3)
    x, low, high = call.on.comparable(given["x"], given["low"], given["high"])
    return truth((low <= x) & (x <= high), np.minimum(x, np.minimum(low, high)))


def cut(call: Call) -> Value:
    """Bands that start at each break, as benchmarks do, with one more below the first."""
    given = call.arguments("x", "breaks", "labels", required=2)
    values, breaks = call.on.numbers(given["x"]), call.constants(given["breaks"])
    if not breaks or any(low >= high for low, high in pairwise(breaks)):
        raise call.error("the breaks must rise")
    inner = [f"{label(low)} to under {label(high)}" for low, high in pairwise(breaks)]
    names = [f"under {label(breaks[0])}", *inner, f"{label(breaks[-1])} or more"]
    if "labels" in given:
        items = given["labels"].items()
        if any(item.kind != "text" for item in items) or not len(items) == len(set(items)) == len(names):
            raise call.error(f"give {len(names)} different labels in quotes, one more than there are breaks")
        names = [item.value for item in items]
    return Factor(np.where(np.isnan(values), -1, np.searchsorted(breaks, values, side="right")), tuple(names))


def rounded(call: Call) -> Value:
    """Round, with halves to the even neighbour as in R."""
    given = call.arguments("x", "digits")
    digits = call.count(given["digits"], -15, 15) if "digits" in given else 0
    return np.round(call.on.numbers(given["x"]), digits)


def number(call: Call) -> Value:
    """The codes of a labelled category, 1 and 0 for true and false, or digits held as text."""
    node = call.arguments("x")["x"]
    if node.kind != "name" or call.on.data[node.value].dtype.kind in "iuf":
        return call.on.numbers(node)
    factor = call.categories(node)
    numbers = factor.as_numbers()
    if words := Factor(factor.codes[np.isnan(numbers)], factor.levels).used():
        raise call.error(f"these are not numbers: {listing(words)}")
    return numbers


def _absent(call: Call, node: Node) -> Flags:
    if node.kind == "name":
        return call.on.data[node.value].isna().to_numpy()
    value = call.on.value(node)
    return value.codes < 0 if isinstance(value, Factor) else np.isnan(call.on.numbers(node))


def _columns(call: Call, *keywords: str) -> tuple[list[Node], dict[str, Node]]:
    """The arguments given by position, of which there must be some, and those given by keyword."""
    columns = [child for child in call.node.children if child.kind != "keyword"]
    named = {child.value: child.children[0] for child in call.node.children if child.kind == "keyword"}
    if not columns or named.keys() - set(keywords):
        raise call.error(
            "the arguments are one or more columns" + "".join(f", and {key}=" for key in keywords)
        )
    return columns, named


def _is_missing(call: Call) -> Value:
    return truth(_absent(call, call.arguments("x")["x"]), np.zeros(len(call.on.data)))


def _count_missing(call: Call) -> Value:
    return np.sum([_absent(call, column) for column in _columns(call)[0]], axis=0, dtype=float)


def _coalesce(call: Call) -> Value:
    columns, _ = _columns(call)
    return choose(call, columns, np.argmin([_absent(call, column) for column in columns], axis=0))


def _summary(summarise: Callable[[Floats], Floats]) -> Callable[[Call], Value]:
    """A row's summary needs all of its columns, or `at_least` so many."""

    def across(call: Call) -> Value:
        columns, named = _columns(call, "at_least")
        least = call.count(named["at_least"], 1, len(columns)) if named else len(columns)
        values = np.array([call.on.numbers(column) for column in columns])
        return np.where((~np.isnan(values)).sum(axis=0) >= least, summarise(values), np.nan)

    return across


# These must see missing values, so expressions may call them, but formulas may not.
ACROSS_COLUMNS: dict[str, Callable[[Call], Value]] = {
    "is_missing": _is_missing,
    "is.na": _is_missing,
    "count_missing": _count_missing,
    "coalesce": _coalesce,
    "row_mean": _summary(lambda values: np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0)),
    "row_sum": _summary(lambda values: np.nansum(values, axis=0)),
    "row_min": _summary(np.fmin.reduce),
    "row_max": _summary(np.fmax.reduce),
}
