"""The expected information of nested variance components, and the variance of the best mean.

A unit's precision c = 1'V⁻¹1 goes up Longford's recursion (A.8) with its first and second
derivatives in the variances. The information (A.4b) is half of minus the second derivative of
log|V| (A.9). Variances are those of the levels, lowest first, and then the pupils'.
"""

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.compiled.jit import inlined, kernel
from mlstats.compiled.lanes import Pointer, doubles_at


@inlined
def _pass_up(own: Pointer, size: int, level: int, variance: float, curvature: Pointer) -> None:
    """Close a unit: `own` holds c and its derivatives, and its parent's follow. Its mean has precision p."""
    slots = 1 + size + size * size
    parent, reciprocal = doubles_at(own, slots), 1.0 / own[0]
    p = 1.0 / (reciprocal + variance)
    parent[0] += p
    for i in range(size):
        log_i = own[1 + i] * reciprocal
        spread_i = (i == level) - log_i * reciprocal  # the slope of 1 / p
        parent[1 + i] -= p * p * spread_i
        for j in range(size):
            log_j, bend = own[1 + j] * reciprocal, own[1 + size + i * size + j] * reciprocal
            moved = p * spread_i * ((j == level) - log_j * reciprocal)
            bent = (2.0 * log_i * log_j - bend) * reciprocal
            curvature[i * size + j] += bend - log_i * log_j + p * (bent - moved)
            parent[1 + size + i * size + j] += p * p * (2.0 * moved - bent)
    for i in range(slots):
        own[i] = 0.0


@kernel
def _ascend(weight: Floats, closes: Ints, variances: Floats, state: Floats, curvature: Floats) -> None:
    """`closes` counts the levels whose units end with each cluster; `state` is (fits, levels + 1, slots)."""
    size, slots = variances.shape[1], state.shape[2]
    for fit in range(len(variances)):
        lowest, residual = doubles_at(state, fit * size * slots), 1.0 / variances[fit, size - 1]
        for cluster in range(len(weight)):
            precision = weight[cluster] * residual
            lowest[0] += precision
            lowest[size] -= precision * residual
            lowest[slots - 1] += 2.0 * precision * residual * residual
            for level in range(closes[cluster]):
                own = doubles_at(lowest, level * slots)
                _pass_up(own, size, level, variances[fit, level], doubles_at(curvature, fit * size * size))


def expected_information(levels: list[Ints], weight: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """For each row of `variances`: their information, and the slopes in them of the best mean's variance.

    `levels` give each cluster's unit, in order, and `weight` its total weight.
    """
    fits, size = variances.shape
    closes = np.zeros(len(weight), dtype=np.int64)
    for unit in levels:
        closes[:-1] += unit[1:] != unit[:-1]
    closes[-1] = len(levels)
    state, curvature = np.zeros((fits, size, 1 + size + size * size)), np.zeros((fits, size, size))
    _ascend(np.require(weight, float, ["C", "W"]), closes, np.ascontiguousarray(variances), state, curvature)
    curvature[:, -1, -1] -= weight.sum() / variances[:, -1] ** 2
    return -curvature / 2, -state[:, -1, 1 : 1 + size] / state[:, -1, :1] ** 2


def mean_variance(levels: list[Ints], weight: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The variance of the best linear mean for each row of `variances`, and its slopes in them."""
    slopes = expected_information(levels, weight, variances)[1]
    return (slopes * variances).sum(axis=1), slopes  # it is homogeneous of degree one
