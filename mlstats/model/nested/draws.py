"""Draw each replicate's effects and errors, and reduce them to cross-products, in compiled code."""

from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.lanes import Pointer, doubles_at
from mlstats.compiled.streams import State, index_below, new_state, normal, start_stream
from mlstats.model.estimate import Population, Refits
from mlstats.model.nested.layout import Layout
from mlstats.model.nested.optimum import Optimum
from mlstats.model.nested.reduction import Rows, add_effects, reduce_errors
from mlstats.model.nested.residuals import covariance_root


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
    """Work space for one replicate."""

    state: State
    effects: Floats
    errors: Floats
    path: Floats  # (width,)


@subroutine
def _draw_effects(layout: Layout, sources: Sources, state: State, effects: Pointer) -> None:
    for level in range(len(layout.level_column) - 1):
        first, start = layout.level_column[level], layout.level_effect[level]
        q = layout.level_column[level + 1] - first
        units = layout.level_unit[level + 1] - layout.level_unit[level]
        for unit in range(units):
            own = doubles_at(effects, start + unit * q)
            if sources.held:
                for a in range(q):
                    own[a] = sources.effect_pool[start + unit * q + a]
            elif sources.normal:
                for a in range(q):
                    own[a] = 0.0
                for b in range(q):
                    deviate = normal(state)
                    for a in range(q):
                        own[a] += sources.factor[first + a, first + b] * deviate
            else:
                drawn = doubles_at(
                    sources.effect_pool, start + index_below(state, sources.pool_size[level]) * q
                )
                for a in range(q):
                    own[a] = drawn[a]


@subroutine
def _draw_errors(cell_group: Ints, cell_row: Ints, sources: Sources, state: State, errors: Pointer) -> None:
    cell = 0
    while cell < len(cell_group):
        group, start = cell_group[cell], cell_row[cell]
        while cell < len(cell_group) and cell_group[cell] == group:
            cell += 1
        if sources.normal:
            sd = sources.group_sd[group]
            for row in range(start, cell_row[cell]):
                errors[row] = sd * normal(state)
        else:
            pool = doubles_at(sources.error_pool, sources.group_start[group])
            size = sources.group_start[group + 1] - sources.group_start[group]
            for row in range(start, cell_row[cell]):
                errors[row] = pool[index_below(state, size)]


@kernel
def draw_responses(
    layout: Layout, rows: Rows, sources: Sources, seed: int, first: int, buffers: Buffers, out: Floats
) -> None:
    """Fill `out`, (replicates, cells, width), for the replicates numbered from `first`."""
    effects, errors = doubles_at(buffers.effects, 0), doubles_at(buffers.errors, 0)
    for replicate in range(len(out)):
        start_stream(buffers.state, seed, first + replicate)
        _draw_effects(layout, sources, buffers.state, effects)
        _draw_errors(layout.cell_group, rows.cell_row, sources, buffers.state, errors)
        target = doubles_at(out[replicate], 0)
        reduce_errors(rows, layout.width - 1, errors, target)
        add_effects(layout, effects, doubles_at(buffers.path, 0), target)


def _sources(optimum: Optimum, population: Population) -> Sources:
    """Put a population on the internal scale, and in the kernels' order."""
    problem, layout, found = optimum.problem, optimum.problem.layout, optimum.found
    depth = len(problem.design.levels)
    factor = np.zeros((layout.level_column[-1],) * 2)
    for level in range(depth):
        root, first = covariance_root(optimum, level), layout.level_column[level]
        factor[first : first + root.shape[0], first : first + root.shape[1]] = root
    group_sd = np.sqrt(found.scale[0] * np.append(found.theta[0], 1.0)[layout.group_parameter])

    # A model with no levels still has one unit, without effects.
    effect_pool, pool_size = np.zeros(layout.level_effect[-1]), np.zeros(max(depth, 1), dtype=np.int64)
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
        self.optimum, self.sources = optimum, _sources(optimum, population)

    def _draw(self, seed: int, replicates: range) -> tuple[Floats, Buffers]:
        """Each replicate's cross-products; the buffers hold the last one's effects and errors."""
        problem, layout = self.optimum.problem, self.optimum.problem.layout
        effects, errors = np.zeros(layout.level_effect[-1]), np.zeros(len(problem.residual))
        buffers = Buffers(new_state(), effects, errors, np.zeros(layout.width))
        products = np.empty((len(replicates), len(layout.cell_group), layout.width))
        draw_responses(layout, problem.rows, self.sources, seed, replicates.start, buffers, products)
        return products, buffers

    def refit(self, seed: int, replicates: range) -> Refits:
        return self.optimum.refit_departures(self._draw(seed, replicates)[0])

    def responses(self, seed: int, replicates: range) -> Floats:
        problem, layout = self.optimum.problem, self.optimum.problem.layout
        order, levels = problem.arrangement.order, problem.design.levels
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
        for response, replicate in zip(responses, replicates, strict=True):
            drawn = self._draw(seed, range(replicate, replicate + 1))[1]
            total = sum((z * drawn.effects[at] for z, at in zip(columns, acting, strict=False)), drawn.errors)
            response[order] = fixed_part + problem.unit * total / problem.row_scale
        return responses
