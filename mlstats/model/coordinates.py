"""Coordinates in which the likelihood's curvature is measured."""

import math

from mlstats.arrays import Floats, Ints
from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.lanes import Pointer, doubles_at
from mlstats.compiled.matrices import diagonalise, unpack
from mlstats.model.layout import FIRST_PARAMETER, LEVEL, SIZE, UNITS, ZERO_VARIANCE


@subroutine
def _form(packed: Pointer, size: int, vectors: Pointer, left: int, right: int) -> float:
    """u'Mv for two columns of `vectors`, where `packed` is a derivative by packed entries."""
    total, at = 0.0, 0
    for a in range(size):
        for b in range(a + 1):
            pair = vectors[a * size + left] * vectors[b * size + right]
            total += 0.5 * packed[at] * (pair + vectors[b * size + left] * vectors[a * size + right])
            at += 1
    return total


@kernel
def factor_coordinates(blocks: Ints, point: Floats, free: Floats, out: Floats) -> int:
    """Describe each entry t of the blocks' triangular factors, and return how many there are.

    `point` is theta, the trace and the score, as (3, k). Along t, theta moves by
    t * out[0] + t² * out[1]; out[2] is what this bending adds to the Hessian where the score is
    not zero. `out` starts at zero. The factors are on the eigenvectors, and have a column for
    each that has variance. A unit of t is the spread of a unit's estimated effect.
    """
    k, count = point.shape[1], 0
    for block in range(len(blocks)):
        first, size = blocks[block, FIRST_PARAMETER], blocks[block, SIZE]
        values, vectors, moves = doubles_at(free, 0), doubles_at(free, k * k), doubles_at(free, 2 * k * k)
        unpack(doubles_at(point, first), size, 1.0, values)
        diagonalise(values, size, vectors)
        largest = 0.0
        for c in range(size):
            largest = max(largest, values[c * size + c])
        for c in range(size):
            precision = _form(doubles_at(point, k + first), size, vectors, c, c) / blocks[block, UNITS]
            spread = values[0] if blocks[block, LEVEL] < 0 else 1.0 / max(precision, 1e-8 / (1.0 + largest))
            for a in range(size):
                moves[a * size + c] = vectors[a * size + c] * math.sqrt(spread)
        for column in range(size):
            variance, start = values[column * size + column], count
            if variance <= ZERO_VARIANCE * max(largest, 1.0):
                continue
            for row in range(size):
                other = values[row * size + row]
                if other > variance or (other == variance and row > column):
                    continue  # above the diagonal, with the largest variance first
                at = first
                for a in range(size):
                    for b in range(a + 1):
                        pair = moves[a * size + row] * vectors[b * size + column]
                        pair += moves[b * size + row] * vectors[a * size + column]
                        out[0, count, at] = pair * math.sqrt(variance)
                        out[1, count, at] = moves[a * size + row] * moves[b * size + row]
                        at += 1
                free[3 * k * k + count] = row
                for earlier in range(start, count + 1):
                    bent = _form(
                        doubles_at(point, 2 * k + first), size, moves, row, int(free[3 * k * k + earlier])
                    )
                    out[2, count, earlier] = out[2, earlier, count] = 2.0 * bent
                count += 1
    return count
