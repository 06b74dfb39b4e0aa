"""The log posterior, and the cross-products of the completed rows, in the symbols of residuals.py.

By Fisher's identity, the gradient is that of the rotated rows with each indicator at its expectation.
"""

import math
from collections.abc import Sequence

from mlstats.bayes.gibbs.distributions import deviate, gamma
from mlstats.bayes.gibbs.regression import Regression, product_at
from mlstats.bayes.sampler.covariances import unpack_covariances
from mlstats.bayes.sampler.density import with_priors
from mlstats.bayes.sampler.rotated.categories import draw_states, sum_out_states
from mlstats.bayes.sampler.rotated.residuals import (
    add_columns,
    column_of,
    copy_columns,
    move_to_states,
    semidefinite_root,
    weigh_first_state,
)
from mlstats.bayes.sampler.rotated.rotation import Rotated
from mlstats.compiled.jit import subroutine
from mlstats.compiled.lane_streams import normals
from mlstats.compiled.lanes import Pointer, add_multiple, clear, doubles_at, inner
from mlstats.compiled.matrices import dot, multiply
from mlstats.compiled.steps import Step, in_turn
from mlstats.compiled.streams import State


@subroutine
def _score_increment(data: Rotated, which: int, score: float) -> None:
    """Carry the derivative in one of `changes` over to the coefficients."""
    outcome = data.rows.outcome
    count = outcome.width - outcome.random
    for c in range(count):
        data.rows.gradient[outcome.place[outcome.random + c]] += score * data.increments[which * count + c]


@subroutine
def _score_outcome(data: Rotated) -> None:
    """Add the derivatives that come from the response's residual."""
    rows = data.rows
    outcome = rows.outcome
    k = rows.variables
    pulls = column_of(data, data.pulls, k)
    for c in range(outcome.random):
        for first in range(0, data.within * outcome.units, outcome.units):
            column = doubles_at(column_of(data, data.design, c), first)
            for unit in range(outcome.units):
                score = column[unit] * doubles_at(pulls, first)[unit]
                rows.gradient[outcome.place[unit * outcome.width + c]] += score
    for c in range(outcome.random, outcome.width):
        rows.gradient[outcome.place[c]] += inner(column_of(data, data.design, c), pulls, data.vectors)
    for state in range(rows.states - 1):
        score = inner(column_of(data, data.indicators, state), pulls, data.vectors)
        _score_increment(data, k + state, score)


@subroutine
def _score_covariances(data: Rotated) -> None:
    """Add the derivatives that come from Σ. In its own entries they are G = (Σ⁻¹dd'Σ⁻¹ - Σ⁻¹) / 2."""
    rows = data.rows
    k = rows.variables
    side = k + 1
    g = data.scratch
    b = data.changes
    for a in range(side):
        for c in range(a + 1):
            entry = 0.0
            if a < data.size:
                squares = inner(column_of(data, data.pulls, a), column_of(data, data.pulls, c), data.vectors)
                entry = 0.5 * (squares - data.cases * data.precision[a * data.size + c])
            g[a * side + c] = g[c * side + a] = entry
    last = doubles_at(g, k * side)
    rows.covariance_scores[0] += last[k]
    for a in range(k):
        _score_increment(data, a, -2.0 * dot(doubles_at(data.gain, a * side), last, side))
        for c in range(k):
            rows.covariance_scores[1 + a * k + c] += g[a * side + c]
            if rows.groups:
                in_error = g[a * side + c] - b[a] * last[c] - b[c] * last[a] + b[a] * b[c] * last[k]
                rows.covariance_scores[1 + k * k + a * k + c] += in_error


