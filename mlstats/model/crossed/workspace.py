"""The arrays that the compiled likelihood reads and writes, and each level's root Λ within them."""

import math
from typing import NamedTuple

from mlstats.arrays import Floats, Ints
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import Pointer, doubles_at
from mlstats.compiled.matrices import diagonalise, unpack

_LEAST_ROOT = 1e-12
ROOT, ROOT_TRANSPOSED, INVERSE_TRANSPOSED, TOTAL = range(4)  # a level's matrices in `Workspace.matrices`


class Layout(NamedTuple):
    """Which effects and parameters each unit has."""

    first: Ints  # (units + 1,) its first effect
    level: Ints  # (units,)
    blocks: Ints  # (blocks, 4) the level, the first column there, the size, and the first parameter
    sizes: Ints  # (levels,) effects of a unit
    level_parameter: Ints  # (levels + 1,)
    entries: Ints  # (covariance parameters, 2) the row and column in the level's matrix


class Products(NamedTuple):
    """The data of some fits that differ only in their response. One response may serve them all."""

    random: Floats  # the blocks of Z'QZ
    mixed: Floats  # (effects, p) Z'QX
    fixed: Floats  # (p, p) X'QX
    responses: Floats  # (fits, effects + p + 1) Z'Qy, X'Qy and y'Qy


class Workspace(NamedTuple):
    """What an evaluation leaves behind."""

    matrices: Floats  # (4, levels, most effects²)
    factor: Floats  # of C, or after `TRACES` its inverse
    root: Floats  # (p + 1, p + 1) the Cholesky factor of [X y]'V⁻¹[X y]
    solved: Floats  # (effects, p + 1) after `EFFECTS`, Z'V⁻¹[X y] over the transpose of `root`
    variates: Floats  # (2, effects, covariance parameters); the first is each derivative of G times Z'Py
    free: Floats


@inlined
def zero(values: Pointer, count: int) -> None:
    """Set `count` doubles to zero."""
    for i in range(count):
        values[i] = 0.0


@inlined
def product(left: Pointer, right: Pointer, rows: int, inner: int, columns: int, out: Pointer) -> None:
    """Set `out` to the product of two small row-major matrices."""
    for a in range(rows):
        for b in range(columns):
            total = left[a * inner] * right[b]
            for c in range(1, inner):
                total += left[a * inner + c] * right[c * columns + b]
            out[a * columns + b] = total


@inlined
def level_matrix(matrices: Floats, kind: int, level: int) -> Pointer:
    """Point at one of a level's `Workspace.matrices`."""
    return doubles_at(matrices, (kind * matrices.shape[1] + level) * matrices.shape[2])


@subroutine
def set_roots(layout: Layout, point: Pointer, matrices: Floats, free: Pointer) -> None:
    """Fill each level's Λ, its transpose and its inverse transpose, at a point."""
    zero(doubles_at(matrices, 0), matrices.size)
    for block in range(len(layout.blocks)):
        level = layout.blocks[block, 0]
        first = layout.blocks[block, 1]
        size = layout.blocks[block, 2]
        vectors = doubles_at(free, size * size)
        stride = layout.sizes[level]
        unpack(doubles_at(point, layout.blocks[block, 3]), size, 1.0, free)
        diagonalise(free, size, vectors)
        for b in range(size):
            root = max(math.sqrt(max(free[b * size + b], 0.0)), _LEAST_ROOT)
            for a in range(size):
                entry = vectors[a * size + b]
                at = (first + a) * stride + first + b
                matrices[ROOT, level, at] = entry * root
                matrices[ROOT_TRANSPOSED, level, (first + b) * stride + first + a] = entry * root
                matrices[INVERSE_TRANSPOSED, level, at] = entry / root


@subroutine
def transform(
    layout: Layout, matrices: Floats, kind: int, values: Pointer, count: int, free: Pointer
) -> None:
    """Multiply each unit's rows of a matrix of `count` columns by one of its level's matrices."""
    for unit in range(len(layout.level)):
        matrix = level_matrix(matrices, kind, layout.level[unit])
        size = layout.first[unit + 1] - layout.first[unit]
        own = doubles_at(values, layout.first[unit] * count)
        if size == 1:
            multiple = matrix[0]
            for j in range(count):
                own[j] *= multiple
        else:
            product(matrix, own, size, size, count, free)
            for j in range(size * count):
                own[j] = free[j]
