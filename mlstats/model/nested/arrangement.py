"""Sort rows into cells and units into a depth-first traversal, and lay out the kernels' indices."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.sorting import positions_by_key
from mlstats.model.design import Design
from mlstats.model.nested.layout import END_UNIT, FIRST_UNIT, MARK, Layout


@dataclass(frozen=True)
class Arrangement:
    """The order in which the kernels see rows and units."""

    order: Ints  # (rows,) the design's row at each sorted position
    cell_row: Ints  # (cells + 1,)
    cell_group: Ints
    unit_cell: Ints
    units: tuple[Ints, ...]  # per level: the grouping's code of each unit, in the kernels' order
    parents: tuple[Ints, ...]  # per level below the top: each unit's position in the next


def _offsets(sizes: Iterable[int]) -> Ints:
    return np.array([0, *accumulate(sizes)], dtype=np.int64)


def arrange(design: Design) -> Arrangement:
    """Order units under their parents. A model with no levels gets one unit without effects."""
    levels = design.levels
    key = levels[-1].grouping.codes if levels else np.zeros(len(design.response), dtype=np.int64)
    units = [np.arange(levels[-1].grouping.units if levels else 1)]
    parents = list[Ints]()
    for level in levels[-2::-1]:  # `key` is the position of each row's unit at the level above
        parent = level.grouping.of_units(key)
        units.insert(0, positions_by_key(parent, len(units[0]))[1])
        parents.insert(0, parent[units[0]])
        position = np.empty_like(parent)
        position[units[0]] = np.arange(len(parent))
        key = position[level.grouping.codes]
    leaves, groups = len(units[0]), len(design.level_one.terms)
    if design.level_one.groups is None:
        cell_row, order = positions_by_key(key, leaves)
        cell_group = np.zeros(leaves, dtype=np.int64)
        unit_cell = np.arange(leaves + 1)
    else:
        starts, order = positions_by_key(key * groups + design.level_one.groups, leaves * groups)
        cells = np.flatnonzero(np.diff(starts))
        cell_row = np.append(starts[cells], len(order))
        cell_group = cells % groups
        unit_cell = np.searchsorted(cells // groups, np.arange(leaves + 1))
    return Arrangement(order, cell_row, cell_group, unit_cell, tuple(units), tuple(parents))


@subroutine
def _set_stop(stop: Ints, mark: int, first: int, last: int) -> None:
    stop[MARK] = mark
    stop[FIRST_UNIT] = first
    stop[END_UNIT] = last + 1


@kernel
def _traverse(parent: Ints, leaves: int, stops: Ints) -> None:
    """Visit each run of lowest units, entering their ancestors before it and leaving them after."""
    at = 0
    first = 0
    for last in range(leaves):
        if last + 1 < leaves and parent[last + 1] == parent[last]:
            continue
        unit = first
        entered = 0
        while parent[unit] >= 0 and (unit == 0 or parent[unit - 1] != parent[unit]):
            unit = parent[unit]
            entered += 1
        at += entered
        unit = first
        for level in range(1, entered + 1):
            unit = parent[unit]
            _set_stop(stops[at - level], ~level, unit, unit)
        _set_stop(stops[at], 0, first, last)
        unit = last
        level = 0
        while parent[unit] >= 0 and parent[unit + 1] != parent[unit]:
            unit = parent[unit]
            level += 1
            _set_stop(stops[at + level], level, unit, unit)
        at += level + 1
        first = last + 1


class _Form(NamedTuple):
    """The fields of a `Layout` that follow from the sizes of a model alone."""

    level_column: Ints
    level_parameter: Ints
    level_effect: Ints
    level_unit: Ints
    level_store: Ints
    group_parameter: Ints
    blocks: Ints
    entries: Ints
    pair_parameter: Ints


@lru_cache(maxsize=64)
def _form(
    width: int,
    counts: tuple[int, ...],
    sizes: tuple[tuple[int, ...], ...],
    group_parameter: tuple[int, ...],
    ratio_rows: tuple[int, ...],
) -> _Form:
    """Each level has `counts` units and blocks of `sizes`, and `ratio_rows` inform each level-1 ratio."""
    blocks = [(-1, 0, 1, parameter, rows) for parameter, rows in enumerate(ratio_rows)]
    entries = [(0, 0)] * len(ratio_rows)
    level_parameter = [len(ratio_rows)]
    for level, own in enumerate(sizes):
        for column, size in zip(accumulate(own, initial=0), own, strict=False):
            blocks.append((level, column, size, len(entries), counts[level]))
            entries += [(column + a, column + b) for a in range(size) for b in range(a + 1)]
        level_parameter.append(len(entries))
    q = np.array([sum(own) for own in sizes], dtype=np.int64)
    level_column = _offsets(q)
    pair_parameter = np.full((width, width), -1)
    for first, start, end in zip(level_column, level_parameter, level_parameter[1:], strict=False):
        for parameter, (a, b) in enumerate(entries[start:end], start):
            pair_parameter[first + a, first + b] = parameter
    return _Form(
        level_column=level_column,
        level_parameter=np.array(level_parameter, dtype=np.int64),
        level_effect=_offsets(q * counts),
        level_unit=_offsets(counts),
        level_store=_offsets(q * counts * (width - level_column[:-1] + q)),
        group_parameter=np.array(group_parameter, dtype=np.int64),
        blocks=np.array(blocks, dtype=np.int64).reshape(-1, 5),
        entries=np.array(entries, dtype=np.int64).reshape(-1, 2),
        pair_parameter=pair_parameter,
    )


def lay_out(
    design: Design,
    arrangement: Arrangement,
    group_parameter: list[int],
    cell_products: Floats,
    cell_count: Floats,
    cell_constant: Floats,
) -> Layout:
    """Assemble the kernels' description of a model."""
    width = cell_products.shape[1] + 1
    counts = tuple(map(len, arrangement.units))
    sizes = tuple(tuple(len(block.names) for block in level.blocks) for level in design.levels)
    ratio_rows = tuple(
        int(np.diff(arrangement.cell_row)[arrangement.cell_group == group].sum())
        for group, parameter in enumerate(group_parameter)
        if parameter >= 0
    )
    form = _form(width, counts, sizes or ((),), tuple(group_parameter), ratio_rows)
    parent = np.full(sum(counts), -1)
    for own, first, end in zip(arrangement.parents, form.level_unit, form.level_unit[1:], strict=False):
        parent[first:end] = own + end
    runs = counts[1] if len(counts) > 1 else 1
    traversal = np.empty((runs + 2 * sum(counts[1:]), 3), dtype=np.int64)
    _traverse(parent, counts[0], traversal)
    return Layout(
        width=width,
        profiled=all(design.level_one.estimated),
        parent=parent,
        traversal=traversal,
        unit_cell=arrangement.unit_cell,
        cell_group=arrangement.cell_group,
        cell_count=cell_count,
        cell_constant=cell_constant,
        cell_products=cell_products,
        **form._asdict(),
    )
