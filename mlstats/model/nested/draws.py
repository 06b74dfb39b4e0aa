"""Draw each replicate's effects and errors, and reduce them to cross-products, in compiled code."""

import math
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.chunks import split
from mlstats.compiled.jit import inlined, kernel, subroutine
from mlstats.compiled.lane_streams import fill_normals, indices_below, new_states, start_streams
from mlstats.compiled.lanes import (
    LANES,
    Pointer,
    clear,
    doubles_at,
    lane_array,
    lanes_at,
    local_lanes,
    look_up,
    spread,
)
from mlstats.compiled.streams import State
from mlstats.model.estimate import Population, Refits
from mlstats.model.nested.layout import Layout
from mlstats.model.nested.likelihood import times_row
from mlstats.model.nested.optimum import Optimum
from mlstats.model.nested.reduction import Rows
from mlstats.model.nested.residuals import covariance_root

_ROWS = 128  # drawn at a time
_COLUMNS = 4  # summed at a time, in registers


class Sources(NamedTuple):
    """What effects and errors are drawn from, on the internal scale."""

    normal: bool  # draw normal deviates; otherwise resample the pools
    factor: Floats  # (Z columns, Z columns) block-diagonal root of the effects' covariance
    group_sd: Floats  # (groups,)
    effect_pool: Floats  # stacked as Layout.level_effect says
    pool_size: Ints  # (levels,) how many of a level's first vectors there are to draw from
    error_pool: Floats  # (rows,) sorted by group
    group_start: Ints  # (groups + 1,) in `error_pool`
    held: bool = False  # every unit keeps its own effects in `effect_pool`


class Buffers(NamedTuple):
    """Work space for eight replicates, one in each lane."""

    states: State
    effects: Floats  # stacked as Layout.level_effect says
    errors: Floats  # of each row, or of only _ROWS if they need not be kept
    sums: Floats  # width: one cell's cross-products
    path: Floats  # width: the effects that act on that cell


@subroutine
def _draw_effects(
    layout: Layout, sources: Sources, states: State, effects: Pointer, deviates: Pointer
) -> None:
    for level in range(len(layout.level_column) - 1):
        first = layout.level_column[level]
        start = layout.level_effect[level]
        q = layout.level_column[level + 1] - first
        if sources.normal and not sources.held:
            fill_normals(states, lanes_at(effects, start), layout.level_effect[level + 1] - start, 1.0)
        for unit in range(layout.level_unit[level + 1] - layout.level_unit[level]):
            own = lanes_at(effects, start + unit * q)
            if sources.held:
                for a in range(q):
                    own[a] = spread(sources.effect_pool[start + unit * q + a])
            elif sources.normal:  # the factor need not be triangular, so the deviates are set aside
                for b in range(q):
                    deviates[b] = own[b]
                for a in range(q):
                    own[a] = times_row(doubles_at(sources.factor[first + a], 0), first, q, deviates)
            else:
                drawn = indices_below(states, sources.pool_size[level])
                for a in range(q):
                    own[a] = look_up(doubles_at(sources.effect_pool, start + a), drawn, q)


@inlined
def _add_products(values: Pointer, m: int, errors: Pointer, count: int, sums: Pointer) -> None:
    """Add the products of some rows' errors with their m columns, and then with themselves."""
    totals = local_lanes(_COLUMNS)
    squares = spread(0.0)
    for first in range(0, max(m, 1), _COLUMNS):
        clear(totals, _COLUMNS)
        squares = sums[m]
        for row in range(count):
            for i in range(_COLUMNS):
                totals[i] += values[row * m + first + i] * errors[row]
            squares += errors[row] * errors[row]
        for i in range(_COLUMNS):
            if first + i < m:
                sums[first + i] += totals[i]
    sums[m] = squares


@subroutine
def _draw_errors(layout: Layout, rows: Rows, sources: Sources, cell: int, buffers: Buffers) -> None:
    """Draw a cell's errors, and set `sums` to their cross-products."""
    m = layout.width - 1
    group = layout.cell_group[cell]
    sums = lanes_at(buffers.sums, 0)
    clear(sums, m + 1)
    end = rows.cell_row[cell + 1]
    for first in range(rows.cell_row[cell], end, _ROWS):
        count = min(end - first, _ROWS)
        errors = lanes_at(buffers.errors, first if end <= len(buffers.errors) else 0)
        if sources.normal:
            fill_normals(buffers.states, errors, count, sources.group_sd[group])
        else:
            pool = doubles_at(sources.error_pool, sources.group_start[group])
            size = sources.group_start[group + 1] - sources.group_start[group]
            for row in range(count):
                errors[row] = look_up(pool, indices_below(buffers.states, size), 1)
        _add_products(doubles_at(rows.values, first * m), m, errors, count, sums)


@subroutine
def _find_path(layout: Layout, leaf: int, effects: Pointer, path: Pointer) -> None:
    """Gather the effects of a lowest-level unit and of its ancestors."""
    unit = leaf
    for level in range(len(layout.level_column) - 1):
        first = layout.level_column[level]
        q = layout.level_column[level + 1] - layout.level_column[level]
        for a in range(q):
            path[first + a] = effects[layout.level_effect[level] + (unit - layout.level_unit[level]) * q + a]
        unit = layout.parent[unit]


@subroutine
def _add_effects(layout: Layout, cell: int, path: Pointer, sums: Pointer) -> None:
    """Turn a cell's cross-products with its errors into those with Z effects + errors."""
    m = layout.width - 1
    random = layout.level_column[-1]
    products = doubles_at(layout.cell_products, cell * m * m)
    for i in range(m):
        value = sums[i]
        for a in range(random):
            value += products[i * m + a] * path[a]
        if i < random:
            sums[m] += path[i] * (value + sums[i])
        sums[i] = value


