"""Kernels that draw a replicate's response and reduce it to cross-products."""

from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.lanes import Pointer, doubles_at
from mlstats.compiled.streams import State, index_below, new_state, normal, start_stream, uniform
from mlstats.model.layout import Layout
from mlstats.model.reduction import Rows, reduce_response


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
    scratch: Floats  # lane_array(2 * width)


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
        target = doubles_at(out, replicate * out.shape[1] * out.shape[2])
        reduce_response(layout, rows, effects, errors, buffers.scratch, target)


@kernel
def _fill_uniforms(state: State, seed: int, first: int, out: Floats) -> None:
    for replicate in range(len(out)):
        start_stream(state, seed, first + replicate)
        for i in range(out.shape[1]):
            out[replicate, i] = uniform(state)


def draw_uniforms(seed: int, replicates: range, count: int) -> Floats:
    """Draw (replicates, count) values in (0, 1), each row from its replicate's stream."""
    out = np.empty((len(replicates), count))
    _fill_uniforms(new_state(), seed, replicates.start, out)
    return out
