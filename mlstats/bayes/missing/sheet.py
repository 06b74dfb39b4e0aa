"""The data as a spreadsheet: when a missing value is drawn, the columns computed from it follow.

A slot is one column of the sheet. It holds known values, or a variable with gaps, or the result of a rule on
earlier slots. So any interaction, curve or group mean of an incomplete variable is always up to date.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.bayes.clustering import cluster_means
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import Pointer, doubles_at
from mlstats.compiled.records import Doubles, Wholes
from mlstats.data.units import constant_within

GIVEN, SUM, PRODUCT, QUOTIENT, CURVE, MEAN, CONTEXT = range(7)
ROWS = 0  # the grouping in which each row is alone


class Rule(NamedTuple):
    """How a slot is computed. For a mean, `second` is the grouping."""

    operation: int
    first: int = 0
    second: int = 0
    constants: tuple[float, ...] = ()

    @property
    def inputs(self) -> tuple[int, ...]:
        """The slots that it reads."""
        if self.operation == GIVEN:
            return ()
        return (self.first,) if self.operation in (CURVE, MEAN, CONTEXT) else (self.first, self.second)


class Sheet(NamedTuple):
    """The sheet as kernels read it. Groups are numbered through all the groupings."""

    cells: Doubles  # (rows, width)
    rows: int
    width: int
    rules: Wholes  # (width, 4) operation, first, second, where its constants start
    constants: Doubles
    first_group: Wholes  # (groupings + 1,)
    group_of: Wholes  # (groupings, rows)
    group_start: Wholes  # (groups + 1,) in `members`
    members: Wholes  # the rows of each group


class Slots:
    """Builds a sheet. Each method returns the number of a slot, and makes no slot twice."""

    def __init__(self, rows: int) -> None:
        self.values: list[Floats] = []  # at the start of a chain
        self.rules: list[Rule] = []
        self.sources: list[frozenset[int]] = []  # the slots of the incomplete variables behind each
        self.groupings: list[Ints] = [np.arange(rows)]
        self.scopes: dict[int, set[int]] = {}  # by variable: its own grouping, and those of its means
        self._made: dict[Any, int] = {}
        self.ones = self.known(np.ones(rows))
        self.zeros = self.known(np.zeros(rows))

    def _add(self, key: Any, rule: Rule, values: Floats, sources: frozenset[int]) -> int:
        if key not in self._made:
            self._made[key] = len(self.values)
            self.values.append(values)
            self.rules.append(rule)
            self.sources.append(sources)
        return self._made[key]

    def _computed(self, rule: Rule, values: Floats) -> int:
        sources = frozenset[int]().union(*(self.sources[slot] for slot in rule.inputs))
        return self._add(rule, rule, values, sources) if sources else self.known(values)

    def known(self, values: Floats) -> int:
        """Values that never change."""
        values = np.asarray(values, dtype=float)
        return self._add(values.tobytes(), Rule(GIVEN), values, frozenset())

    def incomplete(self, values: Floats, grouping: int) -> int:
        """A variable with gaps, which has one value for each group."""
        slot = len(self.values)
        self.scopes[slot] = {grouping}
        return self._add(slot, Rule(GIVEN), values, frozenset([slot]))

    def sum(self, first: int, weight: float, second: int, other_weight: float, constant: float = 0.0) -> int:
        """A weighted sum of two slots, plus a constant."""
        values = constant + weight * self.values[first] + other_weight * self.values[second]
        return self._computed(Rule(SUM, first, second, (constant, weight, other_weight)), values)

    def line(self, slot: int, slope: float, constant: float) -> int:
        """A slot rescaled and shifted."""
        if abs(slope - 1) < 1e-12 and abs(constant) < 1e-12:
            return slot
        rule = self.rules[slot]
        if rule.operation == SUM and rule.second == self.zeros:
            return self.line(rule.first, slope * rule.constants[1], constant + slope * rule.constants[0])
        return self.sum(slot, slope, self.zeros, 0.0, constant)

    def standardised(self, slot: int) -> int:
        """A slot with a mean of 0 and an SD of 1 at the start. A constant, or a context, stays as it is."""
        if self.rules[slot].operation == CONTEXT:
            return slot
        mean = self.values[slot].mean()
        sd = self.values[slot].std()
        return self.line(slot, 1 / sd, -mean / sd) if sd > 1e-12 * abs(mean) else slot

    def product(self, first: int, second: int) -> int:
        """The product of two slots."""
        if self.ones in (first, second):
            return second if first == self.ones else first
        return self._computed(Rule(PRODUCT, first, second), self.values[first] * self.values[second])

    def quotient(self, first: int, second: int) -> int:
        """One slot over another."""
        return self._computed(Rule(QUOTIENT, first, second), self.values[first] / self.values[second])

    def curve(self, slot: int, grid: Floats, heights: Floats, values: Floats) -> int:
        """A function of one slot, tabulated on an even grid. `values` are its exact ones at the start."""
        constants = (grid[0], 1 / (grid[1] - grid[0]), len(grid) - 1.0, *heights, heights[-1])
        return self._computed(Rule(CURVE, slot, 0, constants), values)

    def grouping(self, codes: Ints) -> int:
        """The number of a grouping, whose units are numbered in order of first appearance."""
        for at, each in enumerate(self.groupings):
            if np.array_equal(each, codes):
                return at
        self.groupings.append(codes)
        return len(self.groupings) - 1

    def widest(self, groupings: Sequence[int] | set[int]) -> int | None:
        """The grouping within which all these lie, if it is one of them."""
        top = min(groupings, key=lambda each: self.groupings[each].max())
        within = all(constant_within(self.groupings[each], self.groupings[top]) for each in groupings)
        return top if within else None

    def can_average(self, slot: int, grouping: int) -> bool:
        """Whether a change to any value behind this mean would stay inside one group."""
        return all(self.widest({*self.scopes[each], grouping}) is not None for each in self.sources[slot])

    def _averaged(self, operation: int, slot: int, grouping: int) -> int:
        means = cluster_means(self.values[slot], self.groupings[grouping])
        return self._computed(Rule(operation, slot, grouping), means)

    def mean(self, slot: int, grouping: int) -> int:
        """The mean of each row's group."""
        for source in self.sources[slot]:
            self.scopes[source].add(grouping)
        return self._averaged(MEAN, slot, grouping)

    def context(self, slot: int, grouping: int) -> int:
        """A mean that is only a fixed main effect beside a random intercept, and so is cheaper to follow."""
        return self._averaged(CONTEXT, slot, grouping)

    def follows_mean(self, slot: int) -> bool:
        """Whether a slot changes with the values in other rows."""
        rule = self.rules[slot]
        return rule.operation == MEAN or any(map(self.follows_mean, rule.inputs))

    def is_constant(self, slot: int, grouping: int) -> bool:
        """Whether a slot has one value in each group, whatever is drawn."""
        rule = self.rules[slot]
        if rule.operation in (GIVEN, MEAN, CONTEXT):
            return constant_within(self.groupings[grouping], self.values[slot])
        return all(self.is_constant(each, grouping) for each in rule.inputs)

    def degree(self, slot: int, variable: int) -> int:
        """0 if a slot does not depend on a variable, 1 if it is linear in it, and otherwise more."""
        if slot == variable or variable not in self.sources[slot]:
            return int(slot == variable)
        operation = self.rules[slot].operation
        inner = [self.degree(each, variable) for each in self.rules[slot].inputs]
        if operation == CURVE or (operation == QUOTIENT and inner[1]):
            return 2
        return sum(inner) if operation == PRODUCT else max(inner)

    def followers(self, variable: int, needed: set[int]) -> tuple[list[int], list[int]]:
        """What to recompute for the slots `needed`: in a variable's own rows, and, after means, in others."""
        needed = set(needed)
        for slot in reversed(range(len(self.rules))):
            if slot in needed:
                needed.update(self.rules[slot].inputs)
        near: list[int] = []
        far: list[int] = []
        for slot in sorted(needed):
            rule = self.rules[slot]
            if variable in self.sources[slot] and rule.operation not in (GIVEN, CONTEXT):
                spreads = rule.operation == MEAN or any(each in far for each in rule.inputs)
                (far if spreads else near).append(slot)
        return near, far

    def sheet(self) -> Sheet:
        """A fresh sheet, for one chain."""
        starts = np.cumsum([0, *(len(rule.constants) for rule in self.rules)])
        firsts = np.cumsum([0, *(codes.max() + 1 for codes in self.groupings)])
        group_of = np.array(self.groupings, dtype=np.int64) + firsts[:-1, None]
        rows = len(self.groupings[ROWS])
        return Sheet(
            cells=np.ascontiguousarray(np.column_stack(self.values)),
            rows=rows,
            width=len(self.values),
            rules=np.column_stack([[rule[:3] for rule in self.rules], starts[:-1]]).astype(np.int64),
            constants=np.array([each for rule in self.rules for each in rule.constants], dtype=float),
            first_group=firsts,
            group_of=group_of,
            group_start=np.cumsum([0, *np.bincount(group_of.ravel())]),
            members=np.argsort(group_of.ravel(), kind="stable") % rows,
        )


