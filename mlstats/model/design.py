"""The arrays that define a model, on the user's own scale. `building.py` makes them from a formula."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.units import (
    Grouping,
    are_nested,
    constant_within,
)
from mlstats.errors import InputError
from mlstats.formula.call import Memory
from mlstats.formula.matrix import Matrix
from mlstats.formula.syntax import Node
from mlstats.formula.terms import Formula
from mlstats.model.family import GAUSSIAN, Family
from mlstats.model.structures.level_one import RESIDUAL as RESIDUAL
from mlstats.model.structures.level_one import LevelOne as LevelOne
from mlstats.model.structures.membership import Membership
from mlstats.notes import Note

OFFSETS = ("offsets", Node("list", ""))  # the key, in a design's memory, of what is inside each offset()


@dataclass(frozen=True)
class Level:
    """A level's units and random effects. Effects in different blocks are uncorrelated."""

    grouping: Grouping
    blocks: tuple[Matrix, ...]
    weights: Floats | None = None  # (units,), each given its parent
    membership: Membership | None = None  # of mm(); `grouping.codes` are then only each row's heaviest unit
    uncorrelated: tuple[str, ...] = ()  # the formula's columns that are written before ||

    @property
    def name(self) -> str:
        """The grouping as written, such as `school` or `school:class`."""
        return self.grouping.name

    @property
    def effects(self) -> list[str]:
        """The names of the random effects, block by block."""
        return [name for block in self.blocks for name in block.names]

    @property
    def columns(self) -> Floats:
        """Z, as (rows, effects)."""
        return np.hstack([block.values for block in self.blocks])

    @property
    def members(self) -> Membership:
        """Each row's units and their weights: one unit of weight 1, unless the level is an mm()."""
        codes = self.grouping.codes[:, None]
        return self.membership or Membership(codes, np.ones(codes.shape))

    @property
    def incidence(self) -> Any:
        """The (rows, units) weight of each unit in each row, as a sparse array."""
        from scipy import sparse

        codes, weights = self.members
        rows, places = np.nonzero(weights)
        entries = (weights[rows, places], (rows, codes[rows, places]))
        return sparse.csr_array(entries, shape=(len(codes), self.grouping.units))

    @property
    def rows_per_unit(self) -> Ints:
        """How many rows each unit has a part in."""
        if self.membership is None:
            return np.bincount(self.grouping.codes)
        return np.asarray((self.incidence != 0).sum(axis=0))

    def repeated_blocks(self, repeat: Callable[[Matrix], Matrix]) -> tuple[Matrix, ...]:
        """The blocks with columns for each response or category, which `||` also leaves uncorrelated."""
        blocks: list[Matrix] = []
        for block in self.blocks:
            repeated = repeat(block)
            blocks += repeated.each_column() if set(block.names) & set(self.uncorrelated) else [repeated]
        return tuple(blocks)

    def lies_within(self, outer: Grouping) -> bool:
        """Whether all the rows of each unit are in one unit of `outer`."""
        codes, weights = self.members
        rows, places = np.nonzero(weights)
        return constant_within(codes[rows, places], outer.codes[rows])

    def contribution(self, effects: Floats) -> Floats:
        """Z u: what (..., units, q) effects add to each of the (..., rows)."""
        if self.membership is None:
            return np.asarray((effects[..., self.grouping.codes, :] * self.columns).sum(axis=-1))
        codes, weights = self.membership
        mixed = sum(
            effects[..., own, :] * weight[:, None] for own, weight in zip(codes.T, weights.T, strict=True)
        )
        return np.asarray((mixed * self.columns).sum(axis=-1))


@dataclass(frozen=True)
class Design:
    """Everything that defines a model. It can be built by hand as well as from a formula."""

    formula: Formula
    response: Floats
    fixed: Matrix
    levels: tuple[Level, ...]  # from that with most units; they need not be nested
    level_one: LevelOne
    data: pd.DataFrame  # the rows and columns used; with several responses, a row for each value
    used: Flags  # which rows of the frame given are used
    memory: Memory = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    family: Family = GAUSSIAN
    unidentified: tuple[str, ...] = ()  # the terms that no response could determine; `identify` finds them
    trials: Floats | None = None  # (rows,) of a binomial response; None for one each
    offset: Floats | None = None  # (equations, rows), for a discrete response
    quadrature: int | str | Mapping[str, int] = "auto"  # the points for each effect, or by level

    @property
    def groupings(self) -> list[Grouping]:
        """The units of each level."""
        return [level.grouping for level in self.levels]

    @cached_property
    def nested(self) -> bool:
        """Whether each row has one unit at each level, and those lie within the units of the next."""
        return all(level.membership is None for level in self.levels) and are_nested(self.groupings)

    @cached_property
    def outermost(self) -> bool:
        """Whether the top level's units, or with no levels the rows, are independent of each other."""
        if not self.levels:
            return not self.level_one.correlated
        top = self.levels[-1]
        series = self.level_one.series
        if top.membership is not None or (series and not series.grouping.lies_within(top.grouping)):
            return False
        return self.nested or all(level.lies_within(top.grouping) for level in self.levels[:-1])

    @property
    def n_units(self) -> dict[str, int]:
        """The number of units at each level, from the top."""
        return {level.name: level.grouping.units for level in reversed(self.levels)}

    @property
    def weighted(self) -> bool:
        """Whether any level has unit weights."""
        return self.level_one.weights is not None or any(level.weights is not None for level in self.levels)


def known_variances(design: Design) -> Floats:
    """Each row's known level-1 variance, or 1."""
    return np.ones(len(design.response)) if design.level_one.known is None else design.level_one.known


def variance_groups(design: Design) -> Ints:
    """Each row's level-1 variance group."""
    groups = design.level_one.groups
    return np.zeros(len(design.response), dtype=np.int64) if groups is None else groups


def overall_weights(design: Design) -> Floats | None:
    """Each row's weight times those of all its units, or None if there are no weights."""
    if not design.weighted:
        return None
    total = np.ones(len(design.response)) if design.level_one.weights is None else design.level_one.weights
    for level in design.levels:
        if level.weights is not None:
            total = total * level.weights[level.grouping.codes]
    if not total.any():
        raise InputError("Every row has a weight of zero.")
    return total
