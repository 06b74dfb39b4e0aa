"""The compiled search: many fits of one model, eight at a time.

Each lane holds one fit, and takes the next as soon as it finishes. Steps use the average
information with a secant correction, and are damped when the deviance does not fall.
"""

import math
from typing import NamedTuple

from mlstats.arrays import Floats, Ints
from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.lanes import LANES, Pointer, doubles_at
from mlstats.compiled.matrices import copy, diagonalise, dot, multiply, unpack
from mlstats.model.nested.layout import (
    COLUMN,
    CONSTANT,
    FIRST_PARAMETER,
    LEVEL,
    LOG_DETERMINANT,
    RANK,
    RESIDUAL_DF,
    SIZE,
    SQUARES,
    UNITS,
    Layout,
    Workspace,
)
from mlstats.model.nested.passes import evaluate
from mlstats.model.nested.step import correct_curvature, propose

# With fewer, a long path from a far start may meet a better optimum, so it is not cut short.
_MANY_ROWS = 100
_MANY_UNITS = 50  # at the top level


class Tasks(NamedTuple):
    """The fits to make. An array with one row is shared by all of them."""

    responses: Floats  # (fits, cells, width)
    weights: Floats  # (fits, units), each given its parent
    starts: Floats  # (fits, parameters)
    reml: bool
    tolerance: float  # stop when the predicted fall in deviance is below this
    most_steps: int  # 0 evaluates at the start
    rivals: bool  # they are one fit, and the starts after the first only look for a better optimum


class Solutions(NamedTuple):
    """Where each search ended, on the internal scale."""

    theta: Floats  # (fits, parameters), relative to `scale`
    coefficients: Floats  # (fits, p)
    inverse: Floats  # (fits, p, p): the coefficients' covariance, relative to `scale`
    trace: Floats  # (fits, parameters): derivative of the log determinants
    quadratic: Floats  # (fits, parameters): minus the derivative of `squares`
    information: Floats  # (fits, parameters, parameters): average information for `deviance`
    deviance: Floats  # (fits,)
    scale: Floats  # (fits,) level-1 variance; 1 where that is known
    squares: Floats  # (fits,) y'Py
    residual_df: Floats  # (fits,) weighted rows, less the rank under REML
    rank: Ints  # (fits,) below p if weights have removed a column of X
    evaluations: Ints  # (fits,)
    converged: Ints  # (fits,) 0 or 1


class Searches(NamedTuple):
    """The state of the search in each lane."""

    fit: Ints  # (LANES,) -1 when idle
    damping: Floats  # (LANES,)
    predicted: Floats  # (LANES,) decrease expected of the trial
    trial: Floats  # (LANES, parameters)
    point: Floats  # (LANES, 3 * parameters) theta, score and trace of the best point
    hessian: Floats  # (LANES, parameters * parameters)
    counts: Floats  # (LANES, groups) weighted rows
    free: Floats  # scratch


@subroutine
def _load_weights(layout: Layout, work: Workspace, counts: Pointer, lane: int, weights: Pointer) -> None:
    for unit in range(len(layout.parent) - 1, -1, -1):
        parent = layout.parent[unit]
        above = 1.0 if parent < 0 else work.weight[2 * parent + 1, lane]
        work.weight[2 * unit, lane] = weights[unit]
        work.weight[2 * unit + 1, lane] = weights[unit] * above
    for group in range(len(layout.group_parameter)):
        counts[group] = 0.0
    rows, constant = 0.0, 0.0
    for unit in range(layout.level_unit[1]):
        weight = work.weight[2 * unit + 1, lane]
        for cell in range(layout.unit_cell[unit], layout.unit_cell[unit + 1]):
            counts[layout.cell_group[cell]] += weight * layout.cell_count[cell]
            rows += weight * layout.cell_count[cell]
            constant += weight * layout.cell_constant[cell]
    work.totals[RESIDUAL_DF, lane] = rows
    work.totals[CONSTANT, lane] = constant


@subroutine
def _load_fit(layout: Layout, work: Workspace, tasks: Tasks, state: Searches, lane: int, fit: int) -> None:
    k = len(layout.entries)
    size = len(work.response)
    units = len(layout.parent)
    if fit < LANES or len(tasks.responses) > 1:
        source = doubles_at(tasks.responses, fit % len(tasks.responses) * size)
        target = doubles_at(work.response, lane)
        for i in range(size):
            target[i * LANES] = source[i]
    if fit < LANES or len(tasks.weights) > 1:
        weights = doubles_at(tasks.weights, fit % len(tasks.weights) * units)
        _load_weights(layout, work, doubles_at(state.counts, lane * len(work.precision)), lane, weights)
    copy(doubles_at(tasks.starts, fit % len(tasks.starts) * k), doubles_at(state.trial, lane * k), k)
    state.fit[lane] = fit
    state.damping[lane] = 0.0


