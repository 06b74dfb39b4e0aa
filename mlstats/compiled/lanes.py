"""A SIMD value of eight doubles, so that one pass serves eight replicates or eight rows.

The engine's matrices are too small to vectorise, so the replicate is the innermost axis.
Every lane runs the same instructions: a result does not depend on the lane that held it.
Kernels index pointers by offsets that Python has laid out.
"""

import ast
import ctypes
import math
from functools import partial
from typing import Any

import numpy as np

from mlstats.arrays import Floats
from mlstats.compiled.compiler.arithmetic import combine, convert
from mlstats.compiled.compiler.code import Code, primitive
from mlstats.compiled.compiler.kinds import (
    FLOAT,
    INT,
    VECTOR,
    VECTOR_ELEMENT,
    Array,
    KernelError,
    Value,
    constant,
    tuple_of,
)
from mlstats.compiled.compiler.memory import load, point, pointed_at
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.pointers import pointer_maker
from mlstats.compiled.settings import LANES as LANES

Lanes = Any  # eight doubles, inside kernels only; they have +, -, * and /
Pointer = Any  # a pointer to doubles or to Lanes, inside kernels only

_DOUBLES = VECTOR.llvm
_WORDS = f"<{LANES} x i64>"


def lane_array(size: int) -> Floats:
    """Allocate zeros of shape (size, LANES), aligned as vector loads need."""
    raw = np.zeros((size + 1) * LANES)
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % (8 * LANES) // 8
    return raw[skip : skip + size * LANES].reshape(size, LANES)


lanes_at = primitive(partial(point, element=VECTOR_ELEMENT))  # (lane_array or pointer, offset in Lanes)
doubles_at = pointer_maker(np.float64)  # (C-ordered array or pointer, offset)


@primitive
def local_lanes(code: Code, count: Value) -> Value:
    """A pointer to a constant number of unset vectors, which last until the calling function returns.

    LLVM keeps them in registers if every index is a constant.
    """
    if count.literal is None:
        raise KernelError("local_lanes takes a constant")
    room = Value(Array(VECTOR_ELEMENT, 1), (code.local(f"[{count.literal} x {_DOUBLES}]"), count.register))
    return point(code, room, constant(0), VECTOR_ELEMENT)


@primitive
def spread(code: Code, value: Value) -> Value:
    """Put one number in every lane."""
    return convert(code, value, VECTOR)


@primitive
def if_greater(code: Code, *arguments: Value) -> Value:
    """Of (left, right, yes, no), lane by lane, `yes if left > right else no`."""
    left, right, yes, no = (convert(code, argument, VECTOR) for argument in arguments)
    greater = code.compute(f"fcmp ogt {left.typed}, {right.register}")
    return code.value(VECTOR, f"select <{LANES} x i1> {greater}, {yes.typed}, {no.typed}")


@primitive
def load_run(code: Code, pointer: Value, offset: Value) -> Value:
    """Read eight consecutive doubles, from any alignment."""
    address, element = pointed_at(code, pointer, offset, LANES)
    return code.value(
        VECTOR, f"load {_DOUBLES}, ptr {address}, align 8, {code.module.alias_tag(element.name)}"
    )


@primitive
def look_up(code: Code, pointer: Value, positions: Value, stride: Value) -> Value:
    """Lane by lane, `pointer[int(position) * stride]`."""
    wholes = code.compute(f"fptosi {positions.typed} to {_WORDS}")
    found = "poison"
    for lane in range(LANES):
        position = code.value(INT, f"extractelement {_WORDS} {wholes}, i32 {lane}")
        value = load(code, pointed_at(code, pointer, combine(code, ast.Mult, position, stride)))
        found = code.compute(f"insertelement {_DOUBLES} {found}, {value.typed}, i32 {lane}")
    return Value(VECTOR, (found,))


@primitive
def sqrt(code: Code, value: Value) -> Value:
    """Square root."""
    return Value(VECTOR, (code.call_outside(_DOUBLES, f"llvm.sqrt.v{LANES}f64", [value.typed]),))


