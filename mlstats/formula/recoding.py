"""Functions that turn each row's values into others: choices, bands and conversions."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mlstats.arrays import Ints
from mlstats.errors import listing
from mlstats.formula.call import Call
from mlstats.formula.syntax import Node
from mlstats.formula.values import TRUTH, Factor, Value, label, truth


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