@inlined
def _part_lanes(source: Pointer, count: int, target: Pointer, stride: int) -> None:
    """Copy each lane of some vectors to a run of its own; the runs start `stride` apart."""
    for i in range(count):
        for lane in range(LANES):
            target[lane * stride + i] = doubles_at(source, i * LANES)[lane]


@kernel
def draw_responses(
    layout: Layout, rows: Rows, sources: Sources, seed: int, first: int, buffers: Buffers, out: Floats
) -> None:
    """Fill `out`, (replicates, cells, width), for the replicates numbered from `first`, in whole eights."""
    effects = lanes_at(buffers.effects, 0)
    path = lanes_at(buffers.path, 0)
    sums = lanes_at(buffers.sums, 0)
    size = len(layout.cell_group) * layout.width
    for done in range(0, len(out), LANES):
        start_streams(buffers.states, seed, first + done)
        _draw_effects(layout, sources, buffers.states, effects, path)
        for leaf in range(layout.level_unit[1]):
            _find_path(layout, leaf, effects, path)
            for cell in range(layout.unit_cell[leaf], layout.unit_cell[leaf + 1]):
                _draw_errors(layout, rows, sources, cell, buffers)
                _add_effects(layout, cell, path, sums)
                _part_lanes(sums, layout.width, doubles_at(out, done * size + cell * layout.width), size)


def _sources(optimum: Optimum, population: Population) -> Sources:
    """Put a population on the internal scale, and in the kernels' order."""
    problem = optimum.problem
    layout = optimum.problem.layout
    found = optimum.found
    depth = len(problem.design.levels)
    factor = np.zeros((layout.level_column[-1],) * 2)
    for level in range(depth):
        root = covariance_root(optimum, level)
        first = layout.level_column[level]
        factor[first : first + root.shape[0], first : first + root.shape[1]] = root
    group_sd = np.sqrt(found.scale[0] * np.append(found.theta[0], 1.0)[layout.group_parameter])

    # A model with no levels still has one unit, without effects.
    effect_pool = np.zeros(layout.level_effect[-1])
    pool_size = np.zeros(max(depth, 1), dtype=np.int64)
    for level, effects in enumerate(population.effects or ()):
        pool = effects[problem.arrangement.units[level]]
        pool = np.linalg.solve(problem.effect_map(level), pool[~np.isnan(pool[:, 0])].T).T
        effect_pool[layout.level_effect[level] :][: pool.size], pool_size[level] = pool.ravel(), len(pool)

    error_pool, group_start = np.zeros(0), np.zeros(0, dtype=np.int64)
    if population.errors is not None:
        group = np.repeat(layout.cell_group, np.diff(problem.rows.cell_row))
        errors = population.errors[problem.arrangement.order] * group_sd[group]
        error_pool = errors[np.argsort(group, kind="stable")]
        group_start = np.cumsum([0, *np.bincount(group)])
    normal = population.errors is None
    return Sources(normal, factor, group_sd, effect_pool, pool_size, error_pool, group_start, population.held)


class NestedSimulator:
    """The nested `Simulator`, whose refits never form a response."""

    def __init__(self, optimum: Optimum, population: Population) -> None:
        self.optimum = optimum
        self.sources = _sources(optimum, population)

    def _draw(self, seed: int, replicates: range, keep_errors: bool = False) -> tuple[Floats, Buffers]:
        """Each replicate's cross-products; the buffers hold what the last eight drew."""
        problem = self.optimum.problem
        layout = self.optimum.problem.layout
        errors = len(problem.residual) if keep_errors else _ROWS
        sizes = (layout.level_effect[-1], errors, layout.width, layout.width)
        buffers = Buffers(new_states(), *map(lane_array, sizes))
        drawn = math.ceil(len(replicates) / LANES) * LANES
        products = np.empty((drawn, len(layout.cell_group), layout.width))
        draw_responses(layout, problem.rows, self.sources, seed, replicates.start, buffers, products)
        return products[: len(replicates)], buffers

    def refit(self, seed: int, replicates: range) -> Refits:
        return self.optimum.refit_departures(self._draw(seed, replicates)[0])

    def responses(self, seed: int, replicates: range) -> Floats:
        problem = self.optimum.problem
        layout = self.optimum.problem.layout
        order = problem.arrangement.order
        levels = problem.design.levels
        columns = problem.rows.values[: len(order) * (layout.width - 1)].reshape(len(order), -1).T
        acting = [  # for each column of Z, its effect in each row
            start + np.argsort(units)[level.grouping.codes[order]] * len(level.effects) + effect
            for level, units, start in zip(
                levels, problem.arrangement.units, layout.level_effect, strict=False
            )
            for effect in range(len(level.effects))
        ]
        fixed_part = problem.design.response[order] - problem.unit * self.optimum.departures()
        responses = np.empty((len(replicates), len(order)))
        for part in split(len(replicates), LANES):
            drawn = self._draw(seed, replicates[part.start : part.stop], keep_errors=True)[1]
            for lane, position in enumerate(part):
                effects = drawn.effects[:, lane]
                errors = drawn.errors[:, lane]
                total = sum((z * effects[at] for z, at in zip(columns, acting, strict=False)), errors)
                responses[position, order] = fixed_part + problem.unit * total / problem.row_scale
        return responses
