"""The operations on lanes that the sampler adds. Here a lane is a row, not a replicate."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from mlstats.compiled.jit import inlined
from mlstats.compiled.lanes import _DOUBLES, _WORDS, LANES, Lanes, Pointer, _lanes, if_greater, spread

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
