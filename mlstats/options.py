"""Declare an option once: its type, default and description are those of a public function's argument.

The library checks a value against that type, and `schemas` makes the analysis file's key, and its entry in
the reference, from the same declaration.
"""

from dataclasses import dataclass, fields
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from mlstats.errors import require_choice, require_count, require_level


@dataclass(frozen=True)
class Count:
    """Marks a whole number in a range."""

    least: int
    most: int


@dataclass(frozen=True)
class Confidence:
    """Marks a confidence level."""


@dataclass(frozen=True)
class AnyCase:
    """Marks choices that may be written in capitals."""


Method = Annotated[Literal["reml", "ml"], AnyCase()]
ConfidenceLevel = Annotated[float, Confidence()]
Replicates = Annotated[int, Count(2, 10_000_000)]


def without_none(option: Any) -> Any:
    """The `X` of `X | None`; any other type as it is."""
    members = get_args(option) if get_origin(option) in (Union, UnionType) else ()
    return members[0] if members[1:] == (NoneType,) else option


def require(name: str, value: Any, option: Any) -> None:
    """Refuse a value outside the choices or the range that an option's type declares."""
    if value is None and option != without_none(option):
        return
    option = without_none(option)
    base, mark = get_args(option) if get_origin(option) is Annotated else (option, None)
    if isinstance(mark, Count):
        require_count(name, value, mark.least, mark.most)
    elif isinstance(mark, Confidence):
        require_level(value)
    elif get_origin(base) is Literal:
        require_choice(name, str(value).lower() if isinstance(mark, AnyCase) else value, get_args(base))


def require_fields(options: Any) -> None:
    """Apply `require` to every field of a dataclass."""
    for field in fields(options):
        require(field.name, getattr(options, field.name), field.type)


def is_reml(method: str) -> bool:
    """Read a `Method`."""
    if method != "reml":  # the default, whose check would take a hundredth of a small fit
        require("method", method, Method)
    return method.lower() == "reml"
