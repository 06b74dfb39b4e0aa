"""Adjust a family of tests and intervals for its size."""

from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from scipy import special

from mlstats.arrays import Floats, Ints
from mlstats.options import AnyCase

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline

Adjustment = Annotated[Literal["tukey", "holm", "benjamini-hochberg", "bh", "bonferroni", "none"], AnyCase()]
_WIDEST = 50.0  # a range of normal values beyond which its tail is below 1e-270
_NODES = 400


def benjamini_hochberg(p: Floats, family: Ints) -> Floats:
    """Adjust p-values so as to control the false discovery rate within each family."""
    adjusted = np.full(len(p), np.nan)
    tested = np.flatnonzero(~np.isnan(p))
    order = tested[np.lexsort([-p[tested], family[tested]])]
    for rows in np.split(order, np.flatnonzero(np.diff(family[order])) + 1):
        adjusted[rows] = np.minimum.accumulate(p[rows] * len(rows) / np.arange(len(rows), 0, -1))
    return adjusted


def holm(p: Floats) -> Floats:
    """Adjust p-values so as to control the chance of any false rejection."""
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return adjusted.clip(max=1.0)


@lru_cache(maxsize=8)
def _log_range_tail(means: int) -> "CubicSpline":
    """The log of the chance that the range of some normal values exceeds a width."""
    from scipy.interpolate import CubicSpline

    widths = np.linspace(0, _WIDEST, 1001)[:, None]
    largest = widths / 2 + np.linspace(-9, 9, 181)
    below = special.ndtr(largest)
    with np.errstate(divide="ignore"):
        some_beyond = -np.expm1((means - 1) * np.log1p(-special.ndtr(largest - widths) / below))
    density = means * np.exp(-(largest**2) / 2) / np.sqrt(2 * np.pi) * below ** (means - 1)
    return CubicSpline(widths[:, 0], np.log(np.trapezoid(density * some_beyond, largest)))


class StudentisedRange:
    """Tukey's distribution, for many df at once. SciPy's takes a tenth of a second for each quantile."""

    def __init__(self, means: int, df: Floats) -> None:
        half = np.minimum(df, 1e10)[:, None] / 2
        low = np.log((special.gammaincinv(half, 1e-17) / half).clip(1e-60))
        high = np.log(special.gammainccinv(half, 1e-17) / half)
        logs = low + (high - low) * np.linspace(0, 1, _NODES)  # of the estimated variance
        weights = np.exp(half * (logs - np.expm1(logs)))
        self._sds = np.exp(logs / 2)
        self._weights = weights / weights.sum(axis=1, keepdims=True)
        self._log_tail = _log_range_tail(means)

    def tail(self, ranges: Floats) -> Floats:
        """The chance of exceeding each."""
        tails = np.exp(self._log_tail((ranges[:, None] * self._sds).clip(max=_WIDEST)))
        return np.asarray((tails * self._weights).sum(axis=1).clip(max=1.0))

    def quantile(self, level: float) -> Floats:
        """By bisection of the logarithm."""
        middle = np.zeros(len(self._sds))
        step = 16.0
        for _ in range(40):
            middle += np.where(self.tail(np.exp(middle)) > 1 - level, step, -step)
            step /= 2
        return np.exp(middle)


def adjusted(statistics: Floats, df: Floats, adjust: str, means: int, level: float) -> tuple[Floats, Floats]:
    """The p-values of one family's t statistics, and the multiples of their SEs that give intervals.

    Holm's and Benjamini and Hochberg's methods have no intervals, and get Bonferroni's.
    """
    count = len(statistics)
    if adjust == "tukey" and count > 1:
        distribution = StudentisedRange(means, df)
        return distribution.tail(np.abs(statistics) * 2**0.5), distribution.quantile(level) / 2**0.5
    p = 2 * special.stdtr(df, -np.abs(statistics))
    if adjust == "holm":
        p = holm(p)
    elif adjust == "bonferroni":
        p = (p * count).clip(max=1.0)
    elif adjust in ("benjamini-hochberg", "bh"):
        p = benjamini_hochberg(p, np.zeros(count, dtype=np.int64))
    return p, -special.stdtrit(df, (1 - level) / 2 / (1 if adjust == "none" else count))
