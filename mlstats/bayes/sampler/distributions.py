"""Draws and densities for kernels, and the level-1 covariances σ², Φ and Ω with their priors.

A covariance matrix has Huang and Wand's (2013) prior: an inverse-Wishart mixed over gamma
variables, which makes each standard deviation half-t.
"""

import math

from mlstats.bayes.sampler.layout import Rows
from mlstats.compiled.jit import kernel, subroutine, whole
from mlstats.compiled.lanes import Pointer, doubles_at
from mlstats.compiled.matrices import cholesky, copy, solve_lower, solve_upper
from mlstats.compiled.streams import State, normal, start_stream, uniform


@kernel
def open_stream(state: State, seed: int, number: int) -> None:
    """Start a chain's stream."""
    start_stream(state, seed, number)


@subroutine
def deviate(stream: Pointer) -> float:
    """A standard normal deviate. One copy of the ziggurat serves all callers, and compiles sooner."""
    return normal(stream)


@subroutine
def gamma(stream: Pointer, shape: float) -> float:
    """A gamma deviate of unit scale, by Marsaglia and Tsang's method."""
    factor = 1.0
    if shape < 1.0:
        factor = math.exp(math.log(uniform(stream)) / shape)
        shape += 1.0
    d = shape - 1.0 / 3.0
    while True:
        z = deviate(stream)
        v = 1.0 + z / math.sqrt(9.0 * d)
        v = v * v * v
        if v > 0.0 and math.log(uniform(stream)) < 0.5 * z * z + d * (1.0 - v + math.log(v)):
            return factor * d * v


@subroutine
def normal_above(stream: Pointer, bound: float) -> float:
    """A standard normal deviate above `bound`; in the tail, by Robert's exponential proposal."""
    if not bound < 1e8:  # NaN too, on which rejection would never end
        return bound
    while bound < 0.0:
        z = deviate(stream)
        if z > bound:
            return z
    rate = 0.5 * (bound + math.sqrt(bound * bound + 4.0))
    while True:
        z = bound - math.log(uniform(stream)) / rate
        if -2.0 * math.log(uniform(stream)) > (z - rate) * (z - rate):
            return z


@subroutine
def invert(matrix: Pointer, size: int, inverse: Pointer, factor: Pointer) -> float:
    """Invert a covariance matrix, and return its log-determinant: NaN unless positive definite."""
    copy(matrix, factor, size * size)
    if not cholesky(factor, size, 1e-14):
        return math.nan
    determinant = 0.0
    for i in range(size):
        determinant += 2.0 * math.log(factor[i * size + i])
        row = doubles_at(inverse, i * size)
        for j in range(size):
            row[j] = 1.0 if i == j else 0.0
        solve_lower(factor, size, row)
        solve_upper(factor, size, row)
    return determinant


@subroutine
def half_t_density(matrix: Pointer, size: int, df: float, scale: Pointer, scratch: Pointer) -> float:
    """The prior's log-density up to a constant. The inverse is left at the start of `scratch`."""
    density = -0.5 * (df + 2 * size) * invert(matrix, size, scratch, doubles_at(scratch, size * size))
    for i in range(size):
        density -= 0.5 * (df + size) * math.log(df * scratch[i * size + i] + 1.0 / (scale[i] * scale[i]))
    return density


@subroutine
def draw_covariance(
    stream: Pointer, matrix: Pointer, size: int, count: int, df: float, scale: Pointer, scatter: Pointer
) -> None:
    """Replace `matrix` by a draw given the `scatter` of `count` vectors.

    `scatter` has room for three matrices, and is overwritten.
    """
    work, rows = doubles_at(scatter, size * size), doubles_at(scatter, 2 * size * size)
    invert(matrix, size, work, rows)
    for i in range(size):
        rate = df * work[i * size + i] + 1.0 / (scale[i] * scale[i])
        scatter[i * size + i] += 2.0 * df * gamma(stream, 0.5 * (df + size)) / rate
    if not cholesky(scatter, size, 1e-14):
        return
    for i in range(size):  # Bartlett's factor B; with the scatter L L', the draw is L (B B')⁻¹ L'
        for j in range(size):
            work[i * size + j] = deviate(stream) if j < i else 0.0
            rows[i * size + j] = scatter[i * size + j] if j <= i else 0.0
        work[i * size + i] = math.sqrt(2.0 * gamma(stream, 0.5 * (df + size - 1 + count - i)))
    for i in range(size):
        solve_lower(work, size, doubles_at(rows, i * size))
        for j in range(i + 1):
            entry = 0.0
            for c in range(size):
                entry += rows[i * size + c] * rows[j * size + c]
            matrix[i * size + j] = matrix[j * size + i] = entry


_STEP = 1e-5


@subroutine
def _expand(packed: Pointer, size: int, matrix: Pointer, factor: Pointer) -> float:
    """Make L L' from L's rows, whose diagonal is in logs; return the log Jacobian."""
    at, jacobian = 0, 0.0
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
    k, scratch, outcome = rows.variables, rows.scratch, rows.outcome
    packed, triangle = doubles_at(rows.values, rows.spreads_at), k * (k + 1) // 2
    density = _expand(packed, whole(1), rows.covariances, scratch)
    density += half_t_density(
        rows.covariances, whole(1), outcome.variance_df, outcome.variance_scale, scratch
    )
    true = doubles_at(rows.covariances, 1)
    density += _expand(doubles_at(packed, 1), k, true, scratch)
    density += half_t_density(true, k, rows.true_df, rows.true_scale, scratch)
    for group in range(rows.groups):  # inverse-Wishart, its scale matrix stretched by ξ
        own = doubles_at(packed, 1 + triangle + group * (triangle + k))
        error, stretch = doubles_at(true, (1 + group) * k * k), doubles_at(own, triangle)
        density += _expand(own, k, error, scratch)
        density -= 0.5 * (rows.error_df + k + 1) * invert(error, k, scratch, doubles_at(scratch, k * k))
        for i in range(k):
            density += stretch[i] * (
                rows.error_df - 0.5 * stretch[i] / (rows.error_spread * rows.error_spread)
            )
            for j in range(k):
                scale = rows.error_scale[(group * k + i) * k + j] * math.exp(stretch[i] + stretch[j])
                density -= 0.5 * scale * scratch[i * k + j]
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
    entries = 1 + (1 + rows.groups + rows.cells) * rows.variables * rows.variables
    for at in range(rows.spreads_at, rows.logits_at):
        centre, slope = rows.values[at], 0.0
        for sign in range(-1, 2, 2):
            rows.values[at] = centre + sign * _STEP
            height = unpack_covariances(rows)
            for i in range(entries):
                height += rows.covariance_scores[i] * rows.covariances[i]
            slope += sign * height
        rows.values[at] = centre
        rows.gradient[at] = slope / (2.0 * _STEP)
