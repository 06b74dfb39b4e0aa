"""Functions of one row's values: choices, bands, conversions, and summaries across its columns."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.columns import EXACT, TRUTH, Factor
from mlstats.data.times import Dates, Durations, Times
from mlstats.errors import listing
from mlstats.formula.call import Call, Value, truth
from mlstats.formula.dates import measured
from mlstats.formula.syntax import Node


def has_long_ids(data: pd.DataFrame, node: Node) -> bool:
    """Whether this is a column of whole numbers, or one such number, too long for floating point."""
    if node.kind == "number":
        return node.value.isdigit() and float(node.value) >= EXACT
    if node.kind != "name" or data[node.value].dtype.kind not in "iu":
        return False
    return bool((data[node.value].abs() >= EXACT).any())


def _whole_value(call: Call, node: Node) -> Value:
    """A value that loses no digit."""
    if node.kind == "name" and has_long_ids(call.on.data, node):
        return call.categories(node)
    return call.on.value(node)


def _choose_times(call: Call, options: Sequence[Node], chosen: Ints) -> Times:
    times = {position: call.on.times(option) for position, option in enumerate(options)}
    kinds = {type(times[position]) for position, option in enumerate(options) if option.kind != "missing"}
    if len(kinds) > 1:
        raise call.error("the results must be all dates, all durations, all numbers or all text")
    seconds = np.full(len(chosen), np.nan)
    for position, own in times.items():
        if own is not None:
            seconds = np.where(chosen == position, own.seconds, seconds)
    units = [own.unit for own in times.values() if isinstance(own, Durations)]
    return Durations(seconds, min(units)) if units else Dates(seconds)


def choose(call: Call, options: Sequence[Node], chosen: Ints) -> Value:
    """Take each row from the option numbered in `chosen`; -1 gives a missing value.

    Text becomes categories in the order in which they are written.
    """
    values = [_whole_value(call, option) for option in options]
    if any(isinstance(value, Times) for value in values):
        return _choose_times(call, options, chosen)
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
    conditions = parts[:-1:2]
    otherwise = parts[-1:] if len(parts) % 2 else ()
    chosen = _first_true(call, conditions, len(conditions) if otherwise else -1)
    return choose(call, [*parts[1::2], *otherwise], chosen)


def between(call: Call) -> Value:
    """Whether low <= x <= high."""
    given = call.arguments("x", "low", "high", required=3)
    x, low, high = call.on.comparable(given["x"], given["low"], given["high"])
    return truth((low <= x) & (x <= high), np.minimum(x, np.minimum(low, high)))


def rounded(call: Call) -> Value:
    """Round, with halves to the even neighbour as in R."""
    given = call.arguments("x", "digits")
    digits = call.count(given["digits"], -15, 15) if "digits" in given else 0
    return np.round(call.on.numbers(given["x"]), digits)


def _digits(call: Call, factor: Factor) -> Floats:
    numbers = factor.as_numbers()
    if words := Factor(factor.codes[np.isnan(numbers)], factor.levels).used():
        raise call.error(f"these are not numbers: {listing(words)}")
    return numbers


def number(call: Call) -> Floats:
    """The codes of a labelled category, 1 and 0 for true and false, a time, or digits held as text."""
    given = call.arguments("x", keywords=("units",))
    node = given["x"]
    is_text = node.kind == "name" and call.on.data[node.value].dtype.kind == "O"
    value = call.categories(node) if is_text else call.on.value(node)
    has_digits = isinstance(value, Factor) and not np.isnan(value.as_numbers()).all()
    times = None if has_digits else call.on.times(node)
    if "units" in given:
        if times is None:
            raise call.error("only dates and durations have units")
        return measured(call, times.seconds, given["units"])
    return _digits(call, value) if times is None and isinstance(value, Factor) else call.on.numbers(node)


def _is_factor_in_r(call: Call, node: Node) -> bool:
    if node.kind == "name":
        stored = isinstance(call.on.data[node.value].dtype, pd.CategoricalDtype)
        return stored and call.categories(node).numbers() is None
    if node.kind != "call" or node.value in ("as.character", "ifelse", "if_else", "case", "I"):
        return False
    return isinstance(call.on.value(node), Factor)


def as_numeric(call: Call) -> Floats:
    """As `number`, but categories that have no codes are numbered from 1, as in R."""
    node = call.arguments("x", keywords=("units",))["x"]
    if not call.on.remember("is factor", call.node, lambda: _is_factor_in_r(call, node)):
        return number(call)
    levels = call.on.remember("order", call.node, lambda: call.categories(node).levels)
    factor = call.categories(node).recoded(levels, f"'{node}'")
    positions = np.where(factor.codes < 0, np.nan, factor.codes + 1.0)
    digits = factor.as_numbers()
    if (~np.isnan(digits) & (digits != positions)).any():
        raise call.error(f"R would number the categories from 1; for their own values, write number({node})")
    return positions


def _absent(call: Call, node: Node) -> Flags:
    if node.kind == "name":
        return call.on.data[node.value].isna().to_numpy()
    value = call.on.value(node)
    if isinstance(value, Times):
        return np.isnan(value.seconds)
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
