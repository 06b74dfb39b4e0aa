"""Kernels that reduce rows to cross-products per cell."""

from typing import NamedTuple

from mlstats.arrays import Floats, Ints
from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.lanes import LANES, Pointer, doubles_at, load_run, local_lanes, spread
from mlstats.model.nested.layout import Layout


class Rows(NamedTuple):
    """The columns other than y, sorted by cell and scaled by each row's root precision."""

    values: Floats  # rows * (width - 1), row-major, then LANES zeros for vector loads to overrun
    cell_row: Ints  # (cells + 1,) first row of each cell


@kernel
def place_columns(columns: Floats, order: Ints, row_scale: Floats, first: int, rows: Rows) -> None:
    """Write the design's (columns, rows) values to `rows`, from its column `first` on."""
    m = (len(rows.values) - LANES) // len(order)
    for row in range(len(order)):
        target = doubles_at(rows.values, row * m + first)
        for column in range(len(columns)):
            target[column] = doubles_at(columns[column], 0)[order[row]] * row_scale[row]


@kernel
def reduce_columns(rows: Rows, out: Floats) -> None:
    """Write each cell's W'W to `out`, which is (cells, width - 1, width - 1)."""
    m = out.shape[1]
    values, sums = doubles_at(rows.values, 0), local_lanes(1)
    for cell in range(len(out)):
        products = doubles_at(out[cell], 0)
        for i in range(m):
            for first in range(0, i + 1, LANES):
                total = spread(0.0)
                for row in range(rows.cell_row[cell], rows.cell_row[cell + 1]):
                    total += load_run(values, row * m + first) * values[row * m + i]
                sums[0] = total
                for j in range(first, min(first + LANES, i + 1)):
                    products[i * m + j] = products[j * m + i] = doubles_at(sums, 0)[j - first]


@subroutine
def reduce_errors(rows: Rows, m: int, errors: Pointer, out: Pointer) -> None:
    """Write the (cells, m + 1) cross-products of `errors` with the m columns, and with themselves."""
    values, sums = doubles_at(rows.values, 0), local_lanes(1)
    for cell in range(len(rows.cell_row) - 1):
        start, end = rows.cell_row[cell], rows.cell_row[cell + 1]
        own = doubles_at(out, cell * (m + 1))
        for first in range(0, max(m, 1), LANES):
            total, squares = spread(0.0), 0.0
            for row in range(start, end):
                total += load_run(values, row * m + first) * errors[row]
                squares += errors[row] * errors[row]
            sums[0] = total
            for i in range(first, min(first + LANES, m)):
                own[i] = doubles_at(sums, 0)[i - first]
            own[m] = squares


@subroutine
def add_effects(layout: Layout, effects: Pointer, path: Pointer, out: Pointer) -> None:
    """Turn the cross-products with some errors into those with Z effects + errors.

    `effects` are stacked as `layout.level_effect` says. `path` is room for those that act on one unit.
    """
    m, random = layout.width - 1, layout.level_column[-1]
    for leaf in range(layout.level_unit[1]):
        unit = leaf
        for level in range(len(layout.level_column) - 1):
            first, q = layout.level_column[level], layout.level_column[level + 1] - layout.level_column[level]
            at = layout.level_effect[level] + (unit - layout.level_unit[level]) * q
            for a in range(q):
                path[first + a] = effects[at + a]
            unit = layout.parent[unit]
        for cell in range(layout.unit_cell[leaf], layout.unit_cell[leaf + 1]):
            products, own = doubles_at(layout.cell_products, cell * m * m), doubles_at(out, cell * (m + 1))
            squares = own[m]
            for i in range(m):
                value = own[i]
                for a in range(random):
                    value += products[i * m + a] * path[a]
                if i < random:
                    squares += path[i] * (value + own[i])
                own[i] = value
            own[m] = squares


@kernel
def reduce_responses(rows: Rows, responses: Floats, out: Floats) -> None:
    """Reduce (fits, rows) responses to (fits, cells, width)."""
    for fit in range(len(out)):
        reduce_errors(rows, out.shape[2] - 1, doubles_at(responses[fit], 0), doubles_at(out[fit], 0))