@primitive
def total(code: Code, value: Value) -> Value:
    """Add the lanes, by halves, in a fixed order."""
    vector = value.typed
    size = LANES
    while size > 1:
        size //= 2
        masks = (", ".join(f"i32 {first + i}" for i in range(size)) for first in (0, size))
        low, high = (
            code.compute(f"shufflevector {vector}, {vector}, <{size} x i32> <{mask}>") for mask in masks
        )
        vector = f"<{size} x double> " + code.compute(f"fadd <{size} x double> {low}, {high}")
    return code.value(FLOAT, f"extractelement {vector}, i32 0")


@primitive
def _split(code: Code, value: Value) -> Value:
    """Write a positive number as fraction * 2**exponent, the fraction in [√½, √2)."""
    root_half = np.float64(math.sqrt(0.5)).view(np.int64)
    bits = code.compute(f"bitcast {value.typed} to {_WORDS}")
    shifted = code.compute(f"sub {_WORDS} {bits}, splat (i64 {root_half})")
    exponent = code.compute(f"ashr {_WORDS} {shifted}, splat (i64 52)")
    exponent_bits = code.compute(f"shl {_WORDS} {exponent}, splat (i64 52)")
    fraction_bits = code.compute(f"sub {_WORDS} {bits}, {exponent_bits}")
    fraction = code.value(VECTOR, f"bitcast {_WORDS} {fraction_bits} to {_DOUBLES}")
    narrow = code.compute(f"trunc {_WORDS} {exponent} to <{LANES} x i32>")
    return tuple_of([fraction, code.value(VECTOR, f"sitofp <{LANES} x i32> {narrow} to {_DOUBLES}")])


@inlined
def log(value: Lanes) -> Lanes:
    """Natural logarithm to rounding error, by the series for 2 artanh; NaN unless positive."""
    fraction, exponent = _split(value)
    z = (fraction - 1.0) / (fraction + 1.0)
    square = z * z
    series = spread(1.0 / 21.0)
    for odd in range(19, 0, -2):
        series = series * square + 1.0 / odd
    return if_greater(value, 0.0, 2.0 * z * series + exponent * math.log(2.0), math.nan)


_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the low bits


@primitive
def _power_of_two(code: Code, rounded: Value) -> Value:
    bits = code.compute(f"bitcast {rounded.typed} to {_WORDS}")
    exponent = code.compute(f"add {_WORDS} {bits}, splat (i64 1023)")
    shifted = code.compute(f"shl {_WORDS} {exponent}, splat (i64 52)")
    return code.value(VECTOR, f"bitcast {_WORDS} {shifted} to {_DOUBLES}")


@inlined
def exp(value: Lanes) -> Lanes:
    """The exponential to 14 digits; arguments beyond ±700 are taken as ±700."""
    value = if_greater(value, 700.0, 700.0, if_greater(-700.0, value, -700.0, value))
    rounded = value * (1.0 / math.log(2.0)) + _ROUNDER
    x = value - (rounded - _ROUNDER) * math.log(2.0)
    square = x * x
    even = 1.0 + square * (5.0 / 44.0 + square * (1.0 / 792.0 + square * (1.0 / 665280.0)))
    odd = x * (0.5 + square * (1.0 / 66.0 + square * (1.0 / 15840.0)))
    return (even + odd) / (even - odd) * _power_of_two(rounded)  # Padé's [6/6] approximant


@inlined
def clear(target: Pointer, count: int) -> None:
    """Set `count` vectors to zero."""
    for i in range(count):
        target[i] = spread(0.0)


@subroutine
def inner(left: Pointer, right: Pointer, count: int) -> float:
    """The inner product of two runs of `count` vectors."""
    sums = spread(0.0)
    for i in range(count):
        sums += left[i] * right[i]
    return total(sums)


@subroutine
def add_multiple(target: Pointer, factor: float, source: Pointer, count: int) -> None:
    """Add a multiple of one run of `count` vectors to another."""
    for i in range(count):
        target[i] += source[i] * factor
