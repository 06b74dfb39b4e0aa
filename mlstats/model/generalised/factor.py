"""The factor of the effects' precision: sparse columns, then a dense corner where crossed levels fill in."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from mlstats.arrays import Floats, Ints
from mlstats.errors import InputError
from mlstats.model.generalised import kernels

_DENSE_SHARE = 0.6  # the corner starts at the first column that is this full
_MOST_ELEMENTS = 100_000_000


@dataclass(frozen=True)
class Pattern:
    """Where the factor's elements lie; see `kernels`. Nested levels cause no fill, and have no corner."""

    size: int
    start: Ints
    below: Ints
    pairs: Ints  # (cells, entries, entries)
    pivots: Ints  # (size,)

    @property
    def sparse(self) -> int:
        """The number of columns before the corner."""
        return len(self.start) - 1

    @property
    def length(self) -> int:
        """The number of elements stored."""
        return len(self.below) + (self.size - self.sparse) ** 2

    def corner(self, values: Floats) -> Floats:
        """The corner of some storage, as LAPACK reads it."""
        dense = self.size - self.sparse
        return values[len(self.below) :].reshape(dense, dense).T


def find_pattern(columns: Ints, size: int, nested: bool) -> Pattern:
    """Find the fill that the (cells, entries) `columns` cause."""
    entries = columns.shape[1]
    cells = np.argsort(columns.ravel(), kind="stable") // max(entries, 1)
    ends = np.append(0, np.cumsum(np.bincount(columns.ravel(), minlength=size)))
    work = np.empty((2, size), dtype=np.int64)
    counts = np.zeros(size, dtype=np.int64)
    kernels.trace_fill(columns, cells, ends, work, counts, np.zeros(0, dtype=np.int64))
    sparse = size if nested else int(np.argmax(counts >= _DENSE_SHARE * np.arange(size, 0, -1)))
    start = np.append(0, np.cumsum(counts[:sparse]))
    dense = size - sparse
    if start[-1] + dense**2 > _MOST_ELEMENTS:
        raise InputError(
            f"The crossed levels tie {dense:,} effects to one another, which is too many to factor. Fit "
            "regions apart, or drop a random slope."
        )
    below = np.empty(start[-1], dtype=np.int64)
    kernels.trace_fill(columns, cells, ends, work, start[:-1].copy(), below)
    pairs = np.empty((len(columns), entries, entries), dtype=np.int64)
    kernels.locate_pairs(columns, start, below, size, pairs)
    return Pattern(
        size, start, below, pairs, np.append(start[:-1], start[-1] + (dense + 1) * np.arange(dense))
    )


class Factor:
    """L D L' in the sparse columns, and Cholesky's factor in the corner."""

    def __init__(self, pattern: Pattern, values: Floats) -> None:
        """Factor `values` in place."""
        self.pattern = pattern
        self.values = values
        self._corner = None
        kernels.eliminate(pattern.start, pattern.below, pattern.size, values)
        if pattern.sparse < pattern.size:
            self._corner = pattern.corner(values)
            if lapack.dpotrf(self._corner, lower=True, clean=False, overwrite_a=True)[1]:
                values[:] = np.nan

    def pivots(self) -> Floats:
        """D, whose product is the determinant."""
        pivots = self.values[self.pattern.pivots]
        if self._corner is not None:
            pivots[self.pattern.sparse :] **= 2
        return pivots

    def solve(self, vector: Floats) -> Floats:
        """The inverse times a vector."""
        pattern = self.pattern
        solution = vector.copy()
        kernels.substitute(pattern.start, pattern.below, self.values, solution, True)
        if self._corner is not None:
            solution[pattern.sparse :] = lapack.dpotrs(self._corner, solution[pattern.sparse :], lower=True)[
                0
            ]
        kernels.substitute(pattern.start, pattern.below, self.values, solution, False)
        return solution

    def reverse(self, multipliers: Floats, seeds: Floats | None = None) -> Floats:
        """The derivatives in the matrix of `multipliers @ log(pivots)`, which with ones are its inverse.

        `seeds` are the derivatives in the sparse factor of anything more. Those of the corner's multipliers
        are all alike.
        """
        pattern = self.pattern
        slopes = np.zeros(pattern.length) if seeds is None else seeds
        slopes[pattern.pivots] += multipliers / self.values[pattern.pivots]
        if self._corner is not None:
            pattern.corner(slopes)[:] = multipliers[-1] * lapack.dpotri(self._corner, lower=True)[0]
        kernels.reverse_elimination(pattern.start, pattern.below, pattern.size, self.values, slopes)
        return slopes
