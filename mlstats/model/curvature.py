"""The covariance of the variance parameters, and Satterthwaite's degrees of freedom.

The observed information comes from central differences of the exact score. Its coordinates
are a triangular factor of each block, restricted to the block's rank, and the log of the
level-1 scale. A fit on the boundary is thus treated as known to lie there, as in lmerTest.
"""

from dataclasses import dataclass

import numpy as np

from mlstats.arrays import Floats
from mlstats.model.coordinates import factor_coordinates
from mlstats.model.layout import Layout
from mlstats.model.problem import Problem
from mlstats.model.search import Solutions
from mlstats.model.solver import Solver

_STEP = 1e-4
_FLAT = 1e-7  # curvature, per natural unit of a coordinate, that counts as none


@dataclass(frozen=True)
class Curvature:
    """What inference needs from the likelihood's shape, on the internal scale."""

    fixed: Floats  # (p, p) covariance of the coefficients
    fixed_slopes: Floats  # (coordinates, p, p) its derivatives
    coordinates: Floats  # (coordinates, coordinates) their covariance
    variances: Floats  # covariance of the reported variances, covariances and ICCs
    identified: bool  # False if the likelihood is flat in some direction

    def degrees_of_freedom(self, contrasts: Floats) -> Floats:
        """Satterthwaite's df for each row of internal contrasts."""
        variance = ((contrasts @ self.fixed) * contrasts).sum(axis=1)
        slopes = ((contrasts @ self.fixed_slopes) * contrasts).sum(axis=2)
        spread = ((self.coordinates @ slopes) * slopes).sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(spread > 0, 2.0 * variance**2 / spread, np.inf)


def _coordinates(layout: Layout, found: Solutions) -> tuple[Floats, Floats, Floats]:
    """The three results of `factor_coordinates`."""
    k = found.theta.shape[1]
    point, out = (
        np.array([found.theta[0], found.trace[0], found.trace[0] - found.quadratic[0] / found.scale[0]]),
        np.zeros((3, k, k)),
    )
    count = factor_coordinates(layout.blocks, point, np.zeros(3 * k * k + k), out)
    return out[0, :count], out[1, :count], out[2, :count, :count]


def measure_curvature(problem: Problem, solver: Solver, found: Solutions) -> Curvature:
    """Differentiate the score at the optimum `found`."""
    theta, scale, profiled = found.theta[0], found.scale[0], problem.layout.profiled
    linear, square, bending = _coordinates(problem.layout, found)
    count, p = len(linear), found.coefficients.shape[1]
    size = count + profiled
    hessian, fixed_slopes = np.zeros((size, size)), np.zeros((size, p, p))
    ahead, behind = (theta + step * linear + _STEP**2 * square for step in (_STEP, -_STEP))
    if count:
        near = solver.evaluate(problem.response, problem.weights, np.vstack([ahead, behind]))
        score = near.trace - near.quadratic / scale
        change = (score[:count] - score[count:]) / (2 * _STEP)
        hessian[:count, :count] = change @ linear.T + bending
        fixed_slopes[:count] = scale * (near.inverse[:count] - near.inverse[count:]) / (2 * _STEP)
    scales = np.full((2, size), scale)
    if profiled:
        hessian[count, :count] = hessian[:count, count] = linear @ found.quadratic[0] / scale
        hessian[count, count] = found.squares[0] / scale
        fixed_slopes[count] = scale * found.inverse[0]
        ahead, behind = np.vstack([ahead, theta]), np.vstack([behind, theta])
        scales[:, count] *= np.exp([_STEP, -_STEP])
    values, vectors = np.linalg.eigh(np.where(np.isfinite(hessian + hessian.T), hessian + hessian.T, 0.0) / 2)
    curved = values > _FLAT * max(1.0, 1e-2 * values.max(initial=0.0))
    covariance = 2.0 * (vectors[:, curved] / values[curved]) @ vectors[:, curved].T
    moved = problem.parameters.variances(np.vstack([ahead, behind]), scales.ravel())
    jacobian = (moved[:size] - moved[size:]) / (2 * _STEP)
    variances = jacobian.T @ covariance @ jacobian
    adrift = np.linalg.norm(vectors[:, ~curved].T @ jacobian, axis=0) > 1e-4 * np.linalg.norm(
        jacobian, axis=0
    )
    variances[adrift] = variances[:, adrift] = np.nan
    return Curvature(scale * found.inverse[0], fixed_slopes, covariance, variances, not adrift.any())
