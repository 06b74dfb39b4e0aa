"""A sparse Cholesky factor L, solves with it, and the entries of (L L')⁻¹ where L has its own.

All work in place. Narrow supernodes, such as pupils, take plain loops; wide ones go to BLAS.
"""

import math

import numpy as np

from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import Pointer, doubles_at
from mlstats.compiled.pointers import pointer_maker, wholes_at
from mlstats.model.crossed.blas import (
    LEFT,
    LOWER,
    PLAIN,
    RIGHT,
    TRANSPOSED,
    dgemm,
    dpotrf,
    dpotri,
    dsymm,
    dsyrk,
    dtrsm,
)
from mlstats.model.crossed.supernodes import WIDE, Supernodes

_places_at = pointer_maker(np.int32)


@inlined
def _shape(columns: Pointer, starts: Pointer, node: int) -> tuple[int, int, int]:
    """A supernode's columns, its rows below them, and all its rows."""
    width = columns[node + 1] - columns[node]
    below = starts[node + 1] - starts[node]
    return width, below, width + below


@subroutine
def factorise(nodes: Supernodes, values: Pointer, free: Pointer) -> float:
    """Overwrite a matrix with its factor. Return its log determinant, or NaN if it is not positive."""
    columns, starts = wholes_at(nodes.columns, 0), wholes_at(nodes.starts, 0)
    log_determinant = 0.0
    for node in range(len(nodes.columns) - 1):
        width, below, height = _shape(columns, starts, node)
        panel = doubles_at(values, nodes.panels[node])
        column_at = wholes_at(nodes.column_at, starts[node])
        places_at = wholes_at(nodes.places_at, starts[node])
        if width < WIDE:
            for c in range(width):
                column = doubles_at(panel, c * height)
                log_determinant += math.log(column[c])
                shrink = 1.0 / math.sqrt(column[c])
                for i in range(c, height):
                    column[i] *= shrink
                for k in range(c + 1, width):
                    for i in range(k, height):
                        panel[k * height + i] -= column[k] * column[i]
                lower = doubles_at(column, width)
                for k in range(below):
                    target = doubles_at(values, column_at[k])
                    places = _places_at(nodes.places, places_at[k])
                    multiple = lower[k]
                    for i in range(k, below):
                        target[places[i]] -= multiple * lower[i]
            continue
        if dpotrf((LOWER, width, panel, height, 0)):
            return math.nan
        for c in range(width):
            log_determinant += 2.0 * math.log(panel[c * height + c])
        if below:
            lower = doubles_at(panel, width)
            dtrsm((RIGHT, LOWER, TRANSPOSED, PLAIN, below, width, 1.0, panel, height, lower, height))
            dsyrk((LOWER, PLAIN, below, width, 1.0, lower, height, 0.0, free, below))
            for k in range(below):
                target = doubles_at(values, column_at[k])
                places = _places_at(nodes.places, places_at[k])
                for i in range(k, below):
                    target[places[i]] -= free[k * below + i]
    return log_determinant


@subroutine
def solve_forward(nodes: Supernodes, values: Pointer, matrix: Pointer, count: int, free: Pointer) -> None:
    """Overwrite a row-major matrix of `count` columns with L⁻¹ times it."""
    columns, starts = wholes_at(nodes.columns, 0), wholes_at(nodes.starts, 0)
    for node in range(len(nodes.columns) - 1):
        width, below, height = _shape(columns, starts, node)
        panel = doubles_at(values, nodes.panels[node])
        rows = wholes_at(nodes.rows, starts[node])
        own = doubles_at(matrix, columns[node] * count)
        if width < WIDE:
            for c in range(width):
                column, solved = doubles_at(panel, c * height), doubles_at(own, c * count)
                shrink = 1.0 / column[c]
                for j in range(count):
                    solved[j] *= shrink
                for i in range(c + 1, height):
                    target = doubles_at(matrix, (columns[node] + i if i < width else rows[i - width]) * count)
                    multiple = column[i]
                    for j in range(count):
                        target[j] -= multiple * solved[j]
            continue
        dtrsm((RIGHT, LOWER, TRANSPOSED, PLAIN, count, width, 1.0, panel, height, own, count))
        if below:
            lower = doubles_at(panel, width)
            dgemm((PLAIN, TRANSPOSED, count, below, width, 1.0, own, count, lower, height, 0.0, free, count))
            for i in range(below):
                for j in range(count):
                    matrix[rows[i] * count + j] -= free[i * count + j]


