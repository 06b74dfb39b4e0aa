"""Centre and orthonormalise columns, so that offsets and units of measurement cost no digits."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from mlstats.arrays import Floats

_COLLINEAR = 1e-7  # share of a centred column's length left by the earlier ones, as in R
_ROUNDING = 1e-14  # share of its uncentred length that is rounding error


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
        matrix[:1] -= self.centre @ self.rotation
        return matrix

    def apply(self, values: Floats) -> Floats:
        """Express rows of the kept columns in the new ones."""
        return np.asarray(self.rotation.T @ (values - self.centre).T).T


def _triangle(values: Floats) -> Floats:
    return np.triu(lapack.dgeqrf(values, overwrite_a=True)[0][: values.shape[1]])


def orthonormal_basis(values: Floats, counted: Floats | None = None) -> Basis:
    """Find a basis, leaving out each column that the earlier ones explain.

    Rows where `counted` is zero take no part.
    """
    if counted is not None and not counted.all():
        values = values[counted > 0]
    rows, columns = values.shape
    centre = np.zeros(columns)
    if columns == 0:
        return Basis([], centre, np.zeros((0, 0)))
    if (values[:, 0] == 1.0).all():
        if columns == 1:
            return Basis([0], centre, np.ones((1, 1)))
        centre[1:] = values[:, 1:].mean(axis=0)
    centred = np.subtract(values, centre, order="F")
    gram = centred.T @ centred
    root, failed = lapack.dpotrf(gram)
    if not failed and (root.diagonal() ** 2 > 1e-4 * gram.diagonal() + 1e-20 * rows * centre**2).all():
        return Basis(list(range(columns)), centre, lapack.dtrtri(root)[0] * rows**0.5)  # far from collinear
    full = _triangle(centred)
    lengths = np.linalg.norm(full, axis=0)
    least = _COLLINEAR * lengths + _ROUNDING * np.abs(centre) * np.sqrt(rows)
    kept, triangle = list(range(columns)), full
    while kept:
        pivots = np.zeros(len(kept))
        pivots[: len(triangle)] = np.abs(np.diag(triangle))
        weak = np.flatnonzero(pivots <= least[kept])
        if not len(weak):
            triangle *= np.sign(np.diag(triangle))[:, None]
            return Basis(kept, centre[kept], lapack.dtrtri(triangle)[0] * np.sqrt(rows))
        del kept[weak[0]]
        triangle = _triangle(np.asfortranarray(full[:, kept])) if kept else triangle
    return Basis([], np.zeros(0), np.zeros((0, 0)))