@subroutine
def _load_trial(layout: Layout, work: Workspace, theta: Pointer, lane: int, free: Pointer) -> None:
    for group in range(len(layout.group_parameter)):
        parameter = layout.group_parameter[group]
        work.precision[group, lane] = 1.0 if parameter < 0 else 1.0 / theta[parameter]
    for block in range(layout.level_parameter[0], len(layout.blocks)):
        size = layout.blocks[block, SIZE]
        first = layout.level_column[layout.blocks[block, LEVEL]] + layout.blocks[block, COLUMN]
        vectors = doubles_at(free, size * size)
        unpack(doubles_at(theta, layout.blocks[block, FIRST_PARAMETER]), size, 1.0, free)
        diagonalise(free, size, vectors)
        for b in range(size):
            root = math.sqrt(max(free[b * size + b], 0.0))
            for a in range(size):
                work.factor[(first + b) * layout.width + first + a, lane] = vectors[a * size + b] * root


@subroutine
def _deviance(work: Workspace, counts: Pointer, lane: int, residual_df: float, scale: float) -> float:
    deviance = work.totals[LOG_DETERMINANT, lane] + work.totals[CONSTANT, lane]
    for group in range(len(work.precision)):
        deviance -= counts[group] * math.log(work.precision[group, lane])
    squares = work.totals[SQUARES, lane]
    return float(deviance + residual_df * math.log(2.0 * math.pi * scale) + squares / scale)


@subroutine
def _accept(layout: Layout, work: Workspace, state: Searches, lane: int, out: Solutions) -> None:
    """Make the lane's trial its best point; `out` already has its scale and residual_df."""
    fit = state.fit[lane]
    k = len(layout.entries)
    p = out.coefficients.shape[1]
    point = doubles_at(state.point, lane * 3 * k)
    hessian = doubles_at(state.hessian, lane * k * k)
    step, missed = doubles_at(state.free, 0), doubles_at(state.free, k)
    scale = out.scale[fit]
    squares = work.totals[SQUARES, lane]
    for i in range(k):
        step[i] = state.trial[lane, i] - point[i]
    for i in range(k):
        trace = work.trace[i, lane]
        quadratic = work.quadratic[i, lane]
        missed[i] = trace - quadratic / scale - point[k + i]
        for j in range(k):
            value = work.information[min(i, j) * k + max(i, j), lane]
            if layout.profiled:
                value -= quadratic * work.quadratic[j, lane] / squares
            value /= scale
            missed[i] -= 0.5 * (value + out.information[fit, i, j]) * step[j]
            hessian[i * k + j] = out.information[fit, i, j] = value
        point[i] = out.theta[fit, i] = state.trial[lane, i]
        point[k + i] = trace - quadratic / scale
        point[2 * k + i] = out.trace[fit, i] = trace
        out.quadratic[fit, i] = quadratic
    if out.evaluations[fit] > 1 and state.predicted[lane] < 0.1:
        correct_curvature(k, hessian, step)
    for i in range(p):
        out.coefficients[fit, i] = -work.cursor[layout.level_column[-1] + i, lane]
        for j in range(p):
            out.inverse[fit, i, j] = work.inverse[i * p + j, lane]
    out.squares[fit] = squares
    out.rank[fit] = int(work.totals[RANK, lane])


@subroutine
def _scale_down(blocks: Ints, k: int, point: Pointer, trial: Pointer) -> bool:
    """Shrink any block that is far too large by a fixed-point step. Newton's would overshoot to zero."""
    shrunk = False
    for block in range(len(blocks)):
        first, size = blocks[block, FIRST_PARAMETER], blocks[block, SIZE]
        theta = doubles_at(point, first)
        count = size * (size + 1) // 2
        expected = dot(theta, doubles_at(theta, 2 * k), count)  # about the sum of the units' reliabilities
        observed = expected - dot(theta, doubles_at(theta, k), count)
        if blocks[block, LEVEL] >= 0 and expected > 0.5 * blocks[block, UNITS] and observed < 0.5 * expected:
            shrunk = True
            for i in range(count):
                trial[first + i] = theta[i] * max(observed / expected, 0.01)
    return shrunk


