"""The level-1 covariances σ², Φ and Ω, as `values` holds them, with their priors."""

import math

from mlstats.bayes.gibbs.distributions import half_t_density, invert
from mlstats.bayes.sampler.layout import Rows
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import Pointer, doubles_at

_STEP = 1e-5


@inlined
def covariance_entries(rows: Rows) -> int:
    """The length of `covariances`."""
    return 1 + (1 + rows.groups + rows.cells) * rows.variables * rows.variables


@subroutine
def error_prior_density(rows: Rows, group: int, error: Pointer, stretch: Pointer) -> float:
    """The log prior of a group's Ω and log ξ: inverse-Wishart, its scale matrix stretched by ξ."""
    k = rows.variables
    inverse = rows.scratch
    density = -0.5 * (rows.error_df + k + 1) * invert(error, k, inverse, doubles_at(inverse, k * k))
    for i in range(k):
        density += stretch[i] * (rows.error_df - 0.5 * stretch[i] / (rows.error_spread * rows.error_spread))
        for j in range(k):
            scale = rows.error_scale[(group * k + i) * k + j] * math.exp(stretch[i] + stretch[j])
            density -= 0.5 * scale * inverse[i * k + j]
    return density


@subroutine
def _expand(packed: Pointer, size: int, matrix: Pointer, factor: Pointer) -> float:
    """Make L L' from L's rows, whose diagonal is in logs; return the log Jacobian."""
    at = 0
    jacobian = 0.0
    for i in range(size):
        for j in range(i + 1):
            factor[i * size + j] = math.exp(packed[at]) if i == j else packed[at]
            at += 1
            entry = 0.0
            for c in range(j + 1):
                entry += factor[i * size + c] * factor[j * size + c]
            matrix[i * size + j] = matrix[j * size + i] = entry
        jacobian += (size - i + 1) * packed[at - 1]
    return jacobian


@subroutine
def unpack_covariances(rows: Rows) -> float:
    """Fill `covariances` from `values`, and return the log prior density of those values."""
    k = rows.variables
    scratch = rows.scratch
    outcome = rows.outcome
    packed = doubles_at(rows.values, rows.spreads_at)
    triangle = k * (k + 1) // 2
    density = _expand(packed, 1, rows.covariances, scratch)
    density += half_t_density(rows.covariances, 1, outcome.variance_df, outcome.variance_scale, scratch)
    true = doubles_at(rows.covariances, 1)
    density += _expand(doubles_at(packed, 1), k, true, scratch)
    density += half_t_density(true, k, rows.true_df, rows.true_scale, scratch)
    for group in range(rows.groups):
        own = doubles_at(packed, 1 + triangle + group * (triangle + k))
        error = doubles_at(true, (1 + group) * k * k)
        density += _expand(own, k, error, scratch)
        density += error_prior_density(rows, group, error, doubles_at(own, triangle))
    for cell in range(rows.cells):
        own = doubles_at(packed, 1 + (1 + cell) * triangle + rows.groups * (triangle + k))
        other = doubles_at(true, (1 + rows.groups + cell) * k * k)
        density += _expand(own, k, other, scratch)
        density += half_t_density(other, k, rows.true_df, rows.true_scale, scratch)
    return density


@subroutine
def set_covariance_gradient(rows: Rows) -> None:
    """Carry `covariance_scores` and the priors over to `gradient`, by central differences.

    That is cheap beside a pass through the rows, and a Hamiltonian move is exact whatever the
    error in its gradient.
    """
    for at in range(rows.spreads_at, rows.logits_at):
        centre = rows.values[at]
        slope = 0.0
        for sign in range(-1, 2, 2):
            rows.values[at] = centre + sign * _STEP
            height = unpack_covariances(rows)
            for i in range(covariance_entries(rows)):
                height += rows.covariance_scores[i] * rows.covariances[i]
            slope += sign * height
        rows.values[at] = centre
        rows.gradient[at] = slope / (2.0 * _STEP)
