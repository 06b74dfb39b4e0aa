"""Covariance blocks, each packed in theta as its lower triangle by rows."""

import math
from functools import cache

import numpy as np

from mlstats.arrays import Flags, Floats, Ints
from mlstats.compiled.jit import kernel
from mlstats.compiled.lanes import doubles_at
from mlstats.compiled.matrices import diagonalise, unpack
from mlstats.model.nested.layout import FIRST_PARAMETER, LEVEL, SIZE, ZERO_VARIANCE, Layout
from mlstats.model.nested.step import SMALLEST_RATIO


@cache
def _packed_positions(size: int) -> Ints:
    row, column = np.indices((size, size))
    high = np.maximum(row, column)
    low = np.minimum(row, column)
    return high * (high + 1) // 2 + low


def unpack_block(packed: Floats, size: int) -> Floats:
    """Turn lower triangles by rows, on the last axis, into symmetric matrices."""
    return packed[..., _packed_positions(size)]


def block_slice(layout: Layout, block: int) -> slice:
    """The elements of theta that belong to a block."""
    first = layout.blocks[block, FIRST_PARAMETER]
    size = layout.blocks[block, SIZE]
    return slice(first, first + size * (size + 1) // 2)


def block_diagonal(matrices: list[Floats]) -> Floats:
    """Some matrices, corner to corner."""
    whole = np.zeros(np.sum([matrix.shape for matrix in matrices], axis=0))
    row = 0
    column = 0
    for matrix in matrices:
        whole[row : row + matrix.shape[0], column : column + matrix.shape[1]] = matrix
        row += matrix.shape[0]
        column += matrix.shape[1]
    return whole


def congruence(matrix: Floats) -> list[list[float]]:
    """The map from the packed lower triangle of S to that of M S M'."""
    m = matrix.tolist()
    pairs = [(a, b) for a in range(len(m)) for b in range(a + 1)]
    return [[m[a][c] * m[b][d] + m[a][d] * m[b][c] * (c != d) for c, d in pairs] for a, b in pairs]


def has_variance(eigenvalues: Floats) -> Flags:
    """Tell which eigenvalues of a block (ascending, on the last axis) are above zero."""
    return eigenvalues > ZERO_VARIANCE * np.maximum(eigenvalues[..., -1:], 1.0)


@kernel
def _mark_boundary(blocks: Ints, theta: Floats, free: Floats, out: Flags) -> None:
    matrix = doubles_at(free, 0)
    for fit in range(len(theta)):
        for block in range(len(blocks)):
            size = blocks[block, SIZE]
            unpack(doubles_at(theta[fit], blocks[block, FIRST_PARAMETER]), size, 1.0, matrix)
            for i in range(size * size):
                matrix[i] = matrix[i] if math.isfinite(matrix[i]) else 0.0
            diagonalise(matrix, size, doubles_at(matrix, size * size))
            least = math.inf
            largest = 1.0
            for i in range(size):
                least = min(least, matrix[i * size + i])
                largest = max(largest, matrix[i * size + i])
            zero = 1e3 * SMALLEST_RATIO if blocks[block, LEVEL] < 0 else ZERO_VARIANCE * largest
            out[fit, block] = least <= zero


def on_boundary(blocks: Ints, theta: Floats) -> Flags:
    """Tell, as (fits, blocks), where a variance is zero or a covariance matrix is singular."""
    flags = np.empty((len(theta), len(blocks)), dtype=bool)
    _mark_boundary(blocks, np.ascontiguousarray(theta), np.empty(4 * theta.shape[1]), flags)
    return flags
