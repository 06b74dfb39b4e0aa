"""Eight random streams side by side. But for `normal_pairs`, each draws what `streams.py` would alone.

The states are (LANES, 4) in Fortran order, so that a row is one stream's state and a column is a vector.
A vector of 64-bit words passes between the functions here as the bits of `Lanes`.
"""

import math

import numpy as np

from mlstats.compiled.compiler.code import Code, primitive
from mlstats.compiled.compiler.kinds import (
    INT,
    UNSIGNED,
    VECTOR,
    Array,
    KernelError,
    Value,
    element_of,
)
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import (
    LANES,
    Lanes,
    Pointer,
    doubles_at,
    if_greater,
    lane_array,
    local_lanes,
    log,
    look_up,
    spread,
    sqrt,
)
from mlstats.compiled.streams import EDGES, State, normal, normal_edge, start_stream

_WORDS = f"<{LANES} x i64>"


def new_states() -> State:
    """Allocate states for `start_streams` to fill. Unaligned ones would halve the speed."""
    return lane_array(4).view(np.uint64).T


@subroutine
def start_streams(states: State, seed: int, first: int) -> None:
    """Start the streams of `seed` that are numbered from `first`."""
    for lane in range(LANES):
        start_stream(states[lane], seed, first + lane)


@primitive
def _next_words(code: Code, states: Value) -> Value:
    """One step of xoshiro256++ in every lane."""
    if states.kind != Array(element_of(np.uint64), 2, contiguous=False):
        raise KernelError("the states must come from new_states")

    def apply(instruction: str, left: str, right: str) -> str:
        return code.compute(f"{instruction} {_WORDS} {left}, {right}")

    def rotated(word: str, bits: int) -> str:
        return apply(
            "or", apply("shl", word, f"splat (i64 {bits})"), apply("lshr", word, f"splat (i64 {64 - bits})")
        )

    tags = f"align 8, {code.module.alias_tag(UNSIGNED.name)}"
    addresses = [code.compute(f"getelementptr {_WORDS}, ptr {states.register}, i64 {i}") for i in range(4)]
    a, b, c, d = (code.compute(f"load {_WORDS}, ptr {address}, {tags}") for address in addresses)
    word = apply("add", rotated(apply("add", a, d), 23), a)
    c, d = apply("xor", c, a), apply("xor", d, b)
    following = [apply("xor", a, d), apply("xor", b, c), apply("xor", c, apply("shl", b, "splat (i64 17)"))]
    for address, part in zip(addresses, [*following, rotated(d, 45)], strict=True):
        code.do(f"store {_WORDS} {part}, ptr {address}, {tags}")
    return code.value(VECTOR, f"bitcast {_WORDS} {word} to {VECTOR.llvm}")


def _as_numbers(code: Code, words: Value, instruction: str, operand: int) -> Value:
    """Some of each word's bits, as a number."""
    bits = code.compute(f"bitcast {words.typed} to {_WORDS}")
    kept = code.compute(f"{instruction} {_WORDS} {bits}, splat (i64 {operand})")
    return code.value(VECTOR, f"sitofp {_WORDS} {kept} to {VECTOR.llvm}")


_top_52_bits = primitive(lambda code, words: _as_numbers(code, words, "lshr", 12))
_signed_top_53_bits = primitive(lambda code, words: _as_numbers(code, words, "ashr", 11))
_low_byte = primitive(lambda code, words: _as_numbers(code, words, "and", 255))


@primitive
def _not_below(code: Code, left: Value, right: Value) -> Value:
    """A whole number with a bit set for each lane in which `left` is not below `right`."""
    flags = code.compute(f"fcmp uge {left.typed}, {right.register}")
    return code.value(
        INT, f"zext i{LANES} {code.compute(f'bitcast <{LANES} x i1> {flags} to i{LANES}')} to i64"
    )


@primitive
def _lowest_bit(code: Code, bits: Value) -> Value:
    return Value(INT, (code.call_outside("i64", "llvm.cttz.i64", [bits.typed, "i1 true"]),))


@inlined
def uniforms(states: State) -> Lanes:
    """Draw a number between 0 and 1 in each lane."""
    return (_top_52_bits(_next_words(states)) + 0.5) * 2.0**-52


@inlined
def indices_below(states: State, count: int) -> Lanes:
    """Draw numbers whose whole parts run from 0 to count - 1, for `look_up`."""
    return uniforms(states) * count


@inlined
def _propose(states: State) -> tuple[Lanes, Lanes, int]:
    """The ziggurat's next layers and values, and a bit for each lane that is outside its layer's core."""
    words = _next_words(states)
    layers = _low_byte(words)
    values = _signed_top_53_bits(words) * 2.0**-52 * look_up(doubles_at(EDGES, 0), layers, 1)
    cores = look_up(doubles_at(EDGES, 1), layers, 1)
    return layers, values, _not_below(if_greater(values, 0.0, values, -values), cores)


@subroutine
def _settle(states: State, layers: Lanes, values: Lanes, outside: int) -> Lanes:
    """Finish the draws that fell outside, one in seventy."""
    room = local_lanes(2)
    room[0] = values
    room[1] = layers
    settled = doubles_at(room, 0)
    while outside:
        lane = _lowest_bit(outside)
        value = normal_edge(states[lane], int(settled[LANES + lane]), settled[lane])
        settled[lane] = normal(states[lane]) if math.isnan(value) else value
        outside &= outside - 1
    return room[0]


@inlined
def normals(states: State) -> Lanes:
    """Draw a standard normal deviate in each lane."""
    layers, values, outside = _propose(states)
    return _settle(states, layers, values, outside) if outside else values


@subroutine
def fill_normals(states: State, out: Pointer, count: int, sd: float) -> None:
    """Fill `out` with `count` draws of `sd` times `normals`."""
    done = 0
    while done < count:
        while True:  # this loop calls nothing, so the states stay in registers
            layers, values, outside = _propose(states)
            if outside:
                break
            out[done] = sd * values
            done += 1
            if done == count:
                return
        out[done] = sd * _settle(states, layers, values, outside)
        done += 1


@inlined
def normal_pairs(states: State) -> tuple[Lanes, Lanes]:
    """Two deviates in each lane, by Box and Muller's method. With no branch, it beats `normals`."""
    radius = sqrt(log(uniforms(states)) * -2.0)
    half = (uniforms(states) - 0.5) * math.pi  # of the angle, so that the series are short
    square = half * half
    sine = spread(1.0)
    cosine = spread(1.0)
    for even in range(20, 0, -2):
        sine = 1.0 - sine * square * (1.0 / (even * (even + 1)))
        cosine = 1.0 - cosine * square * (1.0 / (even * (even - 1)))
    sine *= half
    return radius * (cosine * cosine - sine * sine), radius * 2.0 * sine * cosine
