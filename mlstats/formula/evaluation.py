"""Evaluate a variable of a formula on a data frame."""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.errors import InputError, listing, suggestion
from mlstats.formula.functions import FUNCTIONS, Call
from mlstats.formula.syntax import Node
from mlstats.formula.values import Columns, Factor, Value, label, read_column

Learnt = TypeVar("Learnt")
Memory = dict[tuple[str, Node], Any]  # what each transform learnt from the fitted data

_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TRUTH = ("False", "True")


class Evaluator:
    """Evaluates variables on one frame. Transforms learn into `memory` once, then reuse it."""

    def __init__(self, data: pd.DataFrame, memory: Memory) -> None:
        self.data = data
        self.memory = memory
        self._values: dict[Node, Value] = {}

    def remember(self, what: str, node: Node, learn: Callable[[], Learnt]) -> Learnt:
        """Return what was learnt for `node` from the fitted data, learning it now if new."""
        if (what, node) not in self.memory:
            self.memory[what, node] = learn()
        learnt: Learnt = self.memory[what, node]
        return learnt

    def variable(self, node: Node) -> Value:
        """Evaluate a whole variable; a factor has the levels of the fitted data."""
        if node not in self._values:
            if node.kind == "name" and self.memory.get(("levels", node)):
                value = FUNCTIONS["factor"](Call(self, Node("call", "factor", (node,))))
            else:
                value = self.value(node)
            levels = self.remember("levels", node, lambda: value.used() if isinstance(value, Factor) else ())
            if isinstance(value, Factor):
                if not levels:
                    raise InputError(f"'{node}' held numbers when the model was fitted, but is text here.")
                value = value.recoded(levels, f"'{node}'")
            self._values[node] = value
        return self._values[node]

    def value(self, node: Node) -> Value:
        """Evaluate any piece of a variable."""
        with np.errstate(all="ignore"):
            match node.kind:
                case "name":
                    return read_column(self.data[node.value])
                case "number":
                    return np.full(len(self.data), float(node.value))
                case "text":
                    return Factor(np.zeros(len(self.data), dtype=np.int64), (node.value,))
                case "brackets":
                    return self.value(node.children[0])
                case "call":
                    return self._call(node)
                case "prefix" if node.value == "not":
                    return _truth(
                        1.0 - self.numbers(node.children[0]).astype(bool), self.numbers(node.children[0])
                    )
                case "prefix":
                    return self.numbers(node.children[0]) * (-1.0 if node.value == "-" else 1.0)
                case "binary" if node.value not in ("~", "|", "||", ":"):
                    return self._binary(node)
        raise InputError(f"'{node}' cannot be computed. Use + - * / ^, comparisons, and, or, not.")

    def numbers(self, node: Node) -> Floats:
        """Evaluate to one number per row; true and false count as 1 and 0."""
        value = self.value(node)
        if isinstance(value, Columns):
            raise InputError(f"{node} gives several columns, where one is needed.")
        if not isinstance(value, Factor):
            return value
        if set(value.levels) <= set(_TRUTH):
            return np.array([*(float(level == "True") for level in value.levels), np.nan])[value.codes]
        if node.kind == "text":
            raise InputError(f"{node} is text, where numbers are needed. For a column write `{node.value}`.")
        raise InputError(f"'{node}' must hold numbers, but has {listing(map(repr, value.used()), most=3)}.")

    def _call(self, node: Node) -> Value:
        if node.value not in FUNCTIONS:
            raise InputError(
                f"There is no function {node.value}().{suggestion(node.value, FUNCTIONS)} "
                f"The functions are {', '.join(FUNCTIONS)}."
            )
        return FUNCTIONS[node.value](Call(self, node))

    def _binary(self, node: Node) -> Value:
        symbol, (left, right) = node.value, node.children
        if symbol in ("==", "!=", "in", "not in"):
            options = (
                right.children
                if right.kind in ("list", "brackets") or (right.value == "c" and right.kind == "call")
                else (right,)
            )
            matches = np.max(
                [self._equal(left, option) for option in options] or [np.zeros(len(self.data))], axis=0
            )
            return _truth(matches == (symbol in ("==", "in")), matches)
        a, b = self.numbers(left), self.numbers(right)
        if symbol in _ARITHMETIC:
            return np.where(np.isnan(a) | np.isnan(b), np.nan, _ARITHMETIC[symbol](a, b))
        if symbol in _ORDER:
            return _truth(_ORDER[symbol](a, b), np.minimum(a, b))
        # Three-valued logic: one known operand can settle the answer.
        settling = symbol == "or"
        settled = ((a != 0) == settling) & ~np.isnan(a) | ((b != 0) == settling) & ~np.isnan(b)
        return _truth(settled == settling, np.where(settled, 0.0, np.minimum(a, b)))

    def _equal(self, left: Node, right: Node) -> Floats:
        """Compare as 1, 0 or NaN; a factor is compared by its labels."""
        a, b = self.value(left), self.value(right)
        if not any(isinstance(v, Factor) and not set(v.levels) <= set(_TRUTH) for v in (a, b)):
            x, y = self.numbers(left), self.numbers(right)
            return np.where(np.isnan(x) | np.isnan(y), np.nan, x == y)
        if not isinstance(a, Factor):
            a = Call(self, left).categories(left)
        if not isinstance(b, Factor):
            b = Call(self, right).categories(right)
        position = {label(level): i for i, level in enumerate(a.levels)}
        codes = np.array([*(position.get(level, -2) for level in b.levels), -2])[b.codes]
        return np.where((a.codes < 0) | (b.codes < 0), np.nan, a.codes == codes)


def _truth(holds: Any, unless_missing: Floats) -> Factor:
    return Factor(np.where(np.isnan(unless_missing), -1, np.asarray(holds, dtype=np.int64)), _TRUTH)
