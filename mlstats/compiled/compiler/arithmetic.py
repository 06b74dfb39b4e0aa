"""Operators, conversions and `math`, with Python's meaning except where that would raise an exception.

Whole numbers have 64 bits, and a sum or a product must fit in them. A whole number divided by zero is zero,
`int` of NaN is zero, and `int` of too large a float is the nearest that fits. Floats follow IEEE 754, and
LLVM is left no choice in their rounding, so that optimising changes no result.
"""

import ast
import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from mlstats.compiled.compiler.code import Code
from mlstats.compiled.compiler.kinds import (
    BOOL,
    FLOAT,
    INT,
    UNSIGNED,
    VECTOR,
    KernelError,
    Kind,
    Number,
    Tuple,
    Value,
    common_kind,
    constant,
    members_of,
    tuple_of,
)
from mlstats.compiled.settings import LANES

_CONVERSIONS: dict[tuple[Kind, Kind], str] = {
    (BOOL, INT): "zext",
    (BOOL, UNSIGNED): "zext",
    (BOOL, FLOAT): "uitofp",
    (INT, FLOAT): "sitofp",
    (UNSIGNED, FLOAT): "uitofp",
}
_TRUNCATIONS: dict[Kind, str] = {INT: "llvm.fptosi.sat.i64.f64", UNSIGNED: "llvm.fptoui.sat.i64.f64"}
_ON_FLOATS = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
_ON_BITS = {ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor", ast.LShift: "shl", ast.Sub: "sub"}
_ON_WHOLES: dict[Kind, dict[Any, str]] = {
    BOOL: {ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor"},
    INT: _ON_BITS | {ast.Add: "add nsw", ast.Mult: "mul nsw", ast.RShift: "ashr"},
    UNSIGNED: _ON_BITS | {ast.Add: "add", ast.Mult: "mul", ast.RShift: "lshr"},
}
_ON_LITERALS = {
    ast.Add: int.__add__,
    ast.Sub: int.__sub__,
    ast.Mult: int.__mul__,
    ast.FloorDiv: int.__floordiv__,
}
_ORDERS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}
_OF_TWO = ("llvm.copysign.f64", "llvm.pow.f64", "pow", "atan2", "hypot")
_OPAQUE = "willreturn memory(none) nobuiltin"  # LLVM may move or drop such a call, but not rewrite it


def convert(code: Code, value: Value, kind: Kind) -> Value:
    """Convert a number as `int` or `float` would, or put it in every lane."""
    if value.kind == kind:
        return value
    if isinstance(kind, Tuple):
        return tuple_of(list(map(partial(convert, code), members_of(value), kind.members)))
    if kind is VECTOR:
        first = code.compute(
            f"insertelement {VECTOR.llvm} poison, {convert(code, value, FLOAT).typed}, i32 0"
        )
        mask = f"<{LANES} x i32> zeroinitializer"
        return code.value(VECTOR, f"shufflevector {VECTOR.llvm} {first}, {VECTOR.llvm} poison, {mask}")
    if kind is FLOAT and value.literal is not None:
        return constant(float(value.literal))
    if kind is BOOL:
        return truth(code, value)
    if {value.kind, kind} == {INT, UNSIGNED}:
        return Value(kind, value.parts)
    if value.kind is FLOAT and kind in _TRUNCATIONS:
        return Value(kind, (code.call_outside("i64", _TRUNCATIONS[kind], [value.typed]),))
    if (value.kind, kind) not in _CONVERSIONS:
        raise KernelError(f"{value.kind} does not convert to {kind}")
    return code.value(kind, f"{_CONVERSIONS[value.kind, kind]} {value.typed} to {kind.parts[0]}")


def whole_number(code: Code, value: Value) -> str:
    """The register of a value that is to index or to count."""
    if value.kind not in (INT, UNSIGNED, BOOL):
        raise KernelError(f"a whole number is needed, not {value.kind}")
    return convert(code, value, INT).register


def truth(code: Code, value: Value) -> Value:
    """Whether a number is not zero."""
    return value if value.kind is BOOL else compare(code, ast.NotEq, value, constant(0))


def _alike(code: Code, left: Value, right: Value, least: Kind = BOOL) -> tuple[Value, Value]:
    """Two numbers as one kind, which is at least `least` unless they are unsigned."""
    kind = common_kind(left.kind, right.kind)
    if {left.kind, right.kind} == {INT, UNSIGNED}:
        literal = (left if left.kind is INT else right).literal
        kind = UNSIGNED if literal is not None and literal >= 0 else None
    if not isinstance(kind, Number):
        raise KernelError(f"{left.kind} and {right.kind} do not combine")
    kind = common_kind(kind, least) or (FLOAT if least is FLOAT else kind)
    return convert(code, left, kind), convert(code, right, kind)


def select(code: Code, condition: Value, yes: Value, no: Value) -> Value:
    """One of two numbers of a kind, both of which are computed."""
    return code.value(yes.kind, f"select {condition.typed}, {yes.typed}, {no.typed}")


def _floor_divide(code: Code, left: Value, right: Value) -> Value:
    """The quotient and the remainder. The machine rounds towards zero, and Python downwards."""
    left, right = _alike(code, left, right, INT)
    if left.kind is not INT:
        raise KernelError(f"// and % take whole numbers, not {left.kind}")
    by_zero = compare(code, ast.Eq, right, constant(0))
    left = select(code, by_zero, constant(0), left)
    right = select(code, by_zero, constant(1), right)
    quotient = code.value(INT, f"sdiv {left.typed}, {right.register}")
    remainder = code.value(INT, f"srem {left.typed}, {right.register}")
    signs_differ = compare(code, ast.Lt, combine(code, ast.BitXor, remainder, right), constant(0))
    too_high = combine(code, ast.BitAnd, signs_differ, truth(code, remainder))
    remainder = select(code, too_high, combine(code, ast.Add, remainder, right), remainder)
    return tuple_of([combine(code, ast.Sub, quotient, too_high), remainder])


def _power(code: Code, base: Value, exponent: Value) -> Value:
    if exponent.literal is not None and 1 <= exponent.literal <= 4:
        return reduce(partial(combine, code, ast.Mult), [base] * exponent.literal)
    if FLOAT not in (base.kind, exponent.kind):
        raise KernelError("a power above the fourth needs a float")
    known = base.is_constant and exponent.is_constant
    return _of_floats("llvm.pow.f64" if known else "pow", code, base, exponent)  # LLVM would rewrite its own


def _shift(code: Code, instruction: str, left: Value, right: Value) -> Value:
    """The machine has no answer for 64 places or more."""
    shifted = code.value(left.kind, f"{instruction} {left.typed}, {right.register}")
    emptied = code.value(INT, f"ashr {left.typed}, 63") if instruction == "ashr" else constant(0)
    return select(code, code.value(BOOL, f"icmp ult {right.typed}, 64"), shifted, emptied)


def _fused(code: Code, operator: type, left: Value, right: Value) -> Value:
    """A sum or a difference of lanes, one side of which is a product, in one rounding."""
    sign = ast.USub if operator is ast.Sub else ast.UAdd
    if left in code.factors:
        first, second = code.factors[left]
        operands = first, second, apply_unary(code, sign, right)
    else:
        first, second = code.factors[right]
        operands = apply_unary(code, sign, first), second, left
    name = f"llvm.fma.v{LANES}f64"
    return Value(VECTOR, (code.call_outside(VECTOR.llvm, name, [each.typed for each in operands]),))


def combine(code: Code, operator: type, left: Value, right: Value) -> Value:
    """Apply a binary operator, given as its class in `ast`."""
    if left.literal is not None and right.literal is not None and operator in _ON_LITERALS:
        return constant(_ON_LITERALS[operator](left.literal, right.literal))
    if operator is ast.Pow:
        return _power(code, left, right)
    if operator in (ast.FloorDiv, ast.Mod):
        return members_of(_floor_divide(code, left, right))[operator is ast.Mod]
    least = FLOAT if operator is ast.Div else BOOL if operator in _ON_WHOLES[BOOL] else INT
    left, right = _alike(code, left, right, least)
    instruction = _ON_WHOLES.get(left.kind, _ON_FLOATS).get(operator)
    if instruction is None:
        raise KernelError(f"{left.kind} has no operator {operator.__name__}")
    if operator in (ast.LShift, ast.RShift):
        return _shift(code, instruction, left, right)
    if operator in (ast.Add, ast.Sub) and (left in code.factors or right in code.factors):
        return _fused(code, operator, left, right)
    result = code.value(left.kind, f"{instruction} {left.typed}, {right.register}")
    if operator is ast.Mult and result.kind is VECTOR:
        code.factors[result] = left, right
    return result


def compare(code: Code, operator: type, left: Value, right: Value) -> Value:
    """Apply a comparison, given as its class in `ast`."""
    if operator in (ast.In, ast.NotIn):
        equal = [compare(code, ast.Eq, left, member) for member in members_of(right)]
        found = reduce(partial(combine, code, ast.BitOr), equal, constant(False))
        return found if operator is ast.In else apply_unary(code, ast.Not, found)
    left, right = _alike(code, left, right, INT)
    if left.kind is VECTOR:
        raise KernelError("lanes have no one truth; use if_greater")
    if operator is ast.Eq:
        test = "fcmp oeq" if left.kind is FLOAT else "icmp eq"
    elif operator is ast.NotEq:
        test = "fcmp une" if left.kind is FLOAT else "icmp ne"
    elif operator in _ORDERS:
        family = "fcmp o" if left.kind is FLOAT else "icmp s" if left.kind is INT else "icmp u"
        test = family + _ORDERS[operator]
    else:
        raise KernelError(f"a kernel has no comparison {operator.__name__}")
    return code.value(BOOL, f"{test} {left.typed}, {right.register}")


def apply_unary(code: Code, operator: type, value: Value) -> Value:
    """Apply `not`, `~`, `-` or `+`."""
    if operator is ast.Not:
        return combine(code, ast.BitXor, truth(code, value), constant(True))
    if operator is ast.Invert:
        if value.kind is BOOL:
            raise KernelError("~ of a bool means one thing in Python and another in NumPy; use not")
        return combine(code, ast.BitXor, value, constant(-1))
    if operator is ast.UAdd:
        return value
    if value.literal is not None:
        return constant(-value.literal)
    if value.kind in (FLOAT, VECTOR):
        return code.value(value.kind, f"fneg {value.typed}")
    return combine(code, ast.Sub, constant(0), value)


def _extreme(operator: type, code: Code, best: Value, *others: Value) -> Value:
    """As in Python, a later value wins only by comparison, so a NaN stays only if it is first."""
    if not others:
        raise KernelError("min and max take two numbers or more")
    for other in others:
        best, other = _alike(code, best, other)
        best = select(code, compare(code, operator, other, best), other, best)
    return best


def _absolute(code: Code, value: Value) -> Value:
    if value.kind is FLOAT:
        return _of_floats("llvm.fabs.f64", code, value)
    if value.kind is UNSIGNED:
        return value
    return _extreme(ast.Gt, code, value, apply_unary(code, ast.USub, value))


def _of_floats(name: str, code: Code, *arguments: Value) -> Value:
    if len(arguments) != (2 if name in _OF_TWO else 1):
        raise KernelError(f"{name} does not take {len(arguments)} arguments in a kernel")
    operands = [convert(code, argument, FLOAT).typed for argument in arguments]
    attributes = "" if name.startswith("llvm.") else _OPAQUE
    return Value(FLOAT, (code.call_outside("double", name, operands, attributes),))


def _rounded(name: str, code: Code, value: Value) -> Value:
    return convert(code, _of_floats(name, code, value) if value.kind is FLOAT else value, INT)


def _against_infinity(operator: type, code: Code, value: Value) -> Value:
    return compare(code, operator, _of_floats("llvm.fabs.f64", code, value), constant(math.inf))


_IN_LLVM = ("sqrt", "log", "exp", "fabs", "copysign", "sin", "cos")
_IN_C = ("log1p", "expm1", "erf", "erfc", "lgamma", "tanh", "atanh", "atan", "atan2", "hypot", "pow")
FUNCTIONS: dict[Any, Callable[..., Value]] = {
    **{getattr(math, name): partial(_of_floats, f"llvm.{name}.f64") for name in _IN_LLVM},
    **{getattr(math, name): partial(_of_floats, name) for name in _IN_C},
    math.floor: partial(_rounded, "llvm.floor.f64"),
    math.ceil: partial(_rounded, "llvm.ceil.f64"),
    math.isnan: lambda code, value: compare(code, ast.NotEq, value, value),
    math.isinf: partial(_against_infinity, ast.Eq),
    math.isfinite: partial(_against_infinity, ast.Lt),
    abs: _absolute,
    min: partial(_extreme, ast.Lt),
    max: partial(_extreme, ast.Gt),
    divmod: _floor_divide,
    bool: truth,
    int: partial(convert, kind=INT),
    float: partial(convert, kind=FLOAT),
    np.int64: partial(convert, kind=INT),
    np.uint64: partial(convert, kind=UNSIGNED),
}