@subroutine
def _is_found(k: int, trial: Pointer, deviance: float, hoped: float, out: Solutions, free: Pointer) -> bool:
    """Whether a rival has converged within a tenth of a standard error of the trial, and is no worse."""
    for rival in range(len(out.converged)):
        if out.converged[rival] and out.deviance[rival] <= min(deviance, hoped + 1e-3):
            for i in range(k):
                free[i] = trial[i] - out.theta[rival, i]
            if multiply(doubles_at(out.information[rival], 0), k, free, doubles_at(free, k)) < 0.02:
                return True
    return False


@subroutine
def _advance(
    layout: Layout, work: Workspace, tasks: Tasks, state: Searches, lane: int, out: Solutions
) -> bool:
    """Judge the lane's trial and propose the next; return True when its search is over."""
    fit = state.fit[lane]
    k = len(layout.entries)
    rows = work.totals[RESIDUAL_DF, lane]
    residual_df = rows - work.totals[RANK, lane] if tasks.reml else rows
    scale = work.totals[SQUARES, lane] / residual_df if layout.profiled else 1.0
    deviance = _deviance(work, doubles_at(state.counts, lane * len(work.precision)), lane, residual_df, scale)
    out.evaluations[fit] += 1
    first = out.evaluations[fit] == 1
    damping = state.damping[lane]
    # Rounding error in the deviance grows with the length of its sums and with the variance ratios.
    rounding = 10.0 + 0.002 * len(layout.parent)
    for i in range(k):
        rounding += abs(state.trial[lane, i]) + (
            0.0 if i >= layout.level_parameter[0] else 1.0 / state.trial[lane, i]
        )
    rounding = min(1e-14 * rounding, 1e-8) * rows
    fall = out.deviance[fit] - deviance + rounding
    if first or (0.0 <= fall < math.inf and work.totals[RANK, lane] >= out.rank[fit]):
        out.deviance[fit] = deviance
        out.scale[fit] = scale
        out.residual_df[fit] = residual_df
        _accept(layout, work, state, lane, out)
        if first or fall > 0.25 * state.predicted[lane]:
            damping = 0.25 * damping if damping > 0.1 else 0.0
        else:
            damping = max(2.0 * damping, 0.1)
    else:
        damping = max(4.0 * damping, 0.5)
    if tasks.most_steps == 0 or not math.isfinite(out.deviance[fit]):
        return True
    point = doubles_at(state.point, lane * 3 * k)
    hessian = doubles_at(state.hessian, lane * k * k)
    trial, free = doubles_at(state.trial, lane * k), doubles_at(state.free, 0)
    state.damping[lane] = damping
    scouting = tasks.rivals and fit > 0 and damping == 0.0 and rows >= _MANY_ROWS
    if (
        scouting
        and (k <= 1 or layout.blocks[-1, UNITS] >= _MANY_UNITS)
        and _scale_down(layout.blocks, k, point, trial)
    ):
        state.predicted[lane] = 0.1  # too much for a secant correction
        return False
    before = math.inf if first else abs(state.predicted[lane])
    state.predicted[lane] = propose(layout.blocks, k, point, hessian, damping, trial, free)
    remaining = abs(state.predicted[lane]) * (1.0 + damping)
    stalled = damping > 1e6 or 0.9 * before < remaining < 1e-9
    if remaining < tasks.tolerance or stalled or out.evaluations[fit] > tasks.most_steps:
        out.converged[fit] = remaining < max(tasks.tolerance, 1e-6)
        return True
    deviance = out.deviance[fit]
    return scouting and _is_found(k, trial, deviance, deviance - remaining, out, free)


@kernel
def search(
    layout: Layout, work: Workspace, routines: Ints, tasks: Tasks, state: Searches, out: Solutions
) -> None:
    """Minimise the deviance for every task. `out` starts at zero."""
    k = len(layout.entries)
    waiting = 0
    for lane in range(LANES):
        state.fit[lane] = -1
    while True:
        busy = False
        for lane in range(LANES):
            if state.fit[lane] < 0 and waiting < len(out.deviance):
                _load_fit(layout, work, tasks, state, lane, waiting)
                waiting += 1
            if state.fit[lane] >= 0:
                busy = True
                _load_trial(layout, work, doubles_at(state.trial, lane * k), lane, doubles_at(state.free, 0))
        if not busy:
            return
        evaluate(layout, work, routines, tasks.reml)
        for lane in range(LANES):
            if state.fit[lane] >= 0 and _advance(layout, work, tasks, state, lane, out):
                state.fit[lane] = -1
