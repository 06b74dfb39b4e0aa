"""Kernels that reduce rows to cross-products per cell."""

from typing import NamedTuple

from mlstats.arrays import Floats, Ints
from mlstats.compiled.jit import kernel
from mlstats.compiled.lanes import LANES, doubles_at, load_run, local_lanes, spread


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
    values = doubles_at(rows.values, 0)
    sums = local_lanes(1)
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


@kernel
def reduce_responses(rows: Rows, responses: Floats, out: Floats) -> None:
    """Write the (fits, cells, width) cross-products of (fits, rows) responses with each column, y last."""
    m = out.shape[2] - 1
    values = doubles_at(rows.values, 0)
    sums = local_lanes(1)
    for fit in range(len(out)):
        response = doubles_at(responses[fit], 0)
        for cell in range(out.shape[1]):
            own = doubles_at(out[fit, cell], 0)
            for first in range(0, max(m, 1), LANES):
                total = spread(0.0)
                squares = 0.0
                for row in range(rows.cell_row[cell], rows.cell_row[cell + 1]):
                    total += load_run(values, row * m + first) * response[row]
                    squares += response[row] * response[row]
                sums[0] = total
                for i in range(first, min(first + LANES, m)):
                    own[i] = doubles_at(sums, 0)[i - first]
                own[m] = squares
