"""One Newton step that keeps every covariance block positive semi-definite.

The step minimises a quadratic model of the deviance over that cone, in the variances and
covariances themselves. This problem is convex, so a zero variance is reached exactly and
left again when the score says so; a Cholesky factor would be stationary there.
"""

import math

from mlstats.arrays import Ints
from mlstats.compiled.jit import subroutine
from mlstats.compiled.lanes import Pointer, doubles_at
from mlstats.compiled.matrices import (
    cholesky,
    copy,
    diagonalise,
    multiply,
    solve_lower,
    solve_upper,
    unpack,
)
from mlstats.model.nested.layout import FIRST_PARAMETER, LEVEL, SIZE, UNITS

SMALLEST_RATIO = 1e-9  # of one level-1 variance to another
_ROOT_HALF = math.sqrt(0.5)


@subroutine
def _ratio_floor(ratio: float) -> float:
    """The least that a level-1 variance ratio may become in one step."""
    return max(0.1 * ratio, SMALLEST_RATIO)


@subroutine
def _free_step(
    blocks: Ints, k: int, theta: Pointer, score: Pointer, hessian: Pointer, out: Pointer, free: Pointer
) -> float:
    """Try the unconstrained step; return its predicted decrease, or -1 if it leaves the cone."""
    copy(hessian, free, k * k)
    if not cholesky(free, k, 1e-9):
        return -1.0
    copy(score, out, k)
    solve_lower(free, k, out)
    decrease = 0.0
    for i in range(k):
        decrease += 0.5 * out[i] * out[i]
    solve_upper(free, k, out)
    for i in range(k):
        out[i] = theta[i] - out[i]
    for block in range(len(blocks)):
        at, size = blocks[block, FIRST_PARAMETER], blocks[block, SIZE]
        unpack(doubles_at(out, at), size, 1.0, free)
        if not cholesky(free, size, 0.0):
            return -1.0
        if blocks[block, LEVEL] < 0 and out[at] < _ratio_floor(theta[at]):
            return -1.0
    return decrease


@subroutine
def _congruence(matrix: Pointer, size: int, scale: float, out: Pointer, stride: int) -> None:
    """Write the map from packed X (off-diagonal times √2) to packed scale * M X M'."""
    row = 0
    for a in range(size):
        for b in range(a + 1):
            column = 0
            for c in range(size):
                for d in range(c + 1):
                    value = matrix[a * size + c] * matrix[b * size + d]
                    value += matrix[a * size + d] * matrix[b * size + c]
                    out[row * stride + column] = scale * value * (0.5 if c == d else _ROOT_HALF)
                    column += 1
            row += 1


@subroutine
def _precondition(
    blocks: Ints, k: int, theta: Pointer, trace: Pointer, basis: Pointer, start: Pointer, free: Pointer
) -> None:
    """Find x with theta = floor + basis @ x, in which the information is near the identity.

    A block's information is about S ⊗ S / units, where S = Σ Z'PZ is its trace as a matrix.
    """
    for i in range(k * k):
        basis[i] = 0.0
    for block in range(len(blocks)):
        at, size = blocks[block, FIRST_PARAMETER], blocks[block, SIZE]
        values = free
        vectors = doubles_at(free, size * size)
        covariance = doubles_at(vectors, size * size)
        scale = math.sqrt(blocks[block, UNITS])
        unpack(doubles_at(trace, at), size, 0.5, values)
        diagonalise(values, size, vectors)
        unpack(doubles_at(theta, at), size, 1.0, covariance)
        if blocks[block, LEVEL] < 0:
            covariance[0] -= _ratio_floor(covariance[0])
        largest = 1e-12
        for a in range(size):
            largest = max(largest, values[a * size + a])
        row = at
        for a in range(size):
            values[a * size + a] = math.sqrt(max(values[a * size + a], 1e-12 * largest))
            for b in range(a + 1):
                total = 0.0
                for c in range(size):
                    for d in range(size):
                        total += vectors[c * size + a] * covariance[c * size + d] * vectors[d * size + b]
                total *= values[a * size + a] * values[b * size + b] / scale
                start[row] = total if a == b else total / _ROOT_HALF
                row += 1
        for a in range(size):
            for b in range(size):
                vectors[a * size + b] /= values[b * size + b]
        _congruence(vectors, size, scale, doubles_at(basis, at * k + at), k)


