"""Functions that look across a row's columns, and so must see its missing values."""

from collections.abc import Callable

import numpy as np

from mlstats.arrays import Flags, Floats
from mlstats.formula.call import Call
from mlstats.formula.recoding import choose
from mlstats.formula.syntax import Node
from mlstats.formula.values import Factor, Value, truth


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
