"""The covariance of the estimates, and Satterthwaite's degrees of residual_df.

The observed information comes from central differences of the exact score. Its coordinates
are a triangular factor of each block, restricted to the block's rank, and the log of the
level-1 scale. A fit on the boundary is thus treated as known to lie there, as in lmerTest.
"""

import math
from dataclasses import dataclass

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.chunks import Part
from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.lanes import Pointer, doubles_at
from mlstats.compiled.matrices import diagonalise, unpack
from mlstats.model.estimate import Covariance
from mlstats.model.nested.layout import FIRST_PARAMETER, LEVEL, SIZE, UNITS, ZERO_VARIANCE, Layout
from mlstats.model.nested.optimiser import Optimiser
from mlstats.model.nested.problem import Problem
from mlstats.model.nested.search import Solutions


@subroutine
def _form(packed: Pointer, size: int, vectors: Pointer, left: int, right: int) -> float:
    """u'Mv for two columns of `vectors`, where `packed` is a derivative by packed entries."""
    total, at = 0.0, 0
    for a in range(size):
        for b in range(a + 1):
            pair = vectors[a * size + left] * vectors[b * size + right]
            total += 0.5 * packed[at] * (pair + vectors[b * size + left] * vectors[a * size + right])
            at += 1
    return total


@kernel
def factor_coordinates(blocks: Ints, point: Floats, free: Floats, out: Floats) -> int:
    """Describe each entry t of the blocks' triangular factors, and return how many there are.

    `point` is theta, the trace and the score, as (3, k). Along t, theta moves by
    t * out[0] + t² * out[1]; out[2] is what this bending adds to the Hessian where the score is
    not zero. `out` starts at zero. The factors are on the eigenvectors, and have a column for
    each that has variance. A unit of t is the spread of a unit's estimated effect.
    """
    k, count = point.shape[1], 0
    for block in range(len(blocks)):
        first, size = blocks[block, FIRST_PARAMETER], blocks[block, SIZE]
        values, vectors, moves = doubles_at(free, 0), doubles_at(free, k * k), doubles_at(free, 2 * k * k)
        unpack(doubles_at(point, first), size, 1.0, values)
        diagonalise(values, size, vectors)
        largest = 0.0
        for c in range(size):
            largest = max(largest, values[c * size + c])
        for c in range(size):
            precision = _form(doubles_at(point, k + first), size, vectors, c, c) / blocks[block, UNITS]
            spread = values[0] if blocks[block, LEVEL] < 0 else 1.0 / max(precision, 1e-8 / (1.0 + largest))
            for a in range(size):
                moves[a * size + c] = vectors[a * size + c] * math.sqrt(spread)
        for column in range(size):
            variance, start = values[column * size + column], count
            if variance <= ZERO_VARIANCE * max(largest, 1.0):
                continue
            for row in range(size):
                other = values[row * size + row]
                if other > variance or (other == variance and row > column):
                    continue  # above the diagonal, with the largest variance first
                at = first
                for a in range(size):
                    for b in range(a + 1):
                        pair = moves[a * size + row] * vectors[b * size + column]
                        pair += moves[b * size + row] * vectors[a * size + column]
                        out[0, count, at] = pair * math.sqrt(variance)
                        out[1, count, at] = moves[a * size + row] * moves[b * size + row]
                        at += 1
                free[3 * k * k + count] = row
                for earlier in range(start, count + 1):
                    bent = _form(
                        doubles_at(point, 2 * k + first), size, moves, row, int(free[3 * k * k + earlier])
                    )
                    out[2, count, earlier] = out[2, earlier, count] = 2.0 * bent
                count += 1
    return count


_STEP = 1e-4
_RIDGE = 1e-12  # a direction without information gets a vast standard error, not an exception
_FLAT = 1e-7  # curvature, per natural unit of a coordinate, that counts as none


@dataclass(frozen=True)
class Curvature:
    """What inference needs from the likelihood's shape, on the internal scale."""

    fixed: Floats  # (p, p) covariance of the coefficients
    fixed_slopes: Floats  # (coordinates, p, p) its derivatives
    coordinates: Floats  # (coordinates, coordinates) their covariance
    variances: Floats  # covariance of the reported variances, covariances and ICCs; NaN where it is flat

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


def measure_curvature(problem: Problem, optimiser: Optimiser, found: Solutions) -> Curvature:
    """Differentiate the score at the optimum `found`."""
    theta, scale, profiled = found.theta[0], found.scale[0], problem.layout.profiled
    linear, square, bending = _coordinates(problem.layout, found)
    count, p = len(linear), found.coefficients.shape[1]
    size = count + profiled
    hessian, fixed_slopes = np.zeros((size, size)), np.zeros((size, p, p))
    ahead, behind = (theta + step * linear + _STEP**2 * square for step in (_STEP, -_STEP))
    if count:
        near = optimiser.evaluate(problem.response, problem.weights, np.vstack([ahead, behind]))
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
    moved = problem.variances(np.vstack([ahead, behind]), scales.ravel())
    jacobian = (moved[:size] - moved[size:]) / (2 * _STEP)
    variances = jacobian.T @ covariance @ jacobian
    unidentified = np.linalg.norm(vectors[:, ~curved].T @ jacobian, axis=0) > 1e-4 * np.linalg.norm(
        jacobian, axis=0
    )
    variances[unidentified] = variances[:, unidentified] = np.nan
    return Curvature(scale * found.inverse[0], fixed_slopes, covariance, variances)


def _invert(information: Floats) -> Floats:
    information = np.nan_to_num(information, nan=0.0, posinf=0.0, neginf=0.0)
    roots = np.sqrt(np.diagonal(information, axis1=1, axis2=2).clip(1e-30))
    scales = roots[:, :, None] * roots[:, None, :]
    values, vectors = np.linalg.eigh(information / scales)
    return np.asarray(vectors / values.clip(_RIDGE)[:, None, :] @ vectors.mT / scales)


def curvature_of(found: Solutions) -> Part:
    """What `replicate_covariance` needs from a search."""
    names = ("theta", "scale", "inverse", "information", "quadratic", "residual_df")
    return {name: getattr(found, name) for name in names}


def replicate_covariance(problem: Problem, curvature: Part) -> Covariance:
    """The covariance of many fits' estimates, by the delta method.

    It uses the average information, which the search has already computed and which, unlike the
    observed information, stays positive on the boundary.
    """
    parameters, scale, df = problem.parameters, curvature["scale"][:, None], curvature["residual_df"][:, None]
    with np.errstate(all="ignore"):  # a failed fit may hold anything
        reported = problem.variances(curvature["theta"], curvature["scale"])
        variances, iccs = np.hsplit(reported, [len(problem.variance_map)])
        slopes = scale[:, :, None] * problem.variance_map[:, :-1]
        covariance = np.zeros((*variances.shape, variances.shape[1]))
        if problem.layout.profiled:  # the scale moves with theta, and has a chi-square error of its own
            slopes -= variances[:, :, None] * (curvature["quadratic"] / (scale * df))[:, None, :]
            covariance += variances[:, :, None] * (2.0 * variances / df)[:, None, :]
        covariance += 2.0 * slopes @ _invert(curvature["information"]) @ slopes.mT

        total = (variances @ parameters.icc_total)[:, None, None]
        to_iccs = (parameters.icc_parts - iccs[:, :, None] * parameters.icc_total) / total
        to_all = np.hstack([np.broadcast_to(np.eye(variances.shape[1]), covariance.shape), to_iccs])
        fixed = scale[:, :, None] * curvature["inverse"]
        return Covariance(problem.fixed_map, fixed, to_all @ covariance @ to_all.mT)
