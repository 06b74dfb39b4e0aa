"""The kinds of value that a kernel handles. Each is held in a fixed list of LLVM registers, its parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mlstats.compiled.settings import CHECK_BOUNDS, LANES


class KernelError(TypeError):
    """A kernel says something that has no translation."""


class Kind:
    """A type, as kernels know it."""

    @property
    def parts(self) -> tuple[str, ...]:
        """The LLVM type of each register."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Number(Kind):
    """One number, or one in each lane."""

    name: str
    llvm: str

    @property
    def parts(self) -> tuple[str, ...]:
        return (self.llvm,)

    def __repr__(self) -> str:
        return self.name


BOOL = Number("bool", "i1")
INT = Number("int", "i64")
UNSIGNED = Number("uint64", "i64")
FLOAT = Number("float", "double")
VECTOR = Number("Lanes", f"<{LANES} x double>")
WIDENING = (BOOL, INT, FLOAT, VECTOR)  # each converts to those after it
SCALARS: Mapping[Any, Number] = {bool: BOOL, int: INT, float: FLOAT}  # by annotation


class Element(NamedTuple):
    """How a number lies in memory."""

    name: str  # memory that is reached under one name is never reached under another
    llvm: str
    size: int  # in bytes
    number: Number  # what it is read as

    def __repr__(self) -> str:
        return self.name


def element_of(dtype: Any) -> Element:
    """The element of an array of this NumPy type."""
    dtype = np.dtype(dtype)
    if dtype == np.float64:
        return Element(dtype.name, "double", 8, FLOAT)
    if dtype.kind not in "biu" or not dtype.isnative:
        raise KernelError(f"a kernel cannot read an array of {dtype}")
    number = BOOL if dtype.kind == "b" else UNSIGNED if dtype == np.uint64 else INT
    return Element(dtype.name, f"i{8 * dtype.itemsize}", dtype.itemsize, number)


VECTOR_ELEMENT = Element("float64", VECTOR.llvm, 8 * LANES, VECTOR)


@dataclass(frozen=True)
class Array(Kind):
    """An address and a shape; then the strides in bytes, unless it is in C order."""

    element: Element
    ndim: int
    contiguous: bool = True

    @property
    def parts(self) -> tuple[str, ...]:
        return ("ptr", *["i64"] * (self.ndim if self.contiguous else 2 * self.ndim))


@dataclass(frozen=True)
class Address(Kind):
    """A pointer; then, if bounds are checked, where its array starts and ends."""

    element: Element

    @property
    def parts(self) -> tuple[str, ...]:
        return ("ptr",) * (3 if CHECK_BOUNDS else 1)


class Field(NamedTuple):
    """A record's field, and the word of the record that holds each of its parts."""

    kind: Kind
    words: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Record(Kind):
    """A named tuple, as the address of its 64-bit words."""

    name: str
    fields: Mapping[str, Field]
    words: int

    @property
    def parts(self) -> tuple[str, ...]:
        return ("ptr",)

    def __repr__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Tuple(Kind):
    """Several values side by side."""

    members: tuple[Kind, ...]

    @property
    def parts(self) -> tuple[str, ...]:
        return tuple(part for member in self.members for part in member.parts)


class Value(NamedTuple):
    """A kind, and the register or the literal of each of its parts."""

    kind: Kind
    parts: tuple[str, ...]

    @property
    def register(self) -> str:
        """The first part, which for a number is the only one."""
        return self.parts[0]

    @property
    def typed(self) -> str:
        """The parts with their types, as LLVM lists operands."""
        return ", ".join(f"{llvm} {part}" for llvm, part in zip(self.kind.parts, self.parts, strict=True))

    @property
    def is_constant(self) -> bool:
        """Whether this number is known already, and so needs no register."""
        return not self.register.startswith("%")

    @property
    def literal(self) -> int | None:
        """The whole number that this is known to be, if any."""
        return int(self.register) if self.kind is INT and self.is_constant else None


def tuple_of(members: list[Value]) -> Value:
    """Pack values into a tuple."""
    parts = tuple(part for member in members for part in member.parts)
    return Value(Tuple(tuple(member.kind for member in members)), parts)


NOTHING = tuple_of([])


def members_of(value: Value) -> list[Value]:
    """Unpack a tuple."""
    if not isinstance(value.kind, Tuple):
        raise KernelError(f"{value.kind} is not a tuple")
    parts = iter(value.parts)
    return [Value(kind, tuple(next(parts) for _ in kind.parts)) for kind in value.kind.members]


def constant(number: Any) -> Value:
    """A Python or NumPy number as a literal."""
    if isinstance(number, bool | np.bool_):
        return Value(BOOL, ("true" if number else "false",))
    if isinstance(number, int | np.integer) and -(2**63) <= number < 2**64:
        unsigned = isinstance(number, np.uint64) or number >= 2**63
        return Value(UNSIGNED if unsigned else INT, (str(int(number)),))
    if isinstance(number, float):
        return Value(FLOAT, (f"0x{int(np.float64(number).view(np.uint64)):016X}",))
    raise KernelError(f"a kernel cannot use the constant {number!r}")


def common_kind(first: Kind, second: Kind) -> Kind | None:
    """The kind to which both convert, if there is one."""
    if first == second:
        return first
    if first in WIDENING and second in WIDENING:
        return WIDENING[max(WIDENING.index(first), WIDENING.index(second))]
    if isinstance(first, Tuple) and isinstance(second, Tuple) and len(first.members) == len(second.members):
        members = tuple(filter(None, map(common_kind, first.members, second.members)))
        return Tuple(members) if len(members) == len(first.members) else None
    return None