@subroutine
def solve_backward(nodes: Supernodes, values: Pointer, matrix: Pointer, count: int, free: Pointer) -> None:
    """Overwrite a row-major matrix of `count` columns with the transpose of L⁻¹ times it."""
    columns, starts = wholes_at(nodes.columns, 0), wholes_at(nodes.starts, 0)
    for node in range(len(nodes.columns) - 2, -1, -1):
        width, below, height = _shape(columns, starts, node)
        panel = doubles_at(values, nodes.panels[node])
        rows = wholes_at(nodes.rows, starts[node])
        own = doubles_at(matrix, columns[node] * count)
        if width < WIDE:
            for c in range(width - 1, -1, -1):
                column, solved = doubles_at(panel, c * height), doubles_at(own, c * count)
                for i in range(c + 1, height):
                    source = doubles_at(matrix, (columns[node] + i if i < width else rows[i - width]) * count)
                    multiple = column[i]
                    for j in range(count):
                        solved[j] -= multiple * source[j]
                shrink = 1.0 / column[c]
                for j in range(count):
                    solved[j] *= shrink
            continue
        if below:
            for i in range(below):
                for j in range(count):
                    free[i * count + j] = matrix[rows[i] * count + j]
            lower = doubles_at(panel, width)
            dgemm((PLAIN, PLAIN, count, width, below, -1.0, free, count, lower, height, 1.0, own, count))
        dtrsm((RIGHT, LOWER, PLAIN, PLAIN, count, width, 1.0, panel, height, own, count))


@subroutine
def invert(nodes: Supernodes, values: Pointer, free: Pointer) -> None:
    """Overwrite the factor with the inverse S of L L', by Takahashi's recurrence from the last column back.

    With Y = L₂₁ L₁₁⁻¹, a supernode has S₂₁ = -S₂₂ Y and S₁₁ = (L₁₁ L₁₁')⁻¹ - Y' S₂₁.
    """
    columns, starts = wholes_at(nodes.columns, 0), wholes_at(nodes.starts, 0)
    for node in range(len(nodes.columns) - 2, -1, -1):
        width, below, height = _shape(columns, starts, node)
        panel = doubles_at(values, nodes.panels[node])
        column_at = wholes_at(nodes.column_at, starts[node])
        places_at = wholes_at(nodes.places_at, starts[node])
        if width < WIDE:
            for c in range(width - 1, -1, -1):
                column = doubles_at(panel, c * height)
                shrink = 1.0 / column[c]
                for i in range(c + 1, height):
                    free[i] = column[i] * shrink
                    column[i] = 0.0
                for k in range(c + 1, width):
                    column[k] -= panel[k * height + k] * free[k]
                    for i in range(k + 1, height):
                        column[i] -= panel[k * height + i] * free[k]
                        column[k] -= panel[k * height + i] * free[i]
                lower, ratios = doubles_at(column, width), doubles_at(free, width)
                for k in range(below):
                    source = doubles_at(values, column_at[k])
                    places = _places_at(nodes.places, places_at[k])
                    multiple = ratios[k]
                    total = source[places[k]] * multiple
                    for i in range(k + 1, below):
                        entry = source[places[i]]
                        lower[i] -= entry * multiple
                        total += entry * ratios[i]
                    lower[k] -= total
                total = shrink * shrink
                for i in range(c + 1, height):
                    total -= free[i] * column[i]
                column[c] = total
            continue
        if not below:
            dpotri((LOWER, width, panel, height, 0))
            continue
        lower, ratios = doubles_at(panel, width), doubles_at(free, below * below)
        for c in range(width):
            for i in range(below):
                ratios[c * below + i] = lower[c * height + i]
        dtrsm((RIGHT, LOWER, PLAIN, PLAIN, below, width, 1.0, panel, height, ratios, below))
        for k in range(below):
            source = doubles_at(values, column_at[k])
            places = _places_at(nodes.places, places_at[k])
            for i in range(k, below):
                free[k * below + i] = source[places[i]]
        dsymm((LEFT, LOWER, below, width, -1.0, free, below, ratios, below, 0.0, lower, height))
        dpotri((LOWER, width, panel, height, 0))
        dgemm(
            (TRANSPOSED, PLAIN, width, width, below, -1.0, ratios, below, lower, height, 1.0, panel, height)
        )
