"""Interval arithmetic on replicates."""

import numpy as np
from scipy import special

from mlstats.arrays import Floats


def quantiles(replicates: Floats, shares: Floats) -> Floats:
    """The (R + 1) * share order statistics, interpolated on the normal scale.

    This is Davison and Hinkley's (1997) equation 5.8. NaN replicates are left out. A share
    beyond the first or last replicate has no such statistic, and gives NaN.
    """
    ordered = np.sort(replicates[~np.isnan(replicates)])
    count = len(ordered)
    if count == 0:
        return np.full(len(shares), np.nan)
    positions = special.ndtri(np.arange(1, count + 1) / (count + 1))
    inside = np.abs((count + 1) * (shares - 0.5)) <= (count - 1) / 2 + 1e-9
    return np.where(inside, np.interp(special.ndtri(shares), positions, ordered), np.nan)


def percentile_limits(replicates: Floats, level: float) -> Floats:
    """Lower and upper limits, as (2, quantities), from (replicates, quantities)."""
    shares = np.array([0.5 - level / 2, 0.5 + level / 2])
    return np.array([quantiles(column, shares) for column in replicates.T]).reshape(-1, 2).T