@inlined
def group_size(sheet: Sheet, group: int) -> int:
    """How many rows a group has."""
    return sheet.group_start[group + 1] - sheet.group_start[group]


@subroutine
def _average(sheet: Sheet, slot: int, group: int) -> None:
    start, stop = sheet.group_start[group], sheet.group_start[group + 1]
    source = sheet.rules[4 * slot + 1]
    total = 0.0
    for at in range(start, stop):
        total += sheet.cells[sheet.members[at] * sheet.width + source]
    mean = total / (stop - start)
    for at in range(start, stop):
        sheet.cells[sheet.members[at] * sheet.width + slot] = mean


@subroutine
def refresh_means(sheet: Sheet, slot: int) -> None:
    """Recompute a slot of means in every group."""
    grouping = sheet.rules[4 * slot + 2]
    for group in range(sheet.first_group[grouping], sheet.first_group[grouping + 1]):
        _average(sheet, slot, group)


@subroutine
def _interpolate(constants: Pointer, value: float) -> float:
    """NaN off the grid, so that no value is drawn there."""
    position = (value - constants[0]) * constants[1]
    if not 0.0 <= position <= constants[2]:
        return math.nan
    heights = doubles_at(constants, 3 + int(position))
    return heights[0] + (position - int(position)) * (heights[1] - heights[0])


@subroutine
def recompute(sheet: Sheet, slot: int, group: int) -> float:
    """Apply a slot's rule to the rows of a group, and return the sum of the results."""
    total = 0.0
    operation = sheet.rules[4 * slot]
    first = sheet.rules[4 * slot + 1]
    second = sheet.rules[4 * slot + 2]
    constants = doubles_at(sheet.constants, sheet.rules[4 * slot + 3])
    for at in range(sheet.group_start[group], sheet.group_start[group + 1]):
        row = sheet.members[at]
        cells = doubles_at(sheet.cells, row * sheet.width)
        if operation == SUM:
            cells[slot] = constants[0] + constants[1] * cells[first] + constants[2] * cells[second]
        elif operation == PRODUCT:
            cells[slot] = cells[first] * cells[second]
        elif operation == QUOTIENT:
            cells[slot] = cells[first] / cells[second]
        elif operation == CURVE:
            cells[slot] = _interpolate(constants, cells[first])
        else:
            own = sheet.group_of[second * sheet.rows + row]
            if row == sheet.members[sheet.group_start[own]]:
                _average(sheet, slot, own)
        total += cells[slot]
    return total