@subroutine
def _score(data: Rotated) -> None:
    rows = data.rows
    exposure = rows.exposure
    k = rows.variables
    move_to_states(data)
    for c in range(exposure.random, exposure.width):
        feature = column_of(data, data.features, c // k)
        rows.gradient[exposure.place[c]] += inner(feature, column_of(data, data.pulls, c % k), data.vectors)
    if data.size > k:
        _score_outcome(data)
    _score_covariances(data)


def rotated_density(patterns: Sequence[Rotated]) -> Step:
    """As `density.row_density`."""
    rows = patterns[0].rows
    steps = []
    for data in patterns:
        steps.append(Step(weigh_first_state, data))
        if rows.states > 1:
            steps.append(Step(sum_out_states, data, rows.states))
        steps.append(Step(_score, data))
    return with_priors(rows, in_turn(*steps))


@subroutine
def _store_product(
    data: Rotated, regression: Regression, i: int, j: int, left: Pointer, right: Pointer, weight: float
) -> None:
    """Make two columns' weighted products those of the regression's i and j, where i ≥ j."""
    if j >= regression.random:
        product_at(regression, 0, i, j)[0] = weight * inner(left, right, data.vectors)
        return
    for unit in range(regression.units):
        product = 0.0
        for row in range(unit, data.within * regression.units, regression.units):
            product += doubles_at(left, 0)[row] * doubles_at(right, 0)[row]
        product_at(regression, unit, i, j)[0] = weight * product


@subroutine
def _reduce_exposure(data: Rotated) -> None:
    """What the measurements and the response say about μ. Only the first k residuals hold it."""
    exposure = data.rows.exposure
    k = data.rows.variables
    move_to_states(data)
    clear(data.work, k * data.vectors)
    for a in range(k):
        shift = column_of(data, data.work, a)
        weights = doubles_at(data.precision, a * data.size)
        add_columns(data, shift, weights, data.observed, k)
        add_multiple(shift, weights[k], column_of(data, data.residuals, k), data.vectors)
    for j in range(exposure.width):
        right = column_of(data, data.features, j // k)
        _store_product(data, exposure, exposure.width, j, column_of(data, data.work, j % k), right, 1.0)
        for i in range(j, exposure.width):
            weight = data.precision[i % k * data.size + j % k]
            _store_product(data, exposure, i, j, column_of(data, data.features, i // k), right, weight)


@subroutine
def _draw_noise(data: Rotated, streams: State, noise: Pointer) -> None:
    """Fill k columns with rotated standard normals. The spare rows' products are Bartlett's Wishart."""
    rows = data.rows
    first = data.within * rows.outcome.units + data.across + rows.states - 1
    for a in range(rows.variables):
        column = column_of(data, noise, a)
        for i in range(data.vectors):
            column[i] = normals(streams) * data.real[i]
        for c in range(a):
            doubles_at(column, first)[c] = deviate(rows.stream)
        doubles_at(column, first)[a] = math.sqrt(2.0 * gamma(rows.stream, 0.5 * (data.spare - a)))


@subroutine
def _draw_errors(data: Rotated, streams: State, errors: Pointer) -> None:
    """Fill k columns with ω given d. They are followed by room for one more."""
    k = data.rows.variables
    root = data.scratch
    reach = doubles_at(data.scratch, k * k)
    for a in range(k):
        multiply(data.precision, k + 1, doubles_at(data.gain, a * (k + 1)), reach)
        for c in range(a + 1):
            root[a * k + c] = data.error[a * k + c] - dot(doubles_at(data.gain, c * (k + 1)), reach, k + 1)
    semidefinite_root(root, k)
    _draw_noise(data, streams, errors)
    error = column_of(data, errors, k)
    for a in range(k - 1, -1, -1):
        clear(error, data.vectors)
        add_columns(data, error, doubles_at(root, a * k), errors, a + 1)
        add_columns(data, error, doubles_at(data.gain, a * (k + 1)), data.pulls, k + 1)
        copy_columns(data, error, column_of(data, errors, a), 1)


@subroutine
def _reduce_outcome(data: Rotated, streams: State) -> None:
    """Draw the true values, and take the products of the columns at those and the true categories."""
    rows = data.rows
    outcome = rows.outcome
    k = rows.variables
    count = outcome.width - outcome.random
    columns = data.work
    errors = column_of(data, columns, outcome.width + 1)
    move_to_states(data)
    _draw_errors(data, streams, errors)
    copy_columns(data, data.design, columns, outcome.width)
    copy_columns(data, column_of(data, data.observed, k), column_of(data, columns, outcome.width), 1)
    for c in range(count):
        column = column_of(data, columns, outcome.random + c)
        for i in range(k + rows.states - 1):
            increment = data.increments[i * count + c]
            if i < k:
                add_multiple(column, -increment, column_of(data, errors, i), data.vectors)
            else:
                add_multiple(column, increment, column_of(data, data.indicators, i - k), data.vectors)
    weight = 1.0 / (rows.covariances[0] + data.response_error) if rows.noisy else 1.0
    for j in range(outcome.width + 1):
        right = column_of(data, columns, j)
        for i in range(j, outcome.width + 1):
            _store_product(data, outcome, i, j, column_of(data, columns, i), right, weight)


def rotated_completion(data: Rotated, streams: State, choose: bool, for_exposure: bool) -> Step:
    """As `completion.row_completion`, for rows that all have a response. It leaves no row's own draws."""
    rows = data.rows
    steps = [Step(unpack_covariances, rows), Step(weigh_first_state, data)]
    if choose and rows.states > 1:
        steps.append(Step(draw_states, data, streams, rows.states))
    steps.append(Step(_reduce_exposure, data) if for_exposure else Step(_reduce_outcome, data, streams))
    return in_turn(*steps)
