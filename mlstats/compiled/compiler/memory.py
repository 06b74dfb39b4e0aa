"""Reading and writing arrays, pointers and records."""

import ast
import hashlib
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

from numpy.typing import NDArray

from mlstats.compiled.compiler.arithmetic import combine, convert, truth, whole_number
from mlstats.compiled.compiler.code import Code
from mlstats.compiled.compiler.kinds import (
    BOOL,
    FLOAT,
    INT,
    Address,
    Array,
    Element,
    KernelError,
    Record,
    Tuple,
    Value,
    constant,
    element_of,
    members_of,
    tuple_of,
)
from mlstats.compiled.settings import CHECK_BOUNDS


class Place(NamedTuple):
    """Where one number is."""

    address: str
    element: Element


def load(code: Code, place: Place) -> Value:
    """Read a number."""
    element = place.element
    stored = code.compute(f"load {element.llvm}, ptr {place.address}, {code.module.alias_tag(element.name)}")
    if element.number is BOOL:
        return code.value(BOOL, f"icmp ne i8 {stored}, 0")
    if element.size < 8:
        widen = "zext" if element.name.startswith("u") else "sext"
        return code.value(INT, f"{widen} {element.llvm} {stored} to i64")
    return Value(element.number, (stored,))


def store(code: Code, place: Place, value: Value) -> None:
    """Write a number. A float is not cut to a whole number unless the kernel says `int`."""
    element = place.element
    if value.kind is FLOAT and element.llvm.startswith("i"):
        raise KernelError(f"a float does not go in an array of {element}")
    value = convert(code, value, element.number)
    stored = value.register
    if element.size < 8:
        stored = code.compute(f"{'zext' if value.kind is BOOL else 'trunc'} {value.typed} to {element.llvm}")
    code.do(f"store {element.llvm} {stored}, ptr {place.address}, {code.module.alias_tag(element.name)}")


def shape_of(array: Value) -> list[Value]:
    """An array's length on each axis."""
    if not isinstance(array.kind, Array):
        raise KernelError(f"{array.kind} has no shape")
    return [Value(INT, (part,)) for part in array.parts[1 : 1 + array.kind.ndim]]


def length(code: Code, value: Value) -> Value:
    """`len` of an array or a tuple."""
    return constant(len(value.kind.members)) if isinstance(value.kind, Tuple) else shape_of(value)[0]


def _product(code: Code, factors: Sequence[Value]) -> Value:
    return reduce(partial(combine, code, ast.Mult), factors) if factors else constant(1)


def _moved(code: Code, llvm: str, address: str, offset: str | int) -> str:
    return code.compute(f"getelementptr {llvm}, ptr {address}, i64 {offset}")


def _position(code: Code, index: Value, extent: Value) -> Value:
    """An index on one axis, counted from the end if it is negative."""
    position = whole_number(code, index)
    if index.literal is None or index.literal < 0:
        negative = code.compute(f"icmp slt i64 {position}, 0")
        wrapped = code.compute(f"add nsw i64 {position}, {extent.register}")
        position = code.compute(f"select i1 {negative}, i64 {wrapped}, i64 {position}")
    if CHECK_BOUNDS:
        code.fail_if(code.compute(f"icmp uge i64 {position}, {extent.register}"))
    return Value(INT, (position,))


def _indexed(code: Code, array: Value, indices: Sequence[Value]) -> Value:
    """The array that is left when its first axes are indexed."""
    kind = array.kind
    shape = shape_of(array)
    used = len(indices)
    if not isinstance(kind, Array) or used > kind.ndim:
        raise KernelError(f"{kind} does not take {used} indices")
    positions = [_position(code, index, extent) for index, extent in zip(indices, shape, strict=False)]
    strides = [Value(INT, (part,)) for part in array.parts[1 + kind.ndim :]]
    address = array.register
    for axis, position in enumerate(positions):
        factors = shape[axis + 1 :] if kind.contiguous else [strides[axis]]
        offset = _product(code, [position, *factors])
        address = _moved(code, kind.element.llvm if kind.contiguous else "i8", address, offset.register)
    left = tuple_of([*shape[used:], *strides[used:]]).parts
    return Value(Array(kind.element, kind.ndim - used, kind.contiguous), (address, *left))


