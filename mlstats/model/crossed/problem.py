"""A design on the internal scale, with the structure of its equations.

The response is its least-squares residual over a typical level-1 SD, and columns are orthonormal. A point of
the search is each block's lower triangle, relative to the scale and from the level with most units, and then
the parameters of level 1.
"""

from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.compiled.matrices import map_rows
from mlstats.data.units import constant_within
from mlstats.errors import InputError, listing
from mlstats.model.conditioning import Basis
from mlstats.model.crossed.errors import ErrorModel
from mlstats.model.crossed.ordering import elimination_ranks
from mlstats.model.crossed.products import Rows, cross_products, find_pattern, to_effects
from mlstats.model.crossed.supernodes import TooDense, find_supernodes, scratch_size
from mlstats.model.crossed.workspace import Layout, Workspace
from mlstats.model.design import Design, Level
from mlstats.model.identification import block_bases, least_squares
from mlstats.model.nested.blocks import congruence
from mlstats.model.parameters import describe_parameters


class CovarianceBlock(NamedTuple):
    """Some correlated effects of a level."""

    level: int
    column: int  # the first, among the level's
    effects: tuple[str, ...]
    where: slice  # of its lower triangle in a point
    to_user: Floats  # (q, q) from the internal effects

    @property
    def lower(self) -> Floats:
        """Marks the entries that a point holds."""
        return np.tri(len(self.effects), dtype=bool)

    def matrices(self, points: Floats) -> Floats:
        """The (..., q, q) symmetric matrices of some points."""
        matrices = np.zeros((*points.shape[:-1], *self.to_user.shape))
        matrices[..., self.lower] = matrices.mT[..., self.lower] = points[..., self.where]
        return matrices


def _level_columns(level: Level, base: Floats) -> tuple[Floats, list[Floats]]:
    """A level's internal columns, each about as large as a row's error, and each block's map."""
    worth = 1 / base if level.membership is None else (level.membership.weights**2).sum(axis=1) / base
    columns, maps = [], []
    for block, basis in zip(level.blocks, block_bases(level, None), strict=True):
        values = basis.apply(block.values)
        lengths = np.sqrt(worth @ values**2 / len(worth))
        columns.append(values / lengths)
        maps.append(basis.to_user / lengths)
    return np.hstack(columns), maps


def _too_dense(design: Design, size: TooDense) -> InputError:
    units = listing(f"{level.grouping.units:,} {level.name}" for level in design.levels)
    return InputError(
        f"The design is too dense for memory: its units ({units}) link {size.linked:,} effects to each "
        f"other, which needs at least {size.needed / 2**30:,.1f} GB, and {size.available / 2**30:,.1f} GB "
        "can be used. Fit regions or years apart, or remove random slopes or a crossed level."
    )


