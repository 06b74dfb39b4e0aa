"""Draws and densities for kernels.

A covariance matrix has Huang and Wand's (2013) prior: an inverse-Wishart mixed over gamma
variables, which makes each standard deviation half-t.
"""

import math

import numpy as np

from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.lane_streams import new_states, start_streams
from mlstats.compiled.lanes import Pointer, doubles_at
from mlstats.compiled.matrices import cholesky, copy, dot, solve_lower, solve_upper
from mlstats.compiled.streams import State, new_state, normal, start_stream, uniform


@kernel
def _open_stream(state: State, seed: int, number: int) -> None:
    start_stream(state, seed, number)


def chain_stream(seed: int, number: int) -> tuple[State, np.random.Generator]:
    """A chain's random numbers: those of its kernels, and those of Python."""
    stream = new_state()
    _open_stream(stream, seed, number)
    return stream, np.random.Generator(np.random.PCG64([seed, number]))


@kernel
def _open_lane_streams(states: State, seed: int) -> None:
    start_streams(states, seed, 0)


def lane_streams(random: np.random.Generator) -> State:
    """Further streams of a chain, for its passes through the rows."""
    states = new_states()
    _open_lane_streams(states, int(random.integers(2**63)))
    return states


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
def normal_between(stream: Pointer, lower: float, upper: float) -> float:
    """A standard normal deviate in an interval, of which one end may be infinite."""
    sign = 1.0
    if lower + upper < 0.0:
        sign, lower, upper = -1.0, -upper, -lower
    peak = max(lower, 0.0)
    while (upper - lower) * max(peak, 1.0) < 1.0:  # narrow, so nearly uniform
        z = lower + (upper - lower) * uniform(stream)
        if -2.0 * math.log(uniform(stream)) > z * z - peak * peak:
            return sign * z
    while True:
        z = normal_above(stream, lower)
        if not z > upper:
            return sign * z


@subroutine
def poisson(stream: Pointer, mean: float) -> float:
    """The arrivals of a Poisson process in a time of `mean`. Most of a large count arrive in one gamma."""
    count = 0.0
    while mean > 100.0:
        certain = math.floor(mean - 9.0 * math.sqrt(mean))
        count += certain
        mean -= gamma(stream, certain)
    while True:
        mean += math.log(uniform(stream))
        if not mean > 0.0:
            return count
        count += 1.0


_SERIES_TERMS = 3


@subroutine
def polya_gamma(stream: Pointer, shape: float, tilt: float) -> float:
    """A Pólya-Gamma deviate (Polson, Scott and Windle 2013), which is an infinite sum of gammas.

    The first terms are drawn, and one gamma with the right mean and variance stands for the rest.
    """
    tilt = max(abs(tilt), 0.01)
    tangent = math.tanh(0.5 * tilt)
    mean = 0.5 * tangent / tilt
    variance = (2.0 * tangent - tilt * (1.0 - tangent * tangent)) / (4.0 * tilt * tilt * tilt)
    drawn = 0.0
    for term in range(_SERIES_TERMS):
        weight = 1.0 / (2.0 * (math.pi * (term + 0.5)) ** 2 + 0.5 * tilt * tilt)
        drawn += weight * (-math.log(uniform(stream)) if shape == 1.0 else gamma(stream, shape))
        mean -= weight
        variance -= weight * weight
    return drawn + variance / mean * gamma(stream, shape * mean * mean / variance)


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
def inverse_wishart(stream: Pointer, matrix: Pointer, size: int, df: float, scale: Pointer) -> None:
    """Draw `matrix`. `scale` is followed by room for two more matrices, and is overwritten."""
    bartlett = doubles_at(scale, size * size)
    rows = doubles_at(scale, 2 * size * size)
    if not cholesky(scale, size, 1e-14):
        return
    for i in range(size):  # with Bartlett's factor B and the scale L L', the draw is L (B B')⁻¹ L'
        for j in range(size):
            bartlett[i * size + j] = deviate(stream) if j < i else 0.0
            rows[i * size + j] = scale[i * size + j] if j <= i else 0.0
        bartlett[i * size + i] = math.sqrt(2.0 * gamma(stream, 0.5 * (df - i)))
    for i in range(size):
        solve_lower(bartlett, size, doubles_at(rows, i * size))
        for j in range(i + 1):
            entry = dot(doubles_at(rows, i * size), doubles_at(rows, j * size), size)
            matrix[i * size + j] = matrix[j * size + i] = entry


@subroutine
def draw_covariance(
    stream: Pointer, matrix: Pointer, size: int, count: int, df: float, scale: Pointer, scatter: Pointer
) -> None:
    """Replace `matrix` by a draw given the `scatter` of `count` vectors.

    `scatter` has room for three matrices, and is overwritten.
    """
    inverse = doubles_at(scatter, size * size)
    invert(matrix, size, inverse, doubles_at(scatter, 2 * size * size))
    for i in range(size):
        rate = df * inverse[i * size + i] + 1.0 / (scale[i] * scale[i])
        scatter[i * size + i] += 2.0 * df * gamma(stream, 0.5 * (df + size)) / rate
    inverse_wishart(stream, matrix, size, df + size - 1 + count, scatter)


@subroutine
def shear_covariance(
    stream: Pointer, matrix: Pointer, size: int, a: int, b: int, step: float, df: float, scale: Pointer
) -> bool:
    """Let the prior judge adding `step` times effect b to effect a; if it accepts, change `matrix` to match.

    `matrix` is followed by room for three more.
    """
    moved = doubles_at(matrix, size * size)
    scratch = doubles_at(matrix, 2 * size * size)
    copy(matrix, moved, size * size)
    for i in range(size):
        moved[a * size + i] += step * moved[b * size + i]
    for i in range(size):
        moved[i * size + a] += step * moved[i * size + b]
    ratio = half_t_density(moved, size, df, scale, scratch) - half_t_density(matrix, size, df, scale, scratch)
    if a == b:
        ratio += size * math.log(abs(1.0 + step))
    accepted = math.log(uniform(stream)) < ratio
    if accepted:
        copy(moved, matrix, size * size)
    return accepted
