"""The record of one evaluation of the deviance, which kernels see as a row of doubles."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlstats.arrays import Floats

Records = NDArray[np.void]

# A record has these numbers, then these vectors of k, then the information, coefficients and their inverse.
DEVIANCE, SCALE, LOG_DETERMINANT, SQUARES, VECTORS = range(5)
POINT, SCORE, TRACE, QUADRATIC, INFORMATION = range(5)


@lru_cache(maxsize=64)
def _record_type(k: int, p: int) -> np.dtype[Any]:
    shapes = {
        "deviance": (),
        "scale": (),  # of V; at its best, or 1 where level-1 variances are known
        "log_determinant": (),  # of V, and under REML of X'V⁻¹X
        "squares": (),  # y'Py
        "point": (k,),  # the blocks' lower triangles relative to the scale, then the parameters of level 1
        "score": (k,),
        "trace": (k,),  # the derivative of `log_determinant`
        "quadratic": (k,),  # minus that of `squares`
        "information": (k, k),  # the average information; F'PF until the scale is profiled out
        "coefficients": (p,),
        "inverse": (p, p),  # their covariance, relative to the scale
    }
    return np.dtype([(name, np.float64, shape) for name, shape in shapes.items()])


def new_records(points: Floats, p: int) -> Records:
    """A record to fill in for each of the (fits, k) points."""
    records = np.zeros(len(points), dtype=_record_type(points.shape[1], p))
    records["point"] = points
    return records


def as_doubles(records: Records) -> Floats:
    """The same memory, as (fits, numbers)."""
    return records.view(np.float64).reshape(len(records), -1)
