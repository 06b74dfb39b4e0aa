"""Correlated level-1 errors as independent innovations.

Each error is regressed on the few before it that carry all that is known of it: the last in its series,
or the earlier responses of its row. What is left, over its SD, is its innovation. These coefficients form a
sparse triangular T, with T C T' = I for the errors' correlation matrix C.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.errors import InputError
from mlstats.model.structures.level_one import LevelOne

_MOST_PAIRS = 200_000_000


@dataclass(frozen=True)
class Whitening:
    """T, or T over the errors' SDs. Its methods take (..., rows) values."""

    windows: Ints  # (rows, width) the rows that each combines, ending with itself
    coefficients: Floats  # (rows, width); zero where a window is padded
    order: Ints  # of the rows, in which T is lower triangular

    def times(self, errors: Floats) -> Floats:
        """T e: the innovations of some errors."""
        terms = (
            errors[..., rows] * own for rows, own in zip(self.windows.T, self.coefficients.T, strict=True)
        )
        return np.asarray(sum(terms))

    def transposed_times(self, values: Floats) -> Floats:
        """T'v, for (vectors, rows) values."""
        windows = self.windows.ravel()
        rows = len(self.windows)
        products = [np.bincount(windows, (self.coefficients * own[:, None]).ravel(), rows) for own in values]
        return np.array(products, dtype=float).reshape(values.shape)

    def matrix(self) -> Any:
        """T as a sparse array."""
        from scipy import sparse

        rows, places = np.nonzero(self.coefficients)
        entries = (self.coefficients[rows, places], (rows, self.windows[rows, places]))
        return sparse.csr_array(entries, shape=(len(self.windows),) * 2)

    def solve(self, innovations: Floats, transposed: bool = False) -> Floats:
        """The (vectors, rows) errors that have these innovations; or the solution of T'x = v."""
        if self.windows.shape[1] == 1:
            return np.asarray(innovations / self.coefficients[:, 0])
        from scipy import sparse
        from scipy.sparse.linalg import spsolve_triangular

        count, width = self.windows.shape
        place = np.empty(count, dtype=np.int32)
        place[self.order] = np.arange(count)
        used = (self.windows != self.windows[:, -1:]) | (np.arange(width) == width - 1)
        used = used[self.order]
        pivots = self.coefficients[self.order, -1:]
        starts = np.concatenate([[0], np.cumsum(used.sum(axis=1))]).astype(np.int32)
        parts = (
            (self.coefficients[self.order] / pivots)[used],
            place[self.windows[self.order][used]],
            starts,
        )
        unit = sparse.csr_array(parts, shape=(count, count))
        given = innovations[:, self.order].T
        if transposed:
            solved = spsolve_triangular(unit.T, given, lower=False, unit_diagonal=True) / pivots
        else:
            solved = spsolve_triangular(unit, given / pivots, unit_diagonal=True)
        return np.ascontiguousarray(solved[place].T)


def _first_of_run(starts_run: Any) -> Ints:
    """For each position, the last one so far that is marked."""
    return np.maximum.accumulate(np.where(starts_run, np.arange(len(starts_run)), 0))


class Innovations:
    """The windows of a design's errors. Those with the same lags and responses share their coefficients."""

    def __init__(self, level_one: LevelOne, rows: int) -> None:
        series = level_one.series
        responses = level_one.responses
        self.names = responses.names if responses else ("",)
        zeros = np.zeros(rows, dtype=np.int64)
        which = responses.which if responses else zeros
        times = series.times if series else zeros
        self.groups = series.grouping.codes if series else responses.source if responses else np.arange(rows)
        self.order = np.lexsort([which, times, self.groups])

        # The process forgets whatever came before an occasion on which every response was seen.
        new_group = np.diff(self.groups[self.order], prepend=-1) != 0
        new_occasion = new_group | (np.diff(times[self.order], prepend=-1) != 0)
        occasion = np.cumsum(new_occasion) - 1
        complete = (np.bincount(occasion) == len(self.names))[occasion]
        last_complete = _first_of_run(new_occasion & complete)[np.maximum(_first_of_run(new_occasion) - 1, 0)]
        position = np.arange(rows)
        reach = position - np.maximum(last_complete, _first_of_run(new_group))
        width = int(reach.max()) + 1
        if rows * width**2 > _MOST_PAIRS:
            raise InputError(
                f"The errors of {rows:,} values each depend on up to {width - 1:,} others, which is too many "
                "to hold. Use fewer responses, or leave out one that is seldom observed."
            )
        back = np.arange(width - 1, -1, -1)
        used = back <= reach[:, None]
        self.windows = np.empty((rows, width), dtype=np.int64)
        self.windows[self.order] = self.order[position[:, None] - back * used]

        padded = (self.windows == position[:, None]) & (back > 0)
        keys = np.where(
            padded, -1, (times[:, None] - times[self.windows]) * len(self.names) + which[self.windows]
        )
        patterns, self._pattern = np.unique(keys, axis=0, return_inverse=True)
        lags, self._which = np.divmod(patterns, len(self.names))
        self._lags = np.abs(lags[:, :, None] - lags[:, None, :])
        self._used = (patterns >= 0)[:, :, None] & (patterns >= 0)[:, None, :]

    def coefficients(self, correlations: Any, phi: Any) -> Any:
        """Those of T, given the responses' correlation matrix and phi. They may be complex."""
        width = self.windows.shape[1]
        sign = -1.0 if np.real(phi) < 0 else 1.0
        decay = sign**self._lags * (sign * phi) ** self._lags
        between = correlations[self._which[:, :, None], self._which[:, None, :]]
        last = np.linalg.solve(np.where(self._used, between * decay, np.eye(width)), np.eye(width)[-1])
        return (last / np.sqrt(last[:, -1:]))[self._pattern]

    def at(self, correlations: Floats, phi: float) -> Whitening:
        """T itself."""
        return Whitening(self.windows, self.coefficients(correlations, phi), self.order)
