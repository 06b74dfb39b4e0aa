"""Filters and derived columns: a formula's variables, on rows that may have missing values."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.errors import InputError, listing, suggestion
from mlstats.formula.across import ACROSS_COLUMNS
from mlstats.formula.evaluation import EQUALITIES, Evaluator, no_such_function
from mlstats.formula.functions import FUNCTIONS, HIERARCHY
from mlstats.formula.syntax import Node, parse
from mlstats.formula.values import Factor, as_categorical, as_factor, label, require_columns


class _WithMissing(Evaluator):
    functions = FUNCTIONS | ACROSS_COLUMNS


def parse_expression(text: str) -> Node:
    """Parse an expression, and refuse a function that does not exist."""
    tree = parse(text)
    for node in tree.walk():
        if node.kind == "call" and node.value != "c" and node.value not in _WithMissing.functions:
            raise no_such_function(node.value, _WithMissing.functions)
    return tree


def _evaluator(tree: Node, data: pd.DataFrame, hierarchy: Sequence[str]) -> Evaluator:
    require_columns(data, tree.columns())
    return _WithMissing(data, {HIERARCHY: tuple(hierarchy)})


def compute(tree: Node, data: pd.DataFrame, hierarchy: Sequence[str] = ()) -> pd.Series:
    """The column that an expression gives. Groups are read within `hierarchy`."""
    on = _evaluator(tree, data, hierarchy)
    if tree.kind == "name":
        return data[tree.value]
    value = on.value(tree)
    return pd.Series(as_categorical(value) if isinstance(value, Factor) else on.numbers(tree), data.index)


def condition(tree: Node, data: pd.DataFrame, hierarchy: Sequence[str] = ()) -> Floats:
    """1 where a condition holds, 0 where it does not, and NaN where missing values leave it open."""
    holds = _evaluator(tree, data, hierarchy).numbers(tree)
    if ((holds != 0) & (holds != 1) & ~np.isnan(holds)).any():
        raise InputError(f"'{tree}' is not true or false. Compare it with something, as in {tree} > 0.")
    return holds


def unmatched_values(tree: Node, data: pd.DataFrame) -> Iterator[str]:
    """Describe each value that a column is compared with, but can never equal: usually a slip."""
    for node in tree.walk():
        if node.kind != "binary" or node.value not in EQUALITIES:
            continue
        column, others = sorted(node.children, key=lambda child: child.kind != "name")
        if column.kind != "name":
            continue
        kind = data[column.value].dtype.kind
        literals = [
            item
            for item in others.items()
            if item.kind == "text" or (item.kind == "number" and kind not in "iufb")
        ]
        if not literals:
            continue
        factor = as_factor(data[column.value])
        values = [item.value if item.kind == "text" else float(item.value) for item in literals]
        for item, value, position in zip(literals, values, factor.find(values), strict=True):
            if position is None:
                advice = (
                    suggestion(label(value), factor.levels[:1000]) or f" It has {listing(factor.levels)}."
                )
                yield f"'{column}' never has the value {item}.{advice}"
