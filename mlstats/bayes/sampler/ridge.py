"""A move of an unknown error covariance along the ridge on which the data look the same.

The data fix Φ + Ω, the covariance Φb of the measurements with the response, and the response's mean
and variance; they say little about Ω itself. So a new Ω is proposed with Φ, the coefficients, σ² and
the intercepts changed to keep those, and is accepted by the marginal posterior.
"""

import math
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats
from mlstats.bayes.gibbs.distributions import deviate, inverse_wishart, invert
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.sampler.collapsed import EffectShift
from mlstats.bayes.sampler.covariances import error_prior_density, unpack_covariances
from mlstats.bayes.sampler.layout import Rows
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import Pointer, doubles_at
from mlstats.compiled.matrices import cholesky, copy, dot, multiply
from mlstats.compiled.records import Doubles, Wholes
from mlstats.compiled.steps import Step, take
from mlstats.compiled.streams import index_below, uniform

_TRIES = 16  # draws from the prior, of which the first that is admissible is proposed


class Ridge(NamedTuple):
    """One chain's move. All groups' error covariances change by the same amount.

    The matrices are those of `Rows.covariances`: Φ, each Ω, and the other cells' Φ.
    """

    rows: Rows
    scaled: int  # whether ξ is drawn
    matrices: int
    starts: Wholes  # (matrices,) in `values`
    shares: Doubles  # (matrices,) of the rows that have each Φ; 0 for an Ω
    moves_slopes: int
    slopes: Doubles  # (k, fixed) b, from the coefficients
    to_slopes: Doubles  # (fixed, k) and the reverse
    to_predictors: Doubles  # (fixed, features) the coefficients that match each predictor of x
    intercepts: int
    intercept_at: Wholes  # (intercepts,)
    sources: Wholes  # (k, intercepts) the places of the same units' effects on the true values
    origin: Doubles  # `values` before a proposal
    change: Doubles  # (k, k) in Ω
    vectors: Doubles  # (3, k) scratch
    scratch: Doubles  # (4, k, k)


def _maps(model: Model, shift: EffectShift) -> tuple[Floats, Floats]:
    """The coefficients that change the mean slopes b, and those that match each predictor of x."""
    rows = shift.rows
    columns = model.columns
    slopes = shift.mean_slopes()
    k = rows.variables
    random = rows.outcome.random
    count = len(model.predictors)
    constants = np.zeros((rows.states, count, rows.outcome.width))
    sloped = np.zeros((2, rows.outcome.width), bool)
    for part, (column, variable, base) in zip(columns.parts, columns.pieces, strict=True):
        if variable == k:
            constants[part - 1 if part else slice(None), :, column] = columns.bases[:, base]
        else:
            sloped[int(part > 0 or np.ptp(columns.bases[:, base]) > 1e-9), column] = True
    main = slopes * (sloped[0] & ~sloped[1])[random:, None]
    features = np.c_[
        np.tile(model.predictors, (rows.states, 1)), np.eye(rows.states)[:, 1:].repeat(count, axis=0)
    ]
    others = (constants * ~sloped.any(axis=0)).reshape(len(features), -1)[:, random:]
    full = np.linalg.matrix_rank(main) == k and not model.holds_scale
    return np.linalg.pinv(main.T) * full, np.linalg.lstsq(others, features)[0]


@inlined
def _matrix(rows: Rows, which: int) -> Pointer:
    return doubles_at(rows.covariances, 1 + which * rows.variables * rows.variables)


