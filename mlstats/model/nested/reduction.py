"""Kernels that reduce rows to cross-products per cell."""

from typing import NamedTuple

from mlstats.arrays import Floats, Ints
from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.lanes import LANES, Pointer, doubles_at, lanes_at, load_run, spread
from mlstats.model.nested.layout import Layout


class Rows(NamedTuple):
    """The columns other than y, sorted by cell and scaled by each row's root precision."""

    values: Floats  # rows * (width - 1), row-major, then LANES zeros for vector loads to overrun
    cell_row: Ints  # (cells + 1,) first row of each cell


@kernel
def reduce_columns(rows: Rows, out: Floats) -> None:
    """Add each cell's W'W to `out`, which is (cells, width - 1, width - 1)."""
    m = out.shape[1]
    for cell in range(len(out)):
        products = doubles_at(out, cell * m * m)
        for i in range(m):
            for j in range(i + 1):
                total = 0.0
                values = doubles_at(rows.values, 0)
                for row in range(rows.cell_row[cell], rows.cell_row[cell + 1]):
                    total += values[row * m + i] * values[row * m + j]
                products[i * m + j] = products[j * m + i] = total


@subroutine
def reduce_response(
    layout: Layout, rows: Rows, effects: Pointer, errors: Pointer, scratch: Floats, out: Pointer
) -> None:
    """Write the (cells, width) cross-products with y = Z effects + errors.

    `effects` are stacked as `layout.level_effect` says and `errors` follow `rows`.
    `scratch` is a `lane_array(2 * width)`.
    """
    m, random = layout.width - 1, layout.level_column[-1]
    values, sums = doubles_at(rows.values, 0), doubles_at(scratch, 0)
    path = doubles_at(scratch, layout.width * LANES)  # the effects acting on the current unit
    for leaf in range(layout.level_unit[1]):
        unit = leaf
        for level in range(len(layout.level_column) - 1):
            first, q = layout.level_column[level], layout.level_column[level + 1] - layout.level_column[level]
            at = layout.level_effect[level] + (unit - layout.level_unit[level]) * q
            for a in range(q):
                path[first + a] = effects[at + a]
            unit = layout.parent[unit]
        for cell in range(layout.unit_cell[leaf], layout.unit_cell[leaf + 1]):
            squares = 0.0
            for column in range(0, m, LANES):
                total, squares = spread(0.0), 0.0
                for row in range(rows.cell_row[cell], rows.cell_row[cell + 1]):
                    total += load_run(values, row * m + column) * errors[row]
                    squares += errors[row] * errors[row]
                lanes_at(scratch, 0)[column // LANES] = total
            products = doubles_at(layout.cell_products, cell * m * m)
            for i in range(m):
                value = sums[i]
                for a in range(random):
                    value += products[i * m + a] * path[a]
                out[cell * (m + 1) + i] = value
                if i < random:
                    squares += path[i] * (value + sums[i])
            out[cell * (m + 1) + m] = squares


@kernel
def reduce_responses(
    layout: Layout, rows: Rows, effects: Floats, errors: Floats, scratch: Floats, out: Floats
) -> None:
    """Apply `reduce_response` to each row of `effects` and `errors`."""
    for fit in range(len(out)):
        reduce_response(
            layout,
            rows,
            doubles_at(effects, fit * effects.shape[1]),
            doubles_at(errors, fit * errors.shape[1]),
            scratch,
            doubles_at(out, fit * out.shape[1] * out.shape[2]),
        )