def as_pointer(code: Code, source: Value) -> tuple[Value, Element]:
    """A pointer as it is, or one to the start of an array; and what it points at."""
    kind = source.kind
    if isinstance(kind, Address):
        return source, kind.element
    if not isinstance(kind, Array) or not kind.contiguous:
        raise KernelError(f"a pointer needs an array in C order, not {kind}")
    parts = [source.register]
    if CHECK_BOUNDS:
        size = _product(code, shape_of(source))
        parts += [source.register, _moved(code, kind.element.llvm, source.register, size.register)]
    return Value(Address(kind.element), tuple(parts)), kind.element


def point(code: Code, source: Value, offset: Value, element: Element) -> Value:
    """A pointer `offset` elements into an array, or beyond another pointer."""
    pointer, held = as_pointer(code, source)
    if held.name != element.name:
        raise KernelError(f"a pointer to {element} cannot point at {held}")
    address = _moved(code, element.llvm, pointer.register, whole_number(code, offset))
    return Value(Address(element), (address, *pointer.parts[1:]))


def pointed_at(code: Code, source: Value, offset: Value, count: int = 1) -> Place:
    """The place of `source[offset]`, from which `count` elements are about to be used."""
    pointer, element = as_pointer(code, source)
    address = _moved(code, element.llvm, pointer.register, whole_number(code, offset))
    if CHECK_BOUNDS:
        before = code.compute(f"icmp ult ptr {address}, {pointer.parts[1]}")
        beyond = code.compute(
            f"icmp ugt ptr {_moved(code, element.llvm, address, count)}, {pointer.parts[2]}"
        )
        code.fail_if(code.compute(f"or i1 {before}, {beyond}"))
    return Place(address, element)


def subscript(code: Code, source: Value, index: Value) -> Place | Value:
    """`source[index]`: the place of a number, a part of an array, or a member of a tuple."""
    if isinstance(source.kind, Address):
        return pointed_at(code, source, index)
    if isinstance(source.kind, Tuple):
        if index.literal is None:
            raise KernelError("the index of a tuple must be a constant")
        return members_of(source)[index.literal]
    left = _indexed(code, source, members_of(index) if isinstance(index.kind, Tuple) else [index])
    if isinstance(left.kind, Array) and left.kind.ndim == 0:
        return Place(left.register, left.kind.element)
    return left


def attribute(code: Code, owner: Value, name: str) -> Value:
    """A record's field, or an array's `shape` or `size`."""
    if isinstance(owner.kind, Array) and name in ("shape", "size"):
        return tuple_of(shape_of(owner)) if name == "shape" else _product(code, shape_of(owner))
    if not isinstance(owner.kind, Record) or name not in owner.kind.fields:
        raise KernelError(f"{owner.kind} has no attribute '{name}'")
    kind, words = owner.kind.fields[name]
    tags = code.module.alias_tag("record")
    if isinstance(kind, Record):  # so that its fields may be read ahead of a loop
        tags += f", !dereferenceable !{{i64 {8 * kind.words}}}, !align !{{i64 8}}"
    held = INT if kind is BOOL else kind  # a flag fills its word
    parts = tuple(
        code.compute(f"load {llvm}, ptr {_moved(code, 'i64', owner.register, word)}, {tags}")
        for llvm, word in zip(held.parts, words, strict=True)
    )
    return truth(code, Value(INT, parts)) if kind is BOOL else Value(kind, parts)


def constant_array(code: Code, values: NDArray[Any]) -> Value:
    """A module's array, whose present values become part of the kernel."""
    content = values.tobytes()
    name = f"@table.{hashlib.sha256(content).hexdigest()[:16]}"
    if name not in code.module.declarations:
        escaped = "".join(f"\\{byte:02X}" for byte in content)
        code.module.declarations[name] = (
            f'{name} = private constant [{len(content)} x i8] c"{escaped}", align 64'
        )
    return Value(Array(element_of(values.dtype), values.ndim), (name, *map(str, values.shape)))
