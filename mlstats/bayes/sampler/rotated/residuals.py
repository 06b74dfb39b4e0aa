"""The rotated rows' residuals, with the true values integrated out.

A measurement is m = x + ω, with x ~ N(μ, Φ) and ω ~ N(0, Ω), and the response is y ~ N(η + b'x, σ²). In the
first state, the residuals d = (m - μ, y - η - b'm) have the mean 0 and the covariance

    Σ = [ Φ + Ω    -Ωb       ]
        [ -b'Ω     σ² + b'Ωb ]

In a later state they have the same covariance, and the mean δ.
"""

import math

from mlstats.bayes.gibbs.distributions import invert
from mlstats.bayes.gibbs.regression import Regression, coefficient
from mlstats.bayes.sampler.rotated.rotation import Rotated
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import Pointer, add_multiple, clear, doubles_at, inner, lanes_at
from mlstats.compiled.matrices import dot

_LEAST_PIVOT = 1e-7  # about the root of the rounding error, since the columns are standardised


@inlined
def column_of(data: Rotated, columns: Pointer, which: int) -> Pointer:
    """One of a set of columns."""
    return lanes_at(columns, which * data.vectors)


@subroutine
def copy_columns(data: Rotated, source: Pointer, target: Pointer, count: int) -> None:
    """Copy `count` columns."""
    for i in range(count * data.vectors):
        target[i] = source[i]


@subroutine
def add_columns(data: Rotated, target: Pointer, weights: Pointer, columns: Pointer, count: int) -> None:
    """Add a weighted sum of `count` columns to another."""
    for c in range(count):
        add_multiple(target, weights[c], column_of(data, columns, c), data.vectors)


@subroutine
def _set_changes(data: Rotated) -> None:
    """Fill b and δ."""
    rows = data.rows
    outcome = rows.outcome
    k = rows.variables
    fixed = doubles_at(rows.values, outcome.place[outcome.random])
    count = outcome.width - outcome.random
    for i in range(k + rows.states - 1):
        data.changes[i] = dot(doubles_at(data.increments, i * count), fixed, count)
    for state in range(rows.states - 1):
        for a in range(k):
            data.shifts[state * (k + 1) + a] = rows.values[rows.means_at + (rows.predictors + state) * k + a]
        data.shifts[state * (k + 1) + k] = data.changes[k + state]


@subroutine
def _set_precision(data: Rotated) -> float:
    """Fill Ω, its gain and Σ⁻¹; return the log-determinant of Σ."""
    rows = data.rows
    k = rows.variables
    size = data.size
    covariance = data.scratch
    for i in range(k * k):
        unknown = rows.covariances[1 + k * k + i] if rows.groups else 0.0
        data.error[i] = doubles_at(lanes_at(rows.errors, i), 0)[0] + unknown
    variance = rows.covariances[0] + data.response_error
    for a in range(k):
        lean = dot(doubles_at(data.error, a * k), data.changes, k)
        variance += data.changes[a] * lean
        data.gain[a * (k + 1) + k] = -lean
        for c in range(k):
            data.gain[a * (k + 1) + c] = data.error[a * k + c]
            covariance[a * size + c] = data.error[a * k + c] + rows.covariances[1 + a * k + c]
        if size > k:
            covariance[a * size + k] = covariance[k * size + a] = -lean
    if size > k:
        covariance[k * size + k] = variance
    return invert(covariance, size, data.precision, doubles_at(covariance, size * size))


@subroutine
def _subtract_term(data: Rotated, target: Pointer, source: Pointer, regression: Regression, c: int) -> None:
    """Take from `target` a column times the regression's coefficient c."""
    if c >= regression.random:
        add_multiple(target, -coefficient(regression, 0, c), source, data.vectors)
        return
    for first in range(0, data.within * regression.units, regression.units):
        for unit in range(regression.units):
            term = doubles_at(source, first)[unit] * coefficient(regression, unit, c)
            doubles_at(target, first)[unit] -= term


@subroutine
def _set_pulls(data: Rotated) -> None:
    size = data.size
    clear(data.pulls, size * data.vectors)
    for a in range(size):
        weights = doubles_at(data.precision, a * size)
        add_columns(data, column_of(data, data.pulls, a), weights, data.residuals, size)


@subroutine
def weigh_first_state(data: Rotated) -> float:
    """Fill the matrices, and d and Σ⁻¹d as if all rows were in the first state; return its log-likelihood."""
    rows = data.rows
    k = rows.variables
    _set_changes(data)
    log_determinant = _set_precision(data)
    copy_columns(data, data.observed, data.residuals, data.size)
    for c in range(rows.exposure.width - k * (rows.states - 1)):
        residuals = column_of(data, data.residuals, c % k)
        _subtract_term(data, residuals, column_of(data, data.features, c // k), rows.exposure, c)
    for c in range(rows.outcome.width if data.size > k else 0):
        residuals = column_of(data, data.residuals, k)
        _subtract_term(data, residuals, column_of(data, data.design, c), rows.outcome, c)
    _set_pulls(data)
    squares = inner(data.residuals, data.pulls, data.size * data.vectors)
    return -0.5 * (data.cases * log_determinant + squares)


@subroutine
def move_to_states(data: Rotated) -> None:
    """After `weigh_first_state`, make d and Σ⁻¹d those of the states in `indicators`."""
    k = data.rows.variables
    for state in range(data.rows.states - 1):
        indicator = column_of(data, data.indicators, state)
        for a in range(data.size):
            shift = data.shifts[state * (k + 1) + a]
            add_multiple(column_of(data, data.residuals, a), -shift, indicator, data.vectors)
    _set_pulls(data)


@subroutine
def semidefinite_root(matrix: Pointer, size: int) -> None:
    """Overwrite the lower triangle with a Cholesky factor, in which a column may be zero."""
    for i in range(size):
        for j in range(i + 1):
            entry = matrix[i * size + j] - dot(doubles_at(matrix, i * size), doubles_at(matrix, j * size), j)
            pivot = math.sqrt(max(entry, 0.0)) if i == j else matrix[j * size + j]
            matrix[i * size + j] = entry / pivot if pivot > _LEAST_PIVOT else 0.0
