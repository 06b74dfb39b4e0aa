"""Centre and orthonormalise columns, so that offsets and units of measurement cost no digits."""

import math
from dataclasses import dataclass

import numpy as np

from mlstats.arrays import Floats
from mlstats.compiled.columns import centred_dot, is_intercept
from mlstats.compiled.jit import kernel
from mlstats.compiled.lanes import doubles_at
from mlstats.compiled.matrices import cholesky, solve_lower

_COLLINEAR = 1e-7  # share of a centred column's length left by the earlier ones, as in R
_ROUNDING = 1e-14  # share of its uncentred length that is rounding error
_FEW_COLUMNS = 16  # beyond these, BLAS repays its start
_CACHED_ROWS = 512  # taken at a time, so that each column is fetched from memory once


@dataclass(frozen=True)
class Basis:
    """`(values[:, kept] - centre) @ rotation` has orthogonal columns of mean square 1."""

    kept: list[int]
    centre: Floats  # zero unless the first column is the intercept
    rotation: Floats

    @property
    def to_user(self) -> Floats:
        """The matrix that takes coefficients of the new columns to those of the kept ones."""
        matrix = self.rotation.copy()
        if len(self.kept) > 1:  # one column alone is not centred
            matrix[0] -= self.centre.dot(self.rotation)
        return matrix

    def apply(self, values: Floats) -> Floats:
        """Express rows of the kept columns in the new ones."""
        if values.shape[1] != len(self.kept):  # the kernel does not check
            raise ValueError(f"expected {len(self.kept)} columns, got {values.shape[1]}")
        if len(self.kept) > _FEW_COLUMNS:
            return np.asarray(self.rotation.T @ (values - self.centre).T).T
        out = np.zeros(values.shape[::-1])
        _rotate(np.ascontiguousarray(values.T, np.float64), self.centre, self.rotation, out)
        return out.T


@kernel
def _rotate(columns: Floats, centre: Floats, rotation: Floats, out: Floats) -> None:
    size, rows = columns.shape
    for start in range(0, rows, _CACHED_ROWS):
        for i in range(size):
            source = doubles_at(columns[i], start)
            mean = centre[i]
            for j in range(size):
                target = doubles_at(out[j], start)
                multiple = rotation[i, j]
                for row in range(min(rows - start, _CACHED_ROWS) if multiple else 0):
                    target[row] += (source[row] - mean) * multiple


@kernel
def _find_basis(columns: Floats, centre: Floats, gram: Floats, rotation: Floats) -> bool:
    """From zeros, fill in `centre`; and `rotation` too, if the (columns, rows) are far from collinear."""
    size, rows = columns.shape
    first = doubles_at(columns, 0)
    if size > 1 and is_intercept(first, rows):
        for i in range(1, size):
            centre[i] = centred_dot(first, 0.0, doubles_at(columns[i], 0), 0.0, rows) / rows
    for start in range(0, rows, _CACHED_ROWS):
        for i in range(size):
            for j in range(i + 1):
                left, right = doubles_at(columns[i], start), doubles_at(columns[j], start)
                gram[i, j] += centred_dot(left, centre[i], right, centre[j], min(rows - start, _CACHED_ROWS))
    factor = doubles_at(gram, 0)
    if not cholesky(factor, size, 1e-4):
        return False
    for i in range(size):
        if not gram[i, i] ** 2 > 1e-20 * rows * centre[i] ** 2:
            return False
        rotation[i, i] = math.sqrt(rows)
        solve_lower(factor, size, doubles_at(rotation[i], 0))
    return True


def orthonormal_basis(values: Floats, counted: Floats | None = None) -> Basis:
    """Find a basis, leaving out each column that the earlier ones explain.

    Rows where `counted` is zero take no part.
    """
    if counted is not None and not counted.all():
        values = values[counted > 0]
    size = values.shape[1]
    centre, rotation = np.zeros(size), np.zeros((size, size))
    if _find_basis(np.ascontiguousarray(values.T, np.float64), centre, np.zeros((size, size)), rotation):
        return Basis(list(range(size)), centre, rotation)
    return _without_collinear(values - centre, centre)


def _triangle(values: Floats) -> Floats:
    return np.asarray(np.linalg.qr(values, mode="r"))


def _without_collinear(centred: Floats, centre: Floats) -> Basis:
    """The basis by Householder's QR, which loses half as many digits."""
    rows, columns = centred.shape
    full = _triangle(centred)
    lengths = np.linalg.norm(full, axis=0)
    least = _COLLINEAR * lengths + _ROUNDING * np.abs(centre) * np.sqrt(rows)
    kept = list(range(columns))
    triangle = full
    while kept:
        pivots = np.zeros(len(kept))
        pivots[: len(triangle)] = np.abs(np.diag(triangle))
        weak = np.flatnonzero(pivots <= least[kept])
        if not len(weak):
            triangle *= np.sign(np.diag(triangle))[:, None]
            return Basis(kept, centre[kept], np.linalg.inv(triangle) * np.sqrt(rows))
        del kept[weak[0]]
        triangle = _triangle(full[:, kept]) if kept else triangle
    return Basis([], np.zeros(0), np.zeros((0, 0)))
