"""Sort rows into cells and units into a depth-first traversal, and lay out the kernels' indices."""

from dataclasses import dataclass

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.model.design import Design
from mlstats.model.nested.layout import Layout


@dataclass(frozen=True)
class Arrangement:
    """The order in which the kernels see rows and units."""

    order: Ints  # (rows,) the design's row at each sorted position
    cell_row: Ints  # (cells + 1,)
    cell_group: Ints
    unit_cell: Ints
    units: tuple[Ints, ...]  # per level: the grouping's code of each unit, in the kernels' order
    parents: tuple[Ints, ...]  # per level below the top: each unit's position in the next


def _offsets(sizes: "list[int] | Ints") -> Ints:
    offsets = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.add.accumulate(sizes, out=offsets[1:])
    return offsets


def arrange(design: Design) -> Arrangement:
    """Order units under their parents. A model with no levels gets one unit without effects."""
    rows, levels = len(design.response), design.levels
    units, parents = [np.arange(levels[-1].grouping.units if levels else 1)], list[Ints]()
    position = units[0]  # of each of the current level's codes
    for below in range(len(levels) - 2, -1, -1):
        parent = position[levels[below].grouping.of_units(levels[below + 1].grouping.codes)]
        units.insert(0, np.argsort(parent, kind="stable"))
        parents.insert(0, parent[units[0]])
        position = np.empty_like(parent)
        position[units[0]] = np.arange(len(parent))
    key = position[levels[0].grouping.codes] if levels else np.zeros(rows, dtype=np.int64)
    groups = len(design.level_one.terms)
    if design.level_one.groups is not None:
        key = key * groups + design.level_one.groups
    counts = np.bincount(key)
    order = np.argsort(key.astype(np.uint16) if len(counts) < 2**16 else key, kind="stable")
    cells = np.flatnonzero(counts)
    unit_cell = _offsets(np.bincount(cells // groups))
    return Arrangement(
        order, _offsets(counts[cells]), cells % groups, unit_cell, tuple(units), tuple(parents)
    )


def _traversal(arrangement: Arrangement, level_unit: Ints) -> Ints:
    """Visit each lowest unit once, entering its ancestors before it and leaving them after."""
    depth, leaves = len(arrangement.units), len(arrangement.units[0])
    ancestor = np.arange(leaves)
    marks, levels, times = [ancestor], [0 * ancestor], [ancestor * 2 * depth]
    for level, parent in enumerate(arrangement.parents, 1):
        ancestor = parent[ancestor]
        edges = _offsets(np.bincount(ancestor))
        own = np.arange(level_unit[level], level_unit[level + 1])
        marks += [~own, own]
        levels += [np.full(2 * len(own), level)]
        times += [edges[:-1] * 2 * depth - level, (edges[1:] - 1) * 2 * depth + level]
    stops = np.column_stack([np.concatenate(marks), np.concatenate(levels)])
    return stops[np.argsort(np.concatenate(times), kind="stable")]


def lay_out(
    design: Design,
    arrangement: Arrangement,
    group_parameter: list[int],
    cell_products: Floats,
    cell_count: Floats,
    cell_constant: Floats,
) -> Layout:
    """Assemble the kernels' description of a model."""
    counts = np.array([len(units) for units in arrangement.units])
    ratios = max(group_parameter) + 1
    blocks = [(-1, 0, 1, parameter, 0) for parameter in range(ratios)]
    for group, parameter in enumerate(group_parameter):
        if parameter >= 0:
            rows = np.diff(arrangement.cell_row)[arrangement.cell_group == group].sum()
            blocks[parameter] = (-1, 0, 1, parameter, rows)
    entries, level_parameter, q = [(0, 0)] * ratios, [ratios], np.zeros(len(counts), dtype=np.int64)
    for level in range(len(counts)):
        for block in design.levels[level].blocks if design.levels else ():
            size = len(block.names)
            blocks.append((level, q[level], size, len(entries), counts[level]))
            entries += [(q[level] + a, q[level] + b) for a in range(size) for b in range(a + 1)]
            q[level] += size
        level_parameter.append(len(entries))
    width, level_column, level_unit = cell_products.shape[1] + 1, _offsets(q), _offsets(counts)
    parents = [parent + level_unit[level + 1] for level, parent in enumerate(arrangement.parents)]
    return Layout(
        width=width,
        profiled=all(design.level_one.estimated),
        level_column=level_column,
        level_parameter=np.array(level_parameter, dtype=np.int64),
        level_effect=_offsets(q * counts),
        level_unit=level_unit,
        level_store=_offsets(counts * q * (width - level_column[:-1] + q)),
        parent=np.concatenate([*parents, np.full(counts[-1], -1)]),
        traversal=_traversal(arrangement, level_unit),
        unit_cell=arrangement.unit_cell,
        cell_group=arrangement.cell_group,
        cell_count=cell_count,
        cell_constant=cell_constant,
        cell_products=cell_products,
        group_parameter=np.array(group_parameter, dtype=np.int64),
        blocks=np.array(blocks, dtype=np.int64).reshape(-1, 5),
        entries=np.array(entries, dtype=np.int64).reshape(-1, 2),
    )