@subroutine
def _log_jacobian(ridge: Ridge) -> float:
    """That of σ² and the matrices, in `values`."""
    rows = ridge.rows
    k = rows.variables
    jacobian = 2.0 * rows.values[rows.spreads_at]
    for which in range(ridge.matrices):
        for i in range(k):
            jacobian += (k + 1 - i) * rows.values[ridge.starts[which] + i * (i + 3) // 2]
    return jacobian


@subroutine
def _propose_from_prior(ridge: Ridge, group: int) -> float:
    """Draw ξ, and a change that leaves Φ positive definite if any try does; return Hastings' term."""
    rows = ridge.rows
    k = rows.variables
    error = _matrix(rows, 1 + group)
    stretch = doubles_at(rows.values, ridge.starts[1 + group] + k * (k + 1) // 2)
    new = ridge.scratch
    work = doubles_at(ridge.scratch, k * k)
    ratio = error_prior_density(rows, group, error, stretch)
    for _ in range(_TRIES):
        for a in range(k):
            stretch[a] = deviate(rows.stream) * rows.error_spread * ridge.scaled
        for i in range(k * k):
            work[i] = rows.error_scale[group * k * k + i] * math.exp(stretch[i // k] + stretch[i % k])
        inverse_wishart(rows.stream, new, k, rows.error_df, work)
        for i in range(k * k):
            ridge.change[i] = new[i] - error[i]
            work[i] = _matrix(rows, 0)[i] - ridge.change[i]
        if cholesky(work, k, 0.0):
            break
    return ratio - error_prior_density(rows, group, new, stretch)


@subroutine
def _propose_nearby(ridge: Ridge, group: int) -> float:
    """Draw a change of a random size. It is symmetric, so Hastings' term is 0."""
    rows = ridge.rows
    k = rows.variables
    scale = doubles_at(rows.error_scale, group * k * k)
    size = math.exp(3.0 * uniform(rows.stream) - 4.0) / rows.error_df
    for a in range(k):
        for c in range(a + 1):
            spread = math.sqrt((4.0 if a == c else 2.0) * scale[a * k + a] * scale[c * k + c])
            ridge.change[a * k + c] = ridge.change[c * k + a] = size * spread * deviate(rows.stream)
    return 0.0


@subroutine
def _change_matrices(ridge: Ridge) -> bool:
    """Add the change to each Ω in `values`, and take it from each Φ. Return whether all stay definite."""
    rows = ridge.rows
    k = rows.variables
    factor = ridge.scratch
    for which in range(ridge.matrices):
        sign = 1.0 if 1 <= which <= rows.groups else -1.0
        for i in range(k * k):
            factor[i] = _matrix(rows, which)[i] + sign * ridge.change[i]
        if not cholesky(factor, k, 0.0):
            return False
        for i in range(k):
            row = doubles_at(rows.values, ridge.starts[which] + i * (i + 1) // 2)
            copy(doubles_at(factor, i * k), row, i)
            row[i] = math.log(factor[i * k + i])
    return True


@subroutine
def _move_means(ridge: Ridge, step: Pointer) -> None:
    """Change b by `step`, and the other coefficients and the intercepts so as to keep the response's mean."""
    rows = ridge.rows
    k = rows.variables
    count = rows.outcome.width - rows.outcome.random
    coefficients = doubles_at(rows.values, rows.spreads_at - count)
    features = rows.predictors + rows.states - 1
    for feature in range(features):
        moved = dot(doubles_at(rows.values, rows.means_at + feature * k), step, k)
        for c in range(count):
            coefficients[c] -= ridge.to_predictors[c * features + feature] * moved
    for c in range(count):
        coefficients[c] += dot(doubles_at(ridge.to_slopes, c * k), step, k)
    for a in range(k):
        for unit in range(ridge.intercepts):
            effect = rows.values[ridge.sources[a * ridge.intercepts + unit]]
            rows.values[ridge.intercept_at[unit]] -= step[a] * effect


@subroutine
def _move_slopes(ridge: Ridge) -> float:
    """Keep Φb and the response's variance, with Φ averaged over the rows. Return the log Jacobian."""
    rows = ridge.rows
    k = rows.variables
    count = rows.outcome.width - rows.outcome.random
    true = ridge.scratch
    inverse = doubles_at(ridge.scratch, k * k)
    factor = doubles_at(ridge.scratch, 2 * k * k)
    slopes = ridge.vectors
    covariances = doubles_at(ridge.vectors, k)
    step = doubles_at(ridge.vectors, 2 * k)
    for i in range(k * k):
        true[i] = 0.0
        for which in range(ridge.matrices):
            true[i] += ridge.shares[which] * _matrix(rows, which)[i]
    coefficients = doubles_at(rows.values, rows.spreads_at - count)
    for a in range(k):
        slopes[a] = dot(doubles_at(ridge.slopes, a * count), coefficients, count)
    multiply(true, k, slopes, covariances)
    jacobian = invert(true, k, inverse, factor)
    for i in range(k * k):
        true[i] -= ridge.change[i]
    jacobian -= invert(true, k, inverse, factor)
    multiply(inverse, k, covariances, step)
    for a in range(k):
        step[a] -= slopes[a]
    variance = rows.covariances[0] - dot(covariances, step, k)
    rows.values[rows.spreads_at] = 0.5 * math.log(variance) if variance > 0.0 else math.nan
    _move_means(ridge, step)
    return jacobian


@subroutine
def _propose(ridge: Ridge, far: bool) -> float:
    """Change `values`; return the log acceptance ratio but for the posterior's own part, or NaN."""
    unpack_covariances(ridge.rows)
    ratio = _log_jacobian(ridge)
    group = index_below(ridge.rows.stream, ridge.rows.groups)
    ratio += _propose_from_prior(ridge, group) if far else _propose_nearby(ridge, group)
    if not _change_matrices(ridge):
        return math.nan
    if ridge.moves_slopes:
        ratio += _move_slopes(ridge)
    return ratio - _log_jacobian(ridge)


@subroutine
def _move(ridge: Ridge, density: Step) -> None:
    """Propose from the prior; then nearby, which serves when the data do know Ω; then from the prior."""
    rows = ridge.rows
    before = take(density)
    for attempt in range(3):
        copy(rows.values, ridge.origin, rows.size)
        ratio = _propose(ridge, attempt != 1)
        after = take(density) if math.isfinite(ratio) else math.nan
        if math.log(uniform(rows.stream)) < after - before + ratio:
            before = after
        else:
            copy(ridge.origin, rows.values, rows.size)


def ridge_move(model: Model, rows: Rows, density: Step, shift: EffectShift) -> Step:
    """The move, for a model with `error_prior`."""
    k = rows.variables
    triangle = k * (k + 1) // 2
    errors_at = rows.spreads_at + 1 + triangle + (triangle + k) * np.arange(rows.groups)
    cells_at = rows.logits_at - triangle * np.arange(rows.cells, 0, -1)
    shares = np.bincount(model.cells) / len(model.cells)
    to_slopes, to_predictors = _maps(model, shift)
    ridge = Ridge(
        rows=rows,
        scaled=bool(model.error_prior and model.error_prior.spread),
        matrices=1 + rows.groups + rows.cells,
        starts=np.r_[rows.spreads_at + 1, errors_at, cells_at],
        shares=np.r_[shares[0], np.zeros(rows.groups), shares[1:]],
        moves_slopes=bool(to_slopes.any()),
        slopes=np.ascontiguousarray(shift.mean_slopes().T),
        to_slopes=np.ascontiguousarray(to_slopes),
        to_predictors=np.ascontiguousarray(to_predictors),
        intercepts=len(shift.intercepts),
        intercept_at=shift.intercepts,
        sources=np.ascontiguousarray(shift.sources),
        origin=np.zeros(rows.size),
        change=np.zeros((k, k)),
        vectors=np.zeros((3, k)),
        scratch=np.zeros((4, k, k)),
    )
    return Step(_move, ridge, density)
