"""Intervals and tests from estimates, standard errors and degrees of freedom."""

import numpy as np
from scipy.special import stdtr, stdtrit

from mlstats.arrays import Floats, Ints


def margin(error: Floats, df: Floats, level: float) -> Floats:
    """Half the width of a t interval; it is normal where there are no df."""
    return np.asarray(stdtrit(np.where(np.isnan(df), np.inf, df), 0.5 + level / 2) * error)


def p_values(estimate: Floats, error: Floats, df: Floats) -> Floats:
    """Two-sided t tests; there is none without a standard error above zero."""
    return np.asarray(2 * stdtr(df, -np.abs(estimate) / np.where(error > 0, error, np.nan)))


def benjamini_hochberg(p: Floats, family: Ints) -> Floats:
    """Adjust p-values so as to control the false discovery rate within each family."""
    adjusted, tested = np.full(len(p), np.nan), np.flatnonzero(~np.isnan(p))
    order = tested[np.lexsort([-p[tested], family[tested]])]
    for rows in np.split(order, np.flatnonzero(np.diff(family[order])) + 1):
        adjusted[rows] = np.minimum.accumulate(p[rows] * len(rows) / np.arange(len(rows), 0, -1))
    return adjusted
