"""The covariance of the estimates, and Satterthwaite's degrees of freedom.

The observed information comes from central differences of the exact score. Its coordinates
are a triangular factor of each block, restricted to the block's rank, and the log of the
level-1 scale. A fit on the boundary is thus treated as known to lie there, as in lmerTest.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.chunks import Part
from mlstats.compiled.columns import quadratic_form
from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.lanes import Pointer, doubles_at
from mlstats.compiled.matrices import diagonalise, dot, unpack
from mlstats.model.estimate import Covariance
from mlstats.model.nested.layout import FIRST_PARAMETER, LEVEL, SIZE, UNITS, ZERO_VARIANCE
from mlstats.model.nested.optimiser import Optimiser
from mlstats.model.nested.problem import Problem
from mlstats.model.nested.search import Solutions


@subroutine
def _form(packed: Pointer, size: int, vectors: Pointer, left: int, right: int) -> float:
    """u'Mv for two columns of `vectors`, where `packed` is a derivative by packed entries."""
    total = 0.0
    at = 0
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
    k = point.shape[1]
    count = 0
    for block in range(len(blocks)):
        first, size = blocks[block, FIRST_PARAMETER], blocks[block, SIZE]
        values = doubles_at(free, 0)
        vectors = doubles_at(free, k * k)
        moves = doubles_at(free, 2 * k * k)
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
            variance = values[column * size + column]
            start = count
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
        if contrasts.shape[1] != len(self.fixed):  # the kernel does not check
            raise ValueError(
                f"expected contrasts of {len(self.fixed)} coefficients, got {contrasts.shape[1]}"
            )
        df, free = np.empty(len(contrasts)), np.empty(len(self.coordinates))
        slopes = np.ascontiguousarray(self.fixed_slopes)
        contrasts = np.ascontiguousarray(contrasts)
        _satterthwaite(self.fixed, slopes, self.coordinates, contrasts, free, df)
        return df


@kernel
def _satterthwaite(
    fixed: Floats, fixed_slopes: Floats, coordinates: Floats, contrasts: Floats, free: Floats, out: Floats
) -> None:
    """Twice a contrast's squared variance, over the variance of that by the delta method."""
    p, size = len(fixed), len(coordinates)
    slopes = doubles_at(free, 0)
    for row in range(len(contrasts)):
        contrast = doubles_at(contrasts[row], 0)
        for a in range(size):
            slopes[a] = quadratic_form(doubles_at(fixed_slopes[a], 0), p, contrast)
        variance = quadratic_form(doubles_at(fixed, 0), p, contrast)
        spread = quadratic_form(doubles_at(coordinates, 0), size, slopes)
        out[row] = 2.0 * variance**2 / spread if spread > 0.0 else math.inf


class _Slopes(NamedTuple):
    """Derivatives along each coordinate. The last is the log of the scale, unless that is known."""

    hessian: Floats  # (coordinates, coordinates) of the deviance
    fixed: Floats  # (coordinates, p, p) of the coefficients' covariance
    reported: Floats  # (coordinates, terms) of the variances, covariances and ICCs


@kernel
def _find_nearby(
    blocks: Ints, found: Solutions, point: Floats, free: Floats, moves: Floats, out: Floats
) -> int:
    """Fill `moves` by `factor_coordinates`, and `out` with a step ahead on each of them, then one behind."""
    for i in range(point.shape[1]):
        point[0, i] = found.theta[0, i]
        point[1, i] = found.trace[0, i]
        point[2, i] = found.trace[0, i] - found.quadratic[0, i] / found.scale[0]
    count = factor_coordinates(blocks, point, free, moves)
    for a in range(count):
        for i in range(point.shape[1]):
            centre = point[0, i] + _STEP**2 * moves[1, a, i]
            out[a, i] = centre + _STEP * moves[0, a, i]
            out[count + a, i] = centre - _STEP * moves[0, a, i]
    return count


@kernel
def _differentiate(found: Solutions, near: Solutions, moves: Floats, count: int, out: _Slopes) -> None:
    """Fill in the Hessian and the fixed slopes. `near` is at the points of `_find_nearby`."""
    k = moves.shape[2]
    p = found.inverse.shape[1]
    scale = found.scale[0]
    for a in range(count):
        behind = count + a
        for b in range(count):
            change = 0.0
            for i in range(k):
                score = near.trace[a, i] - near.quadratic[a, i] / scale
                change += (score - (near.trace[behind, i] - near.quadratic[behind, i] / scale)) * moves[
                    0, b, i
                ]
            out.hessian[a, b] = change / (2 * _STEP) + moves[2, a, b]
        upper = doubles_at(near.inverse[a], 0)
        lower = doubles_at(near.inverse[behind], 0)
        for i in range(p * p):
            doubles_at(out.fixed[a], 0)[i] = scale * (upper[i] - lower[i]) / (2 * _STEP)
    if len(out.hessian) > count:
        for a in range(count):
            shared = dot(doubles_at(moves[0, a], 0), doubles_at(found.quadratic, 0), k) / scale
            out.hessian[count, a] = out.hessian[a, count] = shared
        out.hessian[count, count] = found.squares[0] / scale
        for i in range(p * p):
            doubles_at(out.fixed[count], 0)[i] = scale * doubles_at(found.inverse, 0)[i]


