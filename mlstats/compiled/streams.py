"""Random streams for kernels, keyed on a seed and a replicate or chain number.

The generator is Blackman and Vigna's xoshiro256++, seeded through SplitMix64. Normal
deviates come from Marsaglia and Tsang's ziggurat. A state is four unsigned 64-bit words.
"""

import math
import secrets

import numpy as np
from numpy.typing import NDArray

from mlstats.arrays import Floats
from mlstats.compiled.jit import inlined, kernel, subroutine
from mlstats.errors import require_count

State = NDArray[np.uint64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_TAIL = 3.6541528853610088  # where the tail of a 256-layer ziggurat starts


def resolve_seed(seed: int | None) -> int:
    """Check a seed, or draw one to be recorded with the result."""
    if seed is None:
        return secrets.randbelow(2**31)
    require_count("seed", seed, 0, 2**63 - 1)
    return int(seed)


def new_state() -> State:
    """Allocate a state for `start_stream` to fill."""
    return np.zeros(4, dtype=np.uint64)


def _ziggurat_edges() -> Floats:
    height = math.exp(-0.5 * _TAIL**2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    while len(edges) < 256:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-0.5 * edges[-1] ** 2))))
    return np.array([*edges, 0.0])


EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-0.5 * EDGES**2)


@inlined
def _mix(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@subroutine
def start_stream(state: State, seed: int, number: int) -> None:
    """Set `state` to the start of stream `number` of `seed`."""
    word = _mix(_mix(np.uint64(seed) + _GOLDEN) + np.uint64(number))
    for i in range(4):
        word += _GOLDEN
        state[i] = _mix(word)


@inlined
def _next_word(state: State) -> np.uint64:
    a = state[0]
    b = state[1]
    c = state[2]
    d = state[3]
    total = a + d
    word = ((total << np.uint64(23)) | (total >> np.uint64(41))) + a
    c ^= a
    d ^= b
    state[0] = a ^ d
    state[1] = b ^ c
    state[2] = c ^ (b << np.uint64(17))
    state[3] = (d << np.uint64(45)) | (d >> np.uint64(19))
    return np.uint64(word)


@inlined
def uniform(state: State) -> float:
    """Draw from the open interval (0, 1)."""
    return (float(np.int64(_next_word(state) >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def index_below(state: State, count: int) -> int:
    """Draw a whole number from 0 to count - 1."""
    return int(uniform(state) * count)


@subroutine
def normal_edge(state: State, layer: int, value: float) -> float:
    """Settle a draw outside its layer's core: the deviate, or NaN to draw again."""
    if layer == 0:
        while True:
            excess = -math.log(uniform(state)) / _TAIL
            if -2.0 * math.log(uniform(state)) > excess * excess:
                return math.copysign(_TAIL + excess, value)
    height = _HEIGHTS[layer] + uniform(state) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
    return value if height < math.exp(-0.5 * value * value) else math.nan


@inlined
def normal(state: State) -> float:
    """Draw a standard normal deviate."""
    while True:
        word = np.int64(_next_word(state))
        layer = word & 255
        value = float(word >> 11) * 2.0**-52 * EDGES[layer]
        if abs(value) < EDGES[layer + 1]:
            return float(value)
        value = normal_edge(state, int(layer), value)
        if not math.isnan(value):
            return float(value)


@kernel
def _fill_uniforms(state: State, seed: int, first: int, out: Floats) -> None:
    for replicate in range(len(out)):
        start_stream(state, seed, first + replicate)
        for i in range(out.shape[1]):
            out[replicate, i] = uniform(state)


def draw_uniforms(seed: int, replicates: range, count: int) -> Floats:
    """Draw (replicates, count) values in (0, 1), each row from its replicate's stream."""
    out = np.empty((len(replicates), count))
    _fill_uniforms(new_state(), seed, replicates.start, out)
    return out
