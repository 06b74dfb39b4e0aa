"""The rows of a meta-analysis, whatever their source, as a design for a solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.units import Grouping
from mlstats.formula.matrix import Matrix
from mlstats.meta.pooling.rotation import mapped_level
from mlstats.model.design import Design, Level, LevelOne

TABLE, PUPILS, EXTERNAL = range(3)  # where a row comes from; rows are in this order
FILLER = ""  # the label of a unit that only completes the nesting, or holds external information


@dataclass(frozen=True)
class Evidence:
    """A design as its user thinks of it, and what turns it into one with independent errors."""

    plain: Design  # before study weights and decorrelation
    source: Ints  # (rows,)
    study: Ints  # (rows,) position in `names`; -1 for external information
    names: tuple[str, ...]
    outcome: Ints  # (rows,) position in `outcomes`; -1 if there are none
    outcomes: tuple[str, ...]
    weight: Floats  # (rows,) the study's weight
    decorrelator: sparse.csr_array  # unit lower triangular or orthogonal, so it leaves the likelihood alone
    variances: Floats  # (rows,) the known variances after it
    shared_levels: tuple[str, ...]  # those of the formula; the rest are pupil-level studies' own
    covariates: tuple[str, ...] = ()  # pupil-level studies' own fixed columns
    orthogonal: bool = False  # whether the decorrelator is

    @property
    def n_studies(self) -> int:
        """The number of studies that have rows."""
        return len(np.unique(self.study[self.study >= 0]))

    def within_studies(self, level: Level) -> bool:
        """Whether each of a level's units lies in one study."""
        return bool((level.grouping.of_units(self.study)[level.grouping.codes] == self.study).all())

    @property
    def has_clusters(self) -> bool:
        """Whether the studies are independent, with no level crossing them."""
        return all(map(self.within_studies, self.plain.levels))

    @property
    def has_slopes(self) -> bool:
        """Whether any of the formula's random terms is more than an intercept."""
        return any(
            own.effects != ["Intercept"] for own in self.plain.levels if own.name in self.shared_levels
        )

    @property
    def mixed(self) -> Flags:
        """Mark the rows whose errors the decorrelator mixes with others'."""
        return np.diff(self.decorrelator.indptr) > 1

    def weighted_levels(self) -> tuple[Level, ...]:
        """The levels, with the top one's effects scaled by the root of the weight (equation 8)."""
        levels = self.plain.levels
        if not self.shared_levels or (self.weight == 1).all():
            return levels
        return (*levels[:-1], map_level(levels[-1], lambda z: z / np.sqrt(self.weight)[:, None]))

    def design(self) -> Design:
        """What the solver fits."""
        plain = self.plain
        apply = self.decorrelator.dot
        return replace(
            plain,
            response=apply(plain.response),
            fixed=map_matrix(plain.fixed, apply),
            levels=tuple(mapped_level(level, self.decorrelator) for level in self.weighted_levels()),
            level_one=replace(plain.level_one, known=self.variances),
        )

    def correlated(self, errors: Floats) -> Floats:
        """Undo the decorrelation of level-1 errors."""
        if self.orthogonal:
            return np.asarray(self.decorrelator.T @ errors)
        return np.asarray(spsolve_triangular(self.decorrelator, errors, unit_diagonal=True))

    def with_fixed(self, fixed: Matrix) -> "Evidence":
        """The same rows with another fixed part, and none of the notes."""
        return replace(self, plain=replace(self.plain, fixed=fixed, notes=()))

    def subset(self, kept: Flags) -> "Evidence":
        """Keep whole studies, and the columns, levels and variances that they inform."""
        plain = self.plain
        rows = np.flatnonzero(kept)
        levels = []
        for level in plain.levels:
            blocks = [
                map_matrix(block, lambda z: z[rows]) for block in level.blocks if block.values[rows].any()
            ]
            if blocks:
                codes = level.grouping.codes[rows]
                levels.append(
                    Level(regroup(level.name, codes, row_labels(level.grouping)[rows]), tuple(blocks))
                )
        fixed = map_matrix(plain.fixed, lambda x: x[rows])
        design = replace(
            plain,
            response=plain.response[rows],
            fixed=fixed.select(np.flatnonzero(fixed.values.any(axis=0)).tolist()),
            levels=tuple(levels),
            level_one=_level_one_of(plain.level_one, rows),
            data=plain.data[kept[: len(plain.data)]],
        )
        by_row = {
            name: getattr(self, name)[rows] for name in ("source", "study", "outcome", "weight", "variances")
        }
        return replace(self, plain=design, decorrelator=self.decorrelator[rows][:, rows], **by_row)


def _level_one_of(level_one: LevelOne, rows: Ints) -> LevelOne:
    known = None if level_one.known is None else level_one.known[rows]
    if level_one.groups is None:
        return replace(level_one, known=known)
    used, groups = np.unique(level_one.groups[rows], return_inverse=True)
    terms = tuple(level_one.terms[i] for i in used)
    estimated = tuple(level_one.estimated[i] for i in used)
    return LevelOne(groups, terms, estimated, known)


def real_units(design: Design) -> dict[str, int]:
    """The number of units at each level, from the top, less the fillers."""
    return {
        level.name: sum(unit != FILLER for unit in level.grouping.labels())
        for level in reversed(design.levels)
    }


def map_matrix(matrix: Matrix, change: Callable[[Floats], Floats]) -> Matrix:
    """Change a matrix's rows, keeping its names."""
    return replace(matrix, values=np.asfortranarray(change(matrix.values)))


def map_level(level: Level, change: Callable[[Floats], Floats]) -> Level:
    """Change the rows of a level's random columns."""
    return replace(level, blocks=tuple(map_matrix(block, change) for block in level.blocks))


def row_labels(grouping: Grouping) -> Floats:
    """The label of each row's unit."""
    return np.array(grouping.labels(), dtype=object)[grouping.codes]


def regroup(name: str, keys: Ints, labels: Floats) -> Grouping:
    """Make a grouping from each row's key and label."""
    codes = pd.factorize(keys)[0].astype(np.int64)
    return Grouping(name, codes, {name: labels[np.unique(codes, return_index=True)[1]]})


def with_columns(matrix: Matrix, values: Floats, names: Sequence[str]) -> Matrix:
    """Add columns, each a term of its own."""
    stacked = np.asfortranarray(np.column_stack([matrix.values, values]))
    return Matrix(stacked, (*matrix.names, *names), (*matrix.terms, *names))
