"""One step of each of many searches: judge the trial, and propose the next.

Steps use the average information with a secant correction, and stay in the cone of covariance matrices. The
constrained step itself is the nested solver's.
"""

import math
from typing import NamedTuple

from mlstats.arrays import Flags, Floats, Ints
from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.lanes import Pointer, doubles_at
from mlstats.compiled.matrices import copy
from mlstats.model.crossed.records import (
    DEVIANCE,
    INFORMATION,
    LOG_DETERMINANT,
    POINT,
    QUADRATIC,
    SCALE,
    SCORE,
    SQUARES,
    TRACE,
    VECTORS,
)
from mlstats.model.nested.step import correct_curvature, propose

_LONGEST_STEP = 1.5  # in a parameter of level 1


class Searches(NamedTuple):
    """The state of each search."""

    active: Flags
    converged: Flags
    damping: Floats
    predicted: Floats  # the fall expected of the trial; infinite before the first
    hessian: Floats  # (fits, k * k)
    free: Floats  # 6 k² + 12 k


@kernel
def profile_scale(records: Floats, active: Flags, k: int, residual_df: float, profiled: bool) -> None:
    """Complete some records with the best scale, and the deviance and its derivatives there."""
    for fit in range(len(records)):
        if not active[fit]:
            continue
        record = doubles_at(records, fit * records.shape[1])
        vectors = doubles_at(record, VECTORS)
        quadratic = doubles_at(vectors, QUADRATIC * k)
        information = doubles_at(vectors, INFORMATION * k)
        squares = record[SQUARES]
        record[SCALE] = scale = squares / residual_df if profiled else 1.0
        deviance = record[LOG_DETERMINANT] + residual_df * math.log(2.0 * math.pi * scale) + squares / scale
        record[DEVIANCE] = deviance if math.isfinite(deviance) else math.inf
        for i in range(k):
            vectors[SCORE * k + i] = vectors[TRACE * k + i] - quadratic[i] / scale
            for j in range(k):
                shared = quadratic[i] * quadratic[j] / squares if profiled else 0.0
                information[i * k + j] = (information[i * k + j] - shared) / scale


@subroutine
def _update_hessian(
    k: int, old: Pointer, new: Pointer, secant: bool, hessian: Pointer, free: Pointer
) -> None:
    """Take the new point's average information, corrected by the change in the score."""
    before = doubles_at(old, INFORMATION * k)
    after = doubles_at(new, INFORMATION * k)
    copy(after, hessian, k * k)
    if not secant:
        return
    for i in range(k):
        free[i] = new[POINT * k + i] - old[POINT * k + i]
    for i in range(k):
        free[k + i] = new[SCORE * k + i] - old[SCORE * k + i]
        for j in range(k):
            free[k + i] -= 0.5 * (before[i * k + j] + after[i * k + j]) * free[j]
    correct_curvature(k, hessian, free)


@subroutine
def _next_point(
    blocks: Ints,
    k: int,
    bounded: int,
    best: Pointer,
    hessian: Pointer,
    damping: float,
    out: Pointer,
    free: Pointer,
) -> float:
    """Propose a point, and return the fall that it predicts.

    A parameter of level 1 is free, but passes for a variance whose zero is the longest step away.
    """
    copy(best, free, 3 * k)
    for i in range(bounded, k):
        free[POINT * k + i] = _LONGEST_STEP
        free[TRACE * k + i] = math.sqrt(max(hessian[i * k + i], 1e-6))
    predicted = propose(blocks, k, free, hessian, damping, out, doubles_at(free, 3 * k))
    longest = _LONGEST_STEP
    for i in range(k):
        out[i] -= free[i]
        if i >= bounded:
            longest = max(longest, out[i])
    share = _LONGEST_STEP / longest
    for i in range(k):
        out[i] = best[i] + share * out[i]
    return predicted * share


@kernel
def advance(
    blocks: Ints,
    k: int,
    bounded: int,
    rows: int,
    tolerance: float,
    state: Searches,
    trials: Floats,
    best: Floats,
) -> int:
    """Keep each trial that lowered the deviance, and set the next. Return how many searches go on.

    The first `bounded` parameters are variances and covariances.
    """
    width = trials.shape[1]
    going = 0
    free = doubles_at(state.free, 0)
    for fit in range(len(trials)):
        if not state.active[fit]:
            continue
        trial = doubles_at(trials, fit * width)
        kept = doubles_at(best, fit * width)
        new, old = doubles_at(trial, VECTORS), doubles_at(kept, VECTORS)
        hessian = doubles_at(state.hessian, fit * k * k)
        damping = state.damping[fit]
        before = state.predicted[fit]
        first = math.isinf(before)
        rounding = 100.0  # grows with the variance ratios
        for i in range(bounded):
            rounding += 10.0 * abs(new[i])
        fall = kept[DEVIANCE] - trial[DEVIANCE] + min(1e-15 * rounding, 1e-8) * rows
        if first or fall >= 0.0:
            _update_hessian(k, old, new, before < 0.1, hessian, free)
            copy(trial, kept, width)
            if first or fall > 0.25 * before:
                damping = 0.25 * damping if damping > 0.1 else 0.0
            else:
                damping = max(2.0 * damping, 0.1)
        else:
            damping = max(4.0 * damping, 0.5)
        if math.isinf(kept[DEVIANCE]):
            state.active[fit] = False
            continue
        state.damping[fit] = damping
        state.predicted[fit] = _next_point(blocks, k, bounded, old, hessian, damping, new, free)
        remaining = abs(state.predicted[fit]) * (1.0 + damping)
        state.converged[fit] = remaining < max(tolerance, 1e-6)
        stalled = damping > 1e6 or 0.9 * abs(before) < remaining < 1e-8
        state.active[fit] = remaining >= tolerance and not stalled
        going += state.active[fit]
    return going
