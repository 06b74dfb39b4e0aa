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
def _score_increment(model: Rotated, which: int, score: float) -> None:
    """Carry the derivative in one of `changes` over to the coefficients."""
    outcome = model.rows.outcome
    count = outcome.width - outcome.random
    for c in range(count):
        model.rows.gradient[outcome.place[outcome.random + c]] += score * model.increments[which * count + c]


@subroutine
def _score_outcome(model: Rotated) -> None:
    """Add the derivatives that come from the response's residual."""
    rows = model.rows
    outcome = rows.outcome
    k = rows.variables
    pulls = column_of(model, model.pulls, k)
    for c in range(outcome.random):
        for first in range(0, model.within * outcome.units, outcome.units):
            column = doubles_at(column_of(model, model.design, c), first)
            for unit in range(outcome.units):
                score = column[unit] * doubles_at(pulls, first)[unit]
                rows.gradient[outcome.place[unit * outcome.width + c]] += score
    for c in range(outcome.random, outcome.width):
        rows.gradient[outcome.place[c]] += inner(column_of(model, model.design, c), pulls, model.vectors)
    for state in range(rows.states - 1):
        score = inner(column_of(model, model.indicators, state), pulls, model.vectors)
        _score_increment(model, k + state, score)


@subroutine
def _score_covariances(model: Rotated) -> None:
    """Add the derivatives that come from Σ. In its own entries they are G = (Σ⁻¹dd'Σ⁻¹ - Σ⁻¹) / 2."""
    rows = model.rows
    k = rows.variables
    side = k + 1
    g = model.scratch
    b = model.changes
    for a in range(side):
        for c in range(a + 1):
            entry = 0.0
            if a < model.size:
                squares = inner(
                    column_of(model, model.pulls, a), column_of(model, model.pulls, c), model.vectors
                )
                entry = 0.5 * (squares - model.cases * model.precision[a * model.size + c])
            g[a * side + c] = g[c * side + a] = entry
    last = doubles_at(g, k * side)
    rows.covariance_scores[0] += last[k]
    for a in range(k):
        _score_increment(model, a, -2.0 * dot(doubles_at(model.gain, a * side), last, side))
        for c in range(k):
            rows.covariance_scores[1 + a * k + c] += g[a * side + c]
            if rows.groups:
                in_error = g[a * side + c] - b[a] * last[c] - b[c] * last[a] + b[a] * b[c] * last[k]
                rows.covariance_scores[1 + k * k + a * k + c] += in_error


