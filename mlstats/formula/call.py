"""The values that variables have, and a call of a function with the reading of its arguments."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats
from mlstats.data.columns import TRUTH, Factor, Numeral, as_factor, label
from mlstats.data.times import Dates, Times
from mlstats.errors import InputError, listing
from mlstats.formula.syntax import Node


@dataclass(frozen=True)
class Columns:
    """A basis such as a spline: `values` is (rows, len(suffixes))."""

    values: Floats
    suffixes: tuple[str, ...]


Variable = Floats | Factor | Columns  # what a model's matrix is made from
Value = Variable | Times


def truth(holds: Flags, unless_missing: Floats) -> Factor:
    """True or false, and missing where `unless_missing` is."""
    return Factor(np.where(np.isnan(unless_missing), -1, np.asarray(holds, dtype=np.int64)), TRUTH)


Learnt = TypeVar("Learnt")
Memory = dict[tuple[str, Node], Any]  # what each transform learnt from the fitted data


class Scope(Protocol):
    """What a function may ask of the evaluator that calls it."""

    data: pd.DataFrame
    memory: Memory

    def value(self, node: Node) -> Value: ...
    def numbers(self, node: Node) -> Floats: ...
    def times(self, node: Node) -> Times | None: ...
    def note(self, code: str, message: str) -> None: ...
    def comparable(self, *nodes: Node) -> list[Floats]: ...
    def remember(self, what: str, node: Node, learn: Callable[[], Learnt]) -> Learnt: ...


class Call:
    """One call of a function, with helpers to read its arguments."""

    def __init__(self, on: Scope, node: Node) -> None:
        self.on = on
        self.node = node

    def arguments(self, *names: str, required: int = 1, keywords: tuple[str, ...] = ()) -> dict[str, Node]:
        """Match the arguments, by position or keyword, to `names`; `keywords` have no position."""
        given: dict[str, Node] = {}
        for position, child in enumerate(self.node.children):
            keyword = child.kind == "keyword"
            by_position = names[position] if position < len(names) else ""
            name = child.value.replace("center", "centre") if keyword else by_position
            if name not in (*names, *keywords) or name in given:
                raise self.error(f"the arguments are {', '.join([*names, *keywords])}")
            given[name] = child.children[0] if keyword else child
        for name in names[:required]:
            if name not in given:
                raise self.error(f"'{name}' is needed")
        return given

    def error(self, problem: str) -> InputError:
        """An error that quotes the call."""
        return InputError(f"In {self.node}: {problem}.")

    def constants(self, node: Node, infinite: bool = False) -> list[float]:
        """Read a number, or a list written [1, 2] or c(1, 2)."""
        values = []
        for item in node.items():
            if item.kind == "call" and item.value == "quantile":
                raise self.error("for groups of equal size, write quantile_groups(x, 4)")
            number = item.children[0] if item.kind == "prefix" and item.value != "not" else item
            if number.kind != "number" or not (infinite or np.isfinite(float(number.value))):
                raise self.error(f"'{item}' must be a number")
            values.append(float(str(item)))
        return values

    def flag(self, node: Node | None, default: bool) -> bool:
        """Read TRUE or FALSE."""
        return default if node is None else bool(self.constant(node))

    def literal(self, node: Node) -> str | float:
        """Read text, or a number that may be a label."""
        if node.kind == "text":
            return node.value
        return Numeral(node.value) if node.kind == "number" else self.constant(node)

    def constant(self, node: Node) -> float:
        """Read one number."""
        values = self.constants(node)
        if len(values) != 1:
            raise self.error(f"'{node}' must be one number")
        return values[0]

    def count(self, node: Node, least: int, most: int) -> int:
        """Read a whole number in a range."""
        value = self.constant(node)
        if not (value.is_integer() and least <= value <= most):
            raise self.error(f"'{node}' must be a whole number from {least} to {most}")
        return int(value)

    def categories(self, node: Node) -> Factor:
        """Read an argument as a factor, whatever it holds."""
        if node.kind == "name":
            return as_factor(self.on.data[node.value])
        value = self.on.value(node)
        if isinstance(value, Dates):
            return as_factor(pd.Series(value.stamps()))
        return value if isinstance(value, Factor) else as_factor(self.on.numbers(node))

    def learn(self, what: str, values: Floats, summary: Callable[[Floats], Floats]) -> Floats:
        """Summarise the fitted data's finite values once, and reuse that for new data."""

        def summarise() -> Floats:
            finite = values[np.isfinite(values)]
            if len(finite) < 2:
                raise self.error("fewer than two rows have a value")
            return np.asarray(summary(finite))

        return self.on.remember(what, self.node, summarise)

    def with_reference(self, factor: Factor, reference: Node | None) -> Factor:
        """Put first the reference level, given by its label or its code."""
        if reference is None:
            return factor
        named = self.literal(reference)

        def order() -> tuple[str, ...]:
            used = factor.used()
            position = factor.find([named])[0]
            chosen = getattr(named, "text", label(named)) if position is None else factor.levels[position]
            if position is None or chosen not in used:
                raise self.error(f"no row has the level '{chosen}'; the levels are {listing(used, most=12)}")
            return (chosen, *(level for level in used if level != chosen))

        return factor.recoded(self.on.remember("order", self.node, order), str(self.node))
