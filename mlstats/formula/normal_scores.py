"""`normal_scores(x)`: replace values by the normal quantiles of their ranks."""

import numpy as np
from scipy import special

from mlstats.arrays import Floats
from mlstats.formula.call import Call, Value


def _scores(values: Floats) -> Floats:
    """The distinct values and their scores, Φ⁻¹((rank - ½) / n). Ties share their mean rank."""
    distinct, counts = np.unique(values, return_counts=True)
    return np.array([distinct, special.ndtri((np.cumsum(counts) - counts / 2) / len(values))])


def normal_scores(call: Call) -> Value:
    """A new value between two fitted ones is interpolated; one beyond them all gets the nearest's score."""
    values = call.on.numbers(call.arguments("x")["x"])
    distinct, scores = call.learn("scores", values, _scores)
    if len(distinct) < 2:
        raise call.error("the column is constant")
    return np.where(np.isfinite(values), np.interp(values, distinct, scores), np.nan)