@subroutine
def _score(model: Rotated) -> None:
    rows = model.rows
    exposure = rows.exposure
    k = rows.variables
    move_to_states(model)
    for c in range(exposure.random, exposure.width):
        feature = column_of(model, model.features, c // k)
        rows.gradient[exposure.place[c]] += inner(
            feature, column_of(model, model.pulls, c % k), model.vectors
        )
    if model.size > k:
        _score_outcome(model)
    _score_covariances(model)


def rotated_density(patterns: Sequence[Rotated]) -> Step:
    """As `density.row_density`."""
    rows = patterns[0].rows
    steps = []
    for model in patterns:
        steps.append(Step(weigh_first_state, model))
        if rows.states > 1:
            steps.append(Step(sum_out_states, model, rows.states))
        steps.append(Step(_score, model))
    return with_priors(rows, in_turn(*steps))


@subroutine
def _store_product(
    model: Rotated, regression: Regression, i: int, j: int, left: Pointer, right: Pointer, weight: float
) -> None:
    """Make two columns' weighted products those of the regression's i and j, where i ≥ j."""
    if j >= regression.random:
        product_at(regression, 0, i, j)[0] = weight * inner(left, right, model.vectors)
        return
    for unit in range(regression.units):
        product = 0.0
        for row in range(unit, model.within * regression.units, regression.units):
            product += doubles_at(left, 0)[row] * doubles_at(right, 0)[row]
        product_at(regression, unit, i, j)[0] = weight * product


@subroutine
def _reduce_exposure(model: Rotated) -> None:
    """What the measurements and the response say about μ. Only the first k residuals hold it."""
    exposure = model.rows.exposure
    k = model.rows.variables
    move_to_states(model)
    clear(model.work, k * model.vectors)
    for a in range(k):
        shift = column_of(model, model.work, a)
        weights = doubles_at(model.precision, a * model.size)
        add_columns(model, shift, weights, model.observed, k)
        add_multiple(shift, weights[k], column_of(model, model.residuals, k), model.vectors)
    for j in range(exposure.width):
        right = column_of(model, model.features, j // k)
        _store_product(model, exposure, exposure.width, j, column_of(model, model.work, j % k), right, 1.0)
        for i in range(j, exposure.width):
            weight = model.precision[i % k * model.size + j % k]
            _store_product(model, exposure, i, j, column_of(model, model.features, i // k), right, weight)


@subroutine
def _draw_noise(model: Rotated, streams: State, noise: Pointer) -> None:
    """Fill k columns with rotated standard normals. The spare rows' products are Bartlett's Wishart."""
    rows = model.rows
    first = model.within * rows.outcome.units + model.across + rows.states - 1
    for a in range(rows.variables):
        column = column_of(model, noise, a)
        for i in range(model.vectors):
            column[i] = normals(streams) * model.real[i]
        for c in range(a):
            doubles_at(column, first)[c] = deviate(rows.stream)
        doubles_at(column, first)[a] = math.sqrt(2.0 * gamma(rows.stream, 0.5 * (model.spare - a)))


@subroutine
def _draw_errors(model: Rotated, streams: State, errors: Pointer) -> None:
    """Fill k columns with ω given d. They are followed by room for one more."""
    k = model.rows.variables
    root = model.scratch
    reach = doubles_at(model.scratch, k * k)
    for a in range(k):
        multiply(model.precision, k + 1, doubles_at(model.gain, a * (k + 1)), reach)
        for c in range(a + 1):
            root[a * k + c] = model.error[a * k + c] - dot(doubles_at(model.gain, c * (k + 1)), reach, k + 1)
    semidefinite_root(root, k)
    _draw_noise(model, streams, errors)
    error = column_of(model, errors, k)
    for a in range(k - 1, -1, -1):
        clear(error, model.vectors)
        add_columns(model, error, doubles_at(root, a * k), errors, a + 1)
        add_columns(model, error, doubles_at(model.gain, a * (k + 1)), model.pulls, k + 1)
        copy_columns(model, error, column_of(model, errors, a), 1)


@subroutine
def _reduce_outcome(model: Rotated, streams: State) -> None:
    """Draw the true values, and take the products of the columns at those and the true categories."""
    rows = model.rows
    outcome = rows.outcome
    k = rows.variables
    count = outcome.width - outcome.random
    columns = model.work
    errors = column_of(model, columns, outcome.width + 1)
    move_to_states(model)
    _draw_errors(model, streams, errors)
    copy_columns(model, model.design, columns, outcome.width)
    copy_columns(model, column_of(model, model.observed, k), column_of(model, columns, outcome.width), 1)
    for c in range(count):
        column = column_of(model, columns, outcome.random + c)
        for i in range(k + rows.states - 1):
            increment = model.increments[i * count + c]
            if i < k:
                add_multiple(column, -increment, column_of(model, errors, i), model.vectors)
            else:
                add_multiple(column, increment, column_of(model, model.indicators, i - k), model.vectors)
    weight = 1.0 / (rows.covariances[0] + model.response_error) if rows.noisy else 1.0
    for j in range(outcome.width + 1):
        right = column_of(model, columns, j)
        for i in range(j, outcome.width + 1):
            _store_product(model, outcome, i, j, column_of(model, columns, i), right, weight)


def rotated_completion(model: Rotated, streams: State, choose: bool, for_exposure: bool) -> Step:
    """As `completion.row_completion`, for rows that all have a response. It leaves no row's own draws."""
    rows = model.rows
    steps = [Step(unpack_covariances, rows), Step(weigh_first_state, model)]
    if choose and rows.states > 1:
        steps.append(Step(draw_states, model, streams, rows.states))
    steps.append(Step(_reduce_exposure, model) if for_exposure else Step(_reduce_outcome, model, streams))
    return in_turn(*steps)