class Problem:
    """All that the fits of one design share."""

    def __init__(self, design: Design, basis: Basis) -> None:
        self.design = design
        self.parameters = describe_parameters(design)
        self.fixed = basis.apply(design.fixed.values)
        self.origin, residual = least_squares(design, self.fixed, basis, None)
        self.errors = ErrorModel(design, residual)
        self.unit = self.errors.unit
        self.response = residual / self.unit
        self.fixed_map = basis.to_user * self.unit
        self._log_basis = float(np.log(np.abs(basis.rotation.diagonal())).sum())

        self.blocks: list[CovarianceBlock] = []
        self.bounded = 0  # the number of variances and covariances of random effects
        loadings = [self._add_level(position) for position in range(len(design.levels))]
        self.size = self.bounded + self.errors.count
        self._variance_map = self._map_variances()
        self._arrange(loadings)

        self.pairs = self.errors.entries[0]
        self.pattern = find_pattern(self.rows, self.pairs)
        try:
            self.nodes, self.placement = find_supernodes(self.pattern, self.rows.first, self._dense)
        except TooDense as size:
            raise _too_dense(design, size) from None
        widths, below = np.diff(self.nodes.columns), np.diff(self.nodes.starts)
        self._scratch = max(scratch_size(widths, below), int(below.max(initial=0)) * (self.size + self.width))
        heights = (widths + below).astype(float)
        # Roughly the nanoseconds of an evaluation.
        self.work = int(
            heights**2 @ (1 + widths / 50) + 20 * self.width * (heights.sum() + self.rows.first[-1])
        )
        self.work += 10 * len(self.pattern.partners) + 300 * len(residual) * self.errors.count
        if not self.errors.count:
            self.shared_products = self.products_of(1 / self.errors.base, self.fixed.T / self.errors.base)

    @property
    def width(self) -> int:
        """The columns of [X y]."""
        return int(self.fixed.shape[1] + 1)

    def _add_level(self, position: int) -> Floats:
        """Add a level's blocks, and return its (rows, places * effects) loadings."""
        level = self.design.levels[position]
        columns, maps = _level_columns(level, self.errors.base)
        column = 0
        for block, matrix in zip(level.blocks, maps, strict=True):
            size = len(matrix)
            where = slice(self.bounded, self.bounded + size * (size + 1) // 2)
            self.blocks.append(CovarianceBlock(position, column, block.names, where, matrix * self.unit))
            self.bounded = where.stop
            column += size
        if level.membership is None:
            return columns
        return np.asarray(level.membership.weights[:, :, None] * columns[:, None, :]).reshape(
            len(columns), -1
        )

    def _map_variances(self) -> Floats:
        """The matrix from a point's variances and covariances to the user's, which run from the top level."""
        matrix = np.zeros((self.bounded, self.bounded))
        row = 0
        for block in sorted(self.blocks, key=lambda block: -block.level):
            own = congruence(block.to_user)
            matrix[row : row + len(own), block.where] = own
            row += len(own)
        return matrix

    def _arrange(self, loadings: list[Floats]) -> None:
        """Number the units in the order of elimination, and lay out the rows and the levels."""
        levels = self.design.levels
        series = self.design.level_one.series
        count = len(self.response)
        counts = [level.grouping.units for level in levels]
        sizes = np.array([len(level.effects) for level in levels], dtype=np.int64)
        self._level_starts = np.cumsum([0, *counts])
        slots: list[Ints] = []
        slot_sizes = [0]
        for level, start, size in zip(levels, self._level_starts, sizes, strict=False):
            if level.membership is None:
                slots.append(level.grouping.codes + start)
            else:
                slots += list(np.where(level.membership.weights != 0, level.membership.codes + start, -1).T)
            slot_sizes += [size] * (len(slots) + 1 - len(slot_sizes))
        units = np.ascontiguousarray(np.array(slots, dtype=np.int64).reshape(len(slots), count).T)

        groups = np.arange(count) if series is None else series.grouping.codes
        separate = bool(levels) and levels[0].membership is None
        separate = separate and (series is None or constant_within(groups, levels[0].grouping.codes))
        self._ranks, self._dense = elimination_ranks(units, counts, groups, separate)
        level_of = np.empty(len(self._ranks), dtype=np.int64)
        level_of[self._ranks] = np.repeat(np.arange(len(levels)), counts)
        first = np.concatenate([[0], np.cumsum(sizes[level_of])])
        columns = np.ascontiguousarray(np.hstack([np.zeros((count, 0)), *loadings]))
        self.rows = Rows(np.append(self._ranks, -1)[units], columns, np.cumsum(slot_sizes), first)

        described = [
            (own.level, own.column, len(own.effects), own.where.start, counts[own.level])
            for own in self.blocks
        ]
        free = [(0, 0, 1, parameter, 1) for parameter in range(self.bounded, self.size)]
        self.search_blocks = np.array(described + free, dtype=np.int64)
        entries = [
            (own.column + a, own.column + b)
            for own in self.blocks
            for a in range(len(own.effects))
            for b in range(a + 1)
        ]
        self.layout = Layout(
            first=first,
            level=level_of,
            blocks=self.search_blocks[: len(described)],
            sizes=sizes,
            level_parameter=np.array(
                [*(own.where.start for own in self.blocks if not own.column), self.bounded]
            ),
            entries=np.array(entries, dtype=np.int64).reshape(-1, 2),
        )

    def units_of(self, level: int) -> Ints:
        """The number in the order of elimination of each of a level's units."""
        return self._ranks[self._level_starts[level] : self._level_starts[level + 1]]

    def products_of(self, precision: Floats, weighted: Floats) -> tuple[Floats, Floats, Floats]:
        """Z'QZ, Z'QX and X'QX, from Q's entries and the (p, rows) X'Q."""
        random = cross_products(self.rows, self.pairs, self.pattern, precision)
        return random, np.ascontiguousarray(to_effects(self.rows, weighted).T), weighted @ self.fixed

    def response_products(self, responses: Floats, weighted: Floats) -> Floats:
        """Z'Qy, X'Qy and y'Qy of (fits, rows) responses, given Q y. Each fit is summed on its own."""
        weighted = np.ascontiguousarray(weighted)
        by_fit = weighted[:, None, :]
        squares = by_fit @ np.ascontiguousarray(responses)[:, :, None]
        return np.hstack([to_effects(self.rows, weighted), (by_fit @ self.fixed)[:, 0], squares[:, 0]])

    def new_workspace(self) -> Workspace:
        """Room for one thread's evaluations."""
        effects = int(self.rows.first[-1])
        most = int(self.layout.sizes.max(initial=1))
        return Workspace(
            matrices=np.zeros((4, len(self.layout.sizes), most**2)),
            factor=np.empty(self.nodes.panels[-1]),
            root=np.zeros((self.width, self.width)),
            solved=np.zeros((effects, self.width)),
            variates=np.zeros((2, effects, self.bounded)),
            free=np.empty(self._scratch + (2 * most + self.size) * (2 * most + self.size + self.width)),
        )

    def residual_df(self, reml: bool) -> int:
        """The rows, less the coefficients under REML."""
        return len(self.response) - reml * (self.width - 1)

    def deviance_offset(self, reml: bool) -> float:
        """What the user's units add to the internal deviance."""
        return float(2 * self.residual_df(reml) * np.log(self.unit) - 2 * reml * self._log_basis)

    def variances(self, points: Floats, scales: Floats) -> Floats:
        """The user's (fits, terms) random part, ICCs included."""
        between = map_rows(points[:, : self.bounded] * scales[:, None], self._variance_map)
        return self.parameters.with_iccs(
            np.hstack([between, self.errors.reported(points[:, self.bounded :], scales)])
        )

    def locate(self, variances: Floats) -> Floats:
        """The point that has the user's variances and other parameters, given without their ICCs."""
        level_one, scale = self.errors.locate(variances[self.bounded :])
        return np.concatenate(
            [np.linalg.solve(self._variance_map, variances[: self.bounded]) / scale, level_one]
        )
