"""The covariance of the estimates: from the observed information for a fit, and the average for refits.

The observed information comes from differences of the exact score, in the nested solver's coordinates,
with the scale at its best throughout. The scale's log then has an error of its own, of variance 2 / df.
"""

import numpy as np

from mlstats.arrays import Floats
from mlstats.model.crossed.objective import SCORE, Objective
from mlstats.model.crossed.problem import Problem
from mlstats.model.crossed.records import Records
from mlstats.model.nested.curvature import Curvature, factor_coordinates

_STEP = 1e-4
_FORWARD_STEP = 2e-6
_COSTLY = 1_000_000  # nanoseconds of an evaluation, from which differences are one-sided if that is safe
_FLAT = 1e-7  # curvature, per natural unit of a coordinate, that counts as none
_RIDGE = 1e-12  # a direction without information gets a vast standard error, not an exception


def _coordinates(problem: Problem, found: Records) -> tuple[Floats, Floats, Floats]:
    """Along coordinate t a point moves by t * linear + t² * square; the third is that bending's curvature."""
    bounded = problem.bounded
    k = problem.size
    point = np.array([found["point"][0], found["trace"][0], found["score"][0]])
    out = np.zeros((3, k, k))
    count = factor_coordinates(problem.layout.blocks, point, np.zeros(3 * k * k + k), out)
    end = count + k - bounded
    out[0, count:end] = np.eye(k)[bounded:]
    return out[0, :end], out[1, :end], out[2, :end, :end]


def _jacobians(problem: Problem, found: Records, directions: Floats) -> Floats:
    """The (fits, directions + 1, terms) slopes of the random part; the last is by the log of the scale."""
    fits, count, k = directions.shape
    moves = np.concatenate([directions, np.zeros((fits, 1, k))], axis=1)
    rescaling = np.ones((fits, count + 1)) * problem.errors.profiled
    rescaling[:, :-1] *= -(directions @ found["quadratic"][:, :, None])[..., 0] / found["squares"][:, None]
    steps = np.array([1e-5, -1e-5])[:, None, None]
    points = found["point"][:, None] + steps[..., None] * moves
    scales = found["scale"][:, None] * np.exp(steps * rescaling)
    ahead, behind = problem.variances(points.reshape(-1, k), scales.ravel()).reshape(2, fits, count + 1, -1)
    return np.asarray((ahead - behind) / 2e-5)


def _with_scale(problem: Problem, reml: bool, covariances: Floats) -> Floats:
    """Add the log of the scale to the covariance matrices of some coordinates."""
    count = covariances.shape[-1]
    larger = np.zeros((*covariances.shape[:-2], count + 1, count + 1))
    larger[..., :count, :count] = covariances
    larger[..., count, count] = 2 * problem.errors.profiled / problem.residual_df(reml)
    return larger


def _differences(
    objective: Objective, found: Records, linear: Floats, square: Floats, central: bool
) -> tuple[Floats, Floats]:
    """The slopes along each coordinate of the score, and of the coefficients' covariance."""
    step = _STEP if central else _FORWARD_STEP
    count = len(linear)
    points = [
        found["point"] + sign * step * linear + step**2 * square for sign in ((1, -1) if central else (1,))
    ]
    near = objective.at(np.vstack(points), SCORE)
    ahead = near[:count]
    behind = near[count:] if central else found
    fixed = [own["scale"][:, None, None] * own["inverse"] for own in (ahead, behind)]
    span = step * len(points)
    return (ahead["score"] - behind["score"]) / span, (fixed[0] - fixed[1]) / span


def _well_conditioned(information: Floats) -> bool:
    roots = np.sqrt(information.diagonal().clip(1e-300))
    return bool(roots.min() > 0.1 and np.linalg.eigvalsh(information / np.outer(roots, roots))[0] > 1e-2)


def measure_curvature(objective: Objective, found: Records) -> Curvature:
    """Differentiate the score at the optimum `found`."""
    problem = objective.problem
    fixed = found["scale"][0] * found["inverse"][0]
    linear, square, bending = _coordinates(problem, found)
    average = linear @ found["information"][0] @ linear.T
    hessian = bending
    fixed_slopes = np.zeros((0, *fixed.shape))
    if len(linear):
        forward = problem.work > _COSTLY and np.abs(found["point"]).max() < 100 and _well_conditioned(average)
        change, fixed_slopes = _differences(objective, found, linear, square, central=not forward)
        hessian = change @ linear.T + bending
    values, vectors = np.linalg.eigh(np.where(np.isfinite(hessian + hessian.T), hessian + hessian.T, 0.0) / 2)
    least = _FLAT * max(1.0, 1e-2 * values.max(initial=0.0))
    # On a bent ridge, what is left of the score passes for curvature; the average information has none.
    ridge = (values < 1e4 * least) & (((average @ vectors) * vectors).sum(axis=0) < least)
    curved = (values > least) & ~ridge
    covariance = 2 * (vectors[:, curved] / values[curved]) @ vectors[:, curved].T
    covariance = _with_scale(problem, objective.reml, covariance)
    jacobian = _jacobians(problem, found, linear[None])[0]
    variances = jacobian.T @ covariance @ jacobian
    if not curved.all():
        along = np.linalg.norm(vectors[:, ~curved].T @ jacobian[:-1], axis=0)
        unidentified = along > 1e-4 * np.linalg.norm(jacobian, axis=0)
        variances[unidentified] = variances[:, unidentified] = np.nan
    return Curvature(fixed, np.concatenate([fixed_slopes, fixed[None]]), covariance, variances)


def replicate_covariances(problem: Problem, reml: bool, found: Records) -> Floats:
    """The (fits, terms, terms) covariance of the random part, by a method that holds on the boundary too."""
    with np.errstate(all="ignore"):  # a failed fit may hold anything
        information = np.nan_to_num(found["information"], nan=0.0, posinf=0.0, neginf=0.0)
        roots = np.sqrt(np.diagonal(information, axis1=1, axis2=2).clip(1e-6))
        values, vectors = np.linalg.eigh(information / (roots[:, :, None] * roots[:, None, :]))
        covariances = _with_scale(problem, reml, 2 * vectors / values.clip(_RIDGE)[:, None, :] @ vectors.mT)
        jacobians = _jacobians(problem, found, np.eye(problem.size) / roots[:, :, None])
        return np.asarray(jacobians.mT @ covariances @ jacobians)
