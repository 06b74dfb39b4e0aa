"""Interval arithmetic on replicates, with the Monte Carlo error of each end.

The formulas are those of Davison and Hinkley (1997), chapter 5. Arrays have a column per quantity.
"""

from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray
from scipy import special

from mlstats.arrays import Flags, Floats

Interval = Literal["percentile", "normal", "basic", "bc", "bca", "studentised"]
INTERVALS = get_args(Interval)
_SIGNS = np.array([[-1.0], [1.0]])


class Limits(NamedTuple):
    """Intervals. A `reason` says why one is missing; a `caution`, why one needs care."""

    ends: Floats  # (2, quantities)
    mcse: Floats  # (2, quantities)
    reason: NDArray[np.object_]  # (quantities,) of text
    caution: NDArray[np.object_]

    def without(self, where: Flags | bool, reason: str) -> "Limits":
        """Withdraw some intervals, for a reason that replaces any earlier one."""
        return Limits(
            np.where(where, np.nan, self.ends),
            np.where(where, np.nan, self.mcse),
            np.where(where, reason, self.reason),
            np.where(where, "", self.caution),
        )

    def with_caution(self, where: Flags, caution: str) -> "Limits":
        """Flag some intervals, unless they are missing or flagged already."""
        plain = (self.reason == "") & (self.caution == "")
        return self._replace(caution=np.where(where & plain, caution, self.caution))


def plain_limits(ends: Floats, mcse: Floats) -> Limits:
    """Intervals with nothing to say about them."""
    blank = np.full(ends.shape[1], "", dtype=object)
    return Limits(ends, mcse, blank, blank)


def _beyond(count: int, shares: Floats) -> Flags:
    """Which columns have a share outside the first and last of `count` replicates."""
    return np.asarray((np.abs((count + 1) * (shares - 0.5)) > (count - 1) / 2 + 1e-9).any(axis=0))


def quantiles(ordered: Floats, shares: Floats) -> Floats:
    """The (R + 1) * share order statistics, interpolated on the normal scale (equation 5.8).

    A share beyond the first or last replicate gets that replicate.
    """
    count = len(ordered)
    ranks = np.clip((count + 1) * np.nan_to_num(shares, nan=0.5), 1, count)
    below = np.minimum(ranks.astype(np.int64), count - 1)
    low, high, wanted = (special.ndtri(rank / (count + 1)) for rank in (below, below + 1, ranks))
    first, second = (np.take_along_axis(ordered, below + step, axis=0) for step in (-1, 0))
    return np.asarray(first + (wanted - low) / (high - low) * (second - first))


def _order_limits(replicates: Floats, shares: Floats, variance: Floats) -> Limits:
    """Quantiles whose shares have the given variance per replicate.

    Their error is that of the share times the slope of the quantile function, which is measured
    on the normal scale over two such errors each way.
    """
    count = len(replicates)
    ordered = np.sort(replicates, axis=0)
    error = np.sqrt(variance.clip(0) / count)
    near = [np.clip(shares + sign * 2 * error, 1 / (count + 1), count / (count + 1)) for sign in (-1, 1)]
    slope = (quantiles(ordered, near[1]) - quantiles(ordered, near[0])) / np.diff(
        special.ndtri(near), axis=0
    )[0]
    return plain_limits(quantiles(ordered, shares), slope * error / _density(special.ndtri(shares)))


def _density(z: Floats) -> Floats:
    return np.asarray(np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi))


def _too_few(limits: Limits, count: int, level: float) -> Limits:
    return limits.without(_beyond(count, 0.5 + _SIGNS * level / 2), "too few replicates for this level")


def percentile(replicates: Floats, level: float) -> Limits:
    """The quantiles of the replicates."""
    shares = np.broadcast_to(0.5 + _SIGNS * level / 2, (2, replicates.shape[1]))
    return _too_few(_order_limits(replicates, shares, shares * (1 - shares)), len(replicates), level)


def normal(estimate: Floats, replicates: Floats, level: float) -> Limits:
    """The estimate less its bias, plus and minus z standard errors."""
    mean = replicates.mean(axis=0)
    spread = replicates.std(axis=0, ddof=1)
    z = _SIGNS * special.ndtri(0.5 + level / 2)
    centred = replicates - mean
    influence = z[:, None] * centred**2 / (2 * np.where(spread > 0, spread, 1.0)) - centred
    return plain_limits(2 * estimate - mean + z * spread, influence.std(axis=1) / np.sqrt(len(replicates)))


def studentised(estimate: Floats, std_error: Floats | float, pivots: Floats, level: float) -> Limits:
    """Invert the quantiles of (replicate - estimate) / its standard error."""
    inner = percentile(pivots, level)
    return inner._replace(ends=estimate - std_error * inner.ends[::-1], mcse=std_error * inner.mcse[::-1])


def basic(estimate: Floats, replicates: Floats, level: float) -> Limits:
    """The percentile interval, reflected about the estimate."""
    return studentised(estimate, 1.0, replicates - estimate, level)


def corrected(
    estimate: Floats, replicates: Floats, level: float, acceleration: Floats | float = 0.0
) -> Limits:
    """Efron's BCa interval, which is BC when the acceleration is zero."""
    tie = 1e-9 * replicates.std(axis=0)  # on the boundary, equal values differ by rounding
    below = (replicates < estimate - tie).mean(axis=0)
    bias = special.ndtri(below)
    shifted = bias + _SIGNS * special.ndtri(0.5 + level / 2)
    stretch = 1.0 / (1.0 - acceleration * shifted)
    z = bias + shifted * stretch
    # The share moves with the estimated bias, which comes from the same replicates as the quantile.
    shares = special.ndtr(z)
    slope = (1.0 + stretch**2) * _density(z) / _density(bias)
    both = np.minimum(shares, below) - shares * below
    variance = shares * (1 - shares) + slope**2 * below * (1 - below) - 2 * slope * both
    limits = _order_limits(replicates, shares, variance)
    extreme = _beyond(len(replicates), shares)
    limits = limits._replace(mcse=np.where(extreme, np.nan, limits.mcse))
    limits = limits.with_caution(extreme, "an end is the most extreme replicate, so draw more")
    collapsed = (
        _beyond(len(replicates), shares[:1]) & _beyond(len(replicates), shares[1:]) & (z[0] * z[1] > 0)
    )
    limits = limits.without(collapsed, "nearly all replicates lie on one side of the estimate")
    limits = limits.without((stretch <= 0).any(axis=0), "the acceleration is too large for this level")
    one_sided = (below == 0) | ~(replicates > estimate + tie).any(axis=0)
    limits = limits.without(one_sided, "all replicates lie on one side of the estimate")
    return _too_few(limits, len(replicates), level)
