"""A SIMD value of eight doubles for numba, so that one pass serves eight replicates or eight rows.

The engine's matrices are too small to vectorise, so the replicate is the innermost axis.
Every lane runs the same instructions: a result does not depend on the lane that held it.
Kernels index pointers by offsets that Python has laid out.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, models, overload, register_model

from mlstats.arrays import Floats
from mlstats.compiled.jit import inlined
from mlstats.compiled.pointers import address_of, pointer_maker

LANES = 8
Lanes = Any  # eight doubles, inside kernels only
Pointer = Any  # a pointer to doubles or to Lanes, inside kernels only

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_WORDS = ir.VectorType(ir.IntType(64), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def lane_array(size: int) -> Floats:
    """Allocate zeros of shape (size, LANES), aligned as vector loads need."""
    raw = np.zeros((size + 1) * LANES)
    skip = -raw.ctypes.data % (8 * LANES) // 8
    return raw[skip : skip + size * LANES].reshape(size, LANES)


def _widen(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _lanes:
        return value
    double = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), double, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _widen_all(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [_widen(context, builder, *pair) for pair in zip(arguments, signature.args, strict=True)]


def _define_arithmetic(instruction: str, *operators: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = _widen_all(context, builder, signature, arguments)
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return _lanes(left, right), generate

    def select(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if _lanes in (left, right) else None

    for function in operators:
        overload(function, jit_options={"forceinline": True, "_nrt": False})(select)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv)


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """Put one number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _widen(context, builder, arguments[0], value)

    return _lanes(value), generate


@intrinsic
def if_greater(_: Any, left: Any, right: Any, yes: Any, no: Any) -> Any:
    """Lane by lane, `yes if left > right else no`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, chosen, other = _widen_all(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered(">", a, b), chosen, other)

    return _lanes(left, right, yes, no), generate


lanes_at = pointer_maker(_lanes)  # (lane_array or pointer, offset in Lanes) -> pointer
doubles_at = pointer_maker(types.float64)  # (C-ordered array or pointer, offset) -> pointer


@intrinsic
def load_run(_: Any, pointer: Any, offset: Any) -> Any:
    """Read eight consecutive doubles, from any alignment."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = address_of(context, builder, pointer, arguments[0], arguments[1], LANES)
        return builder.load(builder.bitcast(address, _DOUBLES.as_pointer()), align=8)

    return _lanes(pointer, types.intp), generate


@intrinsic
def _split(_: Any, value: Any) -> Any:
    """Write a positive number as fraction * 2**exponent, the fraction in [√½, √2)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _WORDS)
        root_half = int(np.float64(math.sqrt(0.5)).view(np.int64))
        exponent = builder.ashr(builder.sub(bits, _WORDS([root_half] * LANES)), _WORDS([52] * LANES))
        fraction = builder.sub(bits, builder.shl(exponent, _WORDS([52] * LANES)))
        narrow = builder.trunc(exponent, ir.VectorType(ir.IntType(32), LANES))
        parts = [builder.bitcast(fraction, _DOUBLES), builder.sitofp(narrow, _DOUBLES)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.Tuple([_lanes, _lanes])(value), generate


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


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """Square root."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        return builder.call(get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), arguments)

    return _lanes(value), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    """Add the lanes, by halves, in a fixed order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, size = arguments[0], LANES
        while size > 1:
            size //= 2
            masks = [ir.VectorType(ir.IntType(32), size)(list(range(at, at + size))) for at in (0, size)]
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, mask) for mask in masks))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(value), generate


@intrinsic
def _power_of_two(_: Any, rounded: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        exponent = builder.add(builder.bitcast(arguments[0], _WORDS), _WORDS([1023] * LANES))
        return builder.bitcast(builder.shl(exponent, _WORDS([52] * LANES)), _DOUBLES)

    return _lanes(rounded), generate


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
