"""A formula's columns as slots of the sheet."""

from collections.abc import Collection, Mapping, Sequence
from functools import reduce

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.bayes.missing.sheet import Slots
from mlstats.bayes.missing.variables import Variable
from mlstats.data.units import unit_codes
from mlstats.errors import InputError, listing
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.matrix import Part, part_column, plan_columns
from mlstats.formula.syntax import Node
from mlstats.formula.terms import Term

_GRID_POINTS = 2049
_MARGIN = 0.5  # of the observed range, by which a curve's grid goes beyond it


class Translator:
    """Writes terms into a sheet, given an evaluator on the data with stand-ins in the gaps."""

    def __init__(
        self, slots: Slots, on: Evaluator, variables: Mapping[str, Variable], scales: Mapping[str, Node]
    ) -> None:
        self.slots = slots
        self.on = on
        self.scales = scales
        self.known_factors: dict[str, int] = {}  # the complete parts of the columns made so far
        self.incomplete = {name: each for name, each in variables.items() if each.incomplete}

    def columns(self, terms: Sequence[Term], without: Collection[str] = ()) -> dict[str, int]:
        """Each column by name, less any factor that reads the data's columns `without`."""
        found = {}
        for _, parts in plan_columns(terms, self.on):
            kept = [self._part(part) for part in parts if not self._reads_only(part[1], without)]
            name = ":".join(part[0] for part in parts) or "Intercept"
            found[name] = reduce(self.slots.product, kept, self.slots.ones)
        return found

    def _reads_only(self, node: Node, without: Collection[str]) -> bool:
        left_out = [name for name in node.columns() if name in without]
        if left_out and (gapped := self._gapped(node)):
            raise InputError(
                f"'{node}' joins '{left_out[0]}', which has error, and '{gapped[0]}', which has gaps. "
                f"Write a product as {left_out[0]}:{gapped[0]}, and a sum as two terms."
            )
        return bool(left_out)

    def _gapped(self, node: Node) -> list[str]:
        return [name for name in dict.fromkeys(node.columns()) if name in self.incomplete]

    def _part(self, part: Part) -> int:
        name, node, index = part
        gapped = self._gapped(node)
        if not gapped:
            self.known_factors[name] = self.slots.known(part_column(self.on, node, index))
            return self.known_factors[name]
        if len(set(node.columns())) == 1:
            return self._function(self.incomplete[gapped[0]], node, index)
        return self.number(node)

    def number(self, node: Node) -> int:
        """Arithmetic and group means, of known columns and of functions of one incomplete variable."""
        slots = self.slots
        gapped = self._gapped(node)
        if not gapped:
            return slots.known(self.on.numbers(node))
        if len(set(node.columns())) == 1:
            return self._function(self.incomplete[gapped[0]], node, None)
        match node.kind, node.value:
            case ("brackets" | "keyword", _) | ("call", "I") | ("prefix", "+"):
                return self.number(node.children[0])
            case "prefix", "-":
                return slots.line(self.number(node.children[0]), -1.0, 0.0)
            case "binary", "+" | "-":
                first, second = map(self.number, node.children)
                return slots.sum(first, 1.0, second, 1.0 if node.value == "+" else -1.0)
            case "binary", "*":
                return slots.product(*map(self.number, node.children))
            case "binary", "/":
                return slots.quotient(*map(self.number, node.children))
            case "call", "centre" | "center" | "group_mean" if ("group ids", node) in self.on.memory:
                return self._by_group(node)
            case "call", "centre" | "center" | "scale":
                inner = self.number(node.children[0])
                return slots.line(inner, *np.polyfit(slots.values[inner], self.on.numbers(node), 1))
        raise InputError(
            f"'{node}' joins several columns, and {listing(map(repr, gapped))} has gaps. In such a term only "
            "+, -, *, / and group means can be imputed. Make it a column of its own, and impute that."
        )

    def _by_group(self, node: Node) -> int:
        ids = self.on.memory["group ids", node]
        inner = self.number(next(each for each in node.children if self._gapped(each)))
        grouping = self.slots.grouping(unit_codes(self.on.data, ids))
        if not self.slots.can_average(inner, grouping):
            raise InputError(
                f"'{node}' takes means of an incomplete variable over groups that cross its own level or "
                "those of its other means. Keep one of them, or make the mean a column and impute that."
            )
        mean = self.slots.mean(inner, grouping)
        return mean if node.value == "group_mean" else self.slots.sum(inner, 1.0, mean, -1.0)

    def _evaluate(self, on: Evaluator, node: Node, index: int | Floats | None) -> Floats:
        return on.numbers(node) if index is None else part_column(on, node, index)

    def _function(self, variable: Variable, node: Node, index: int | Floats | None) -> int:
        """Any function of one variable: a table for categories, and a line or a fine grid for numbers."""
        slots = self.slots
        own = self.slots.values[variable.slot]
        exact = self._evaluate(self.on, node, index)
        if variable.categories:
            heights = exact[np.unique(own, return_index=True)[1]]
            return slots.curve(variable.slot, np.arange(len(heights), dtype=float), heights, exact)
        if node == self.scales.get(variable.name) or node.kind == "name":
            return slots.line(variable.slot, variable.spread, variable.centre)
        grid = np.linspace(own.min() - _MARGIN * np.ptp(own), own.max() + _MARGIN * np.ptp(own), _GRID_POINTS)
        try:
            heights = self._on_grid(variable, grid, node, index)
        except InputError:  # such as a band that holds no observed value
            grid = np.linspace(own.min(), own.max(), _GRID_POINTS)
            heights = self._on_grid(variable, grid, node, index)
        if np.abs(np.diff(heights, 2)).sum() <= 1e-9 * np.ptp(exact):
            slope = (heights[-1] - heights[0]) / np.ptp(grid)
            return slots.line(variable.slot, slope, heights[0] - slope * grid[0])
        return slots.curve(variable.slot, grid, heights, exact)

    def _on_grid(self, variable: Variable, grid: Floats, node: Node, index: int | Floats | None) -> Floats:
        frame = pd.DataFrame({variable.name: variable.centre + variable.spread * grid})
        heights = self._evaluate(Evaluator(frame, dict(self.on.memory)), node, index)
        return np.where(np.isfinite(heights), heights, np.nan)