@subroutine
def _project(blocks: Ints, x: Pointer, free: Pointer) -> None:
    """Move packed blocks (off-diagonal times √2) to the nearest point of the cone."""
    for block in range(len(blocks)):
        at, size = blocks[block, FIRST_PARAMETER], blocks[block, SIZE]
        if size == 1:
            x[at] = max(x[at], 0.0)
            continue
        vectors = doubles_at(free, size * size)
        unpack(doubles_at(x, at), size, _ROOT_HALF, free)
        diagonalise(free, size, vectors)
        for a in range(size):
            for b in range(a + 1):
                total = 0.0
                for c in range(size):
                    total += vectors[a * size + c] * max(free[c * size + c], 0.0) * vectors[b * size + c]
                x[at] = total if a == b else total / _ROOT_HALF
                at += 1


@subroutine
def _minimise_on_cone(
    blocks: Ints, k: int, start: Pointer, score: Pointer, hessian: Pointer, z: Pointer, free: Pointer
) -> None:
    """Minimise the quadratic model about `start` by the alternating direction method."""
    factor = free
    dual = doubles_at(free, k * k)
    x = doubles_at(dual, k)
    previous = doubles_at(dual, 2 * k)
    free = doubles_at(dual, 3 * k)
    penalty = 0.0
    for i in range(k):
        penalty += math.log(max(hessian[i * k + i], 0.01)) / k
    penalty = math.exp(penalty)
    copy(hessian, factor, k * k)
    for i in range(k):
        factor[i * k + i] += penalty
        z[i] = start[i]
        dual[i] = -score[i] / penalty
    cholesky(factor, k, 0.0)
    for _ in range(2000):
        for i in range(k):
            x[i] = penalty * (z[i] - start[i] - dual[i]) - score[i]
        solve_lower(factor, k, x)
        solve_upper(factor, k, x)
        for i in range(k):
            previous[i] = z[i]
            dual[i] += 1.5 * (start[i] + x[i]) - 0.5 * z[i]
            z[i] = dual[i]
        _project(blocks, z, free)
        error, length = 0.0, 0.0
        for i in range(k):
            dual[i] -= z[i]
            gap = start[i] + x[i] - z[i]
            move = z[i] - previous[i]
            total = z[i] - start[i]
            error += gap * gap + move * move
            length += total * total
        if not error > 1e-6 * length + 1e-22:
            return


@subroutine
def correct_curvature(k: int, hessian: Pointer, free: Pointer) -> None:
    """BFGS update from the step (at `free`) and the curvature missed along it (after it)."""
    missed, product = doubles_at(free, k), doubles_at(free, 2 * k)
    modelled = multiply(hessian, k, free, product)
    observed = modelled
    for i in range(k):
        observed += missed[i] * free[i]
        missed[i] += product[i]
    if observed > 0.02 * modelled > 0.0:
        for i in range(k):
            for j in range(k):
                hessian[i * k + j] += missed[i] * missed[j] / observed - product[i] * product[j] / modelled


@subroutine
def propose(
    blocks: Ints,
    k: int,
    point: Pointer,
    hessian: Pointer,
    damping: float,
    out: Pointer,
    free: Pointer,
) -> float:
    """Write the next theta to `out`, and return the decrease in deviance that it predicts.

    `point` holds theta, the score and the trace, k each. `free` has room for 6k² + 8k doubles.
    """
    theta = point
    score = doubles_at(point, k)
    trace = doubles_at(point, 2 * k)
    if damping == 0.0:
        decrease = _free_step(blocks, k, theta, score, hessian, out, free)
        if decrease >= 0.0:
            return decrease
    basis = free
    curvature = doubles_at(free, k * k)
    start = doubles_at(free, 2 * k * k)
    slope = doubles_at(start, k)
    z = doubles_at(start, 2 * k)
    free = doubles_at(start, 3 * k)
    _precondition(blocks, k, theta, trace, basis, start, free)
    for j in range(k):
        slope[j] = 0.0
        for i in range(k):
            z[i] = basis[i * k + j]
            slope[j] += z[i] * score[i]
        multiply(hessian, k, z, free)
        for i in range(j + 1):
            total = damping + 1e-6 if i == j else 0.0
            for c in range(k):
                total += basis[c * k + i] * free[c]
            curvature[i * k + j] = curvature[j * k + i] = total
    _minimise_on_cone(blocks, k, start, slope, curvature, z, free)
    multiply(basis, k, z, out)
    for block in range(len(blocks)):
        if blocks[block, LEVEL] < 0:
            out[block] += _ratio_floor(theta[block])
    decrease = 0.0
    for i in range(k):
        z[i] -= start[i]
        decrease -= slope[i] * z[i]
    return decrease - 0.5 * multiply(curvature, k, z, free)
