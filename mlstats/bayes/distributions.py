"""Draws and densities for kernels.

A covariance matrix has Huang and Wand's (2013) prior: an inverse-Wishart mixed over gamma
variables, which makes each standard deviation half-t.
"""

import math

from mlstats.compiled.jit import kernel, subroutine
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
