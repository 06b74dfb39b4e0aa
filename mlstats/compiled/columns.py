"""Passes along a column of the data, eight rows at a time."""

import numpy as np

from mlstats.arrays import Floats
from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.lanes import LANES, Pointer, doubles_at, load_run, spread, total


@subroutine
def centred_dot(left: Pointer, left_centre: float, right: Pointer, right_centre: float, rows: int) -> float:
    """The sum of the products of two columns, each less a constant."""
    sums = spread(0.0)
    rest = 0.0
    for row in range(0, rows - LANES + 1, LANES):
        sums += (load_run(left, row) - left_centre) * (load_run(right, row) - right_centre)
    for row in range(rows - rows % LANES, rows):
        rest += (left[row] - left_centre) * (right[row] - right_centre)
    return total(sums) + rest


@subroutine
def quadratic_form(matrix: Pointer, size: int, vector: Pointer) -> float:
    """v'Mv."""
    form = 0.0
    for i in range(size):
        form += vector[i] * centred_dot(doubles_at(matrix, i * size), 0.0, vector, 0.0, size)
    return form


@subroutine
def is_intercept(column: Pointer, rows: int) -> bool:
    """Whether every row is 1."""
    others = 0
    for row in range(rows):
        others += column[row] != 1.0
    return others == 0


@kernel
def _count_beyond(values: Floats, limit: float) -> int:
    count = 0
    own = doubles_at(values, 0)
    for i in range(len(values)):
        count += not abs(own[i]) < limit
    return count


def all_within(values: Floats, limit: float) -> bool:
    """Whether every value is smaller in size than a limit. NaN is not."""
    return not _count_beyond(np.asarray(values, np.float64).ravel("K"), limit)