@kernel
def _differentiate_reported(
    variance_map: Floats,
    parts: Floats,
    totals: Floats,
    reported: Floats,
    scale: float,
    linear: Floats,
    out: Floats,
) -> None:
    """Fill in the slopes of the `reported` random part, along each of `linear` and then the log scale."""
    variances = len(variance_map)
    k = linear.shape[1]
    total = dot(doubles_at(reported, 0), doubles_at(totals, 0), variances)
    for a in range(len(out)):
        slopes = doubles_at(out[a], 0)
        for term in range(variances):
            if a < len(linear):
                slopes[term] = scale * dot(doubles_at(variance_map[term], 0), doubles_at(linear[a], 0), k)
            else:
                slopes[term] = reported[term]
        of_total = dot(slopes, doubles_at(totals, 0), variances)
        for icc in range(len(parts)):
            of_part = dot(slopes, doubles_at(parts[icc], 0), variances)
            slopes[variances + icc] = (of_part - reported[variances + icc] * of_total) / total


@kernel
def _propagate(slopes: _Slopes, free: Floats, coordinates: Floats, variances: Floats) -> None:
    """Invert the Hessian where it is curved, and carry that to the reported terms. Outputs start at zero."""
    hessian = slopes.hessian
    jacobian = slopes.reported
    size, terms = jacobian.shape
    vectors = doubles_at(free, 0)
    along = doubles_at(vectors, size * size)
    flat = doubles_at(vectors, size * size + terms)
    for a in range(size):
        for b in range(a + 1):
            mean = 0.5 * (hessian[a, b] + hessian[b, a])
            hessian[a, b] = hessian[b, a] = mean if math.isfinite(mean) else 0.0
    diagonalise(doubles_at(hessian, 0), size, vectors)
    least = _FLAT
    for c in range(size):
        least = max(least, 1e-2 * _FLAT * hessian[c, c])
    for c in range(size):
        curved = hessian[c, c] > least
        variance = 2.0 / hessian[c, c] if curved else 0.0
        for a in range(size):
            for b in range(size):
                coordinates[a, b] += variance * vectors[a * size + c] * vectors[b * size + c]
        for i in range(terms):
            along[i] = 0.0
            for a in range(size):
                along[i] += vectors[a * size + c] * jacobian[a, i]
            flat[i] += ((not curved) - 1e-8) * along[i] ** 2  # above zero if flat directions move the term
            for j in range(i + 1):
                variances[i, j] = variances[j, i] = variances[i, j] + variance * along[i] * along[j]
    for i in range(terms):
        for j in range(terms if flat[i] > 0.0 else 0):
            variances[i, j] = variances[j, i] = math.nan


def measure_curvature(
    problem: Problem, optimiser: Optimiser, found: Solutions, reported: Floats
) -> Curvature:
    """Differentiate the score at the optimum `found`, whose random part is `reported`."""
    layout = problem.layout
    parameters = problem.parameters
    scale = found.scale.item()
    k = len(layout.entries)
    p = parameters.n_fixed
    terms = len(reported)
    moves = np.zeros((3, k, k))
    nearby = np.empty((2 * k, k))
    count = _find_nearby(layout.blocks, found, np.empty((3, k)), np.empty(3 * k * k + k), moves, nearby)
    linear = moves[0, :count]
    near = optimiser.evaluate(problem.response, problem.weights, nearby[: 2 * count]) if count else found
    size = count + layout.profiled
    slopes = _Slopes(np.empty((size, size)), np.empty((size, p, p)), np.empty((size, terms)))
    _differentiate(found, near, moves, count, slopes)
    _differentiate_reported(
        problem.variance_map,
        parameters.icc_parts,
        parameters.icc_total,
        reported,
        scale,
        linear,
        slopes.reported,
    )
    coordinates, variances = np.zeros((size, size)), np.zeros((terms, terms))
    _propagate(slopes, np.zeros(size * size + 2 * terms), coordinates, variances)
    return Curvature(scale * found.inverse[0], slopes.fixed, coordinates, variances)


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
    parameters = problem.parameters
    scale = curvature["scale"][:, None]
    df = curvature["residual_df"][:, None]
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
