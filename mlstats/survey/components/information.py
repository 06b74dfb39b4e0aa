"""The best mean under given variance components, and the expected information of those components.

A unit's precision c = 1'V⁻¹1 goes up Longford's recursion (A.8) with its first and second
derivatives in the variances. The information (A.4b) is half of minus the second derivative of
log|V| (A.9). Variances are those of the levels, lowest first, and then the pupils'.
"""

from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.compiled.jit import inlined, kernel
from mlstats.compiled.lanes import Pointer, doubles_at


class Ascent(NamedTuple):
    """What the recursion finds; each array starts with the axes (cells, fits)."""

    mean: Floats
    slopes: Floats  # of the mean's variance, which is their sum weighted by the variances
    information: Floats


@inlined
def _pass_up(own: Pointer, size: int, level: int, variance: float, curvature: Pointer) -> None:
    """Close a unit. `own` holds c, its derivatives and 1'V⁻¹y, and its parent's follow."""
    slots = 2 + size + size * size
    parent = doubles_at(own, slots)
    reciprocal = 1.0 / own[0]
    p = 1.0 / (reciprocal + variance)  # the precision of the unit's mean
    parent[0] += p
    parent[slots - 1] += p * own[slots - 1] * reciprocal
    for i in range(size):
        log_i = own[1 + i] * reciprocal
        spread_i = (i == level) - log_i * reciprocal  # the slope of 1 / p
        parent[1 + i] -= p * p * spread_i
        for j in range(size):
            log_j = own[1 + j] * reciprocal
            bend = own[1 + size + i * size + j] * reciprocal
            moved = p * spread_i * ((j == level) - log_j * reciprocal)
            bent = (2.0 * log_i * log_j - bend) * reciprocal
            curvature[i * size + j] += bend - log_i * log_j + p * (bent - moved)
            parent[1 + size + i * size + j] += p * p * (2.0 * moved - bent)
    for i in range(slots):
        own[i] = 0.0


@kernel
def _ascend(
    closes: Ints, weight: Floats, sums: Floats, variances: Floats, state: Floats, out: Floats
) -> None:
    """`closes` counts the levels whose units end with each cluster; `state` has slots for each level."""
    fits = variances.shape[1]
    size = variances.shape[2]
    slots = state.shape[3]
    for task in range(len(variances) * fits):
        cell = task // fits
        fit = task % fits
        lowest = doubles_at(state, task * size * slots)
        residual = 1.0 / variances[cell, fit, size - 1]
        for cluster in range(len(closes)):
            precision = weight[cell, cluster] * residual
            lowest[0] += precision
            lowest[size] -= precision * residual
            lowest[slots - 2] += 2.0 * precision * residual * residual
            lowest[slots - 1] += sums[cell, fit, cluster] * residual
            for level in range(closes[cluster]):
                own = doubles_at(lowest, level * slots)
                if own[0] > 0.0:
                    _pass_up(
                        own, size, level, variances[cell, fit, level], doubles_at(out, task * size * size)
                    )


def ascend(levels: list[Ints], weight: Floats, sums: Floats, variances: Floats) -> Ascent:
    """Run the recursion. `levels` give each cluster's unit, in order; a cluster may be empty.

    `weight` is (cells, clusters), `sums` (cells, fits, clusters) and `variances` (cells, fits, levels + 1).
    """
    size = len(levels) + 1
    closes = np.zeros(weight.shape[1], dtype=np.int64)
    if sums.shape != (len(weight), variances.shape[1], len(closes)) or variances.shape[::2] != (
        len(weight),
        size,
    ):
        raise ValueError("the totals and the variances do not match")  # the kernel does not check
    for unit in levels:
        closes[:-1] += unit[1:] != unit[:-1]
    closes[-1] = len(levels)
    state = np.zeros((*variances.shape, 2 + size + size * size))
    curvature = np.zeros((*variances.shape, size))
    weight, sums, variances = (np.require(each, float, ["C", "W"]) for each in (weight, sums, variances))
    _ascend(closes, weight, sums, variances, state, curvature)
    curvature[..., -1, -1] -= weight.sum(axis=1)[:, None] / variances[..., -1] ** 2
    top = state[:, :, -1]
    return Ascent(top[..., -1] / top[..., 0], -top[..., 1 : 1 + size] / top[..., :1] ** 2, -curvature / 2)
