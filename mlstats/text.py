"""The one rule for users' text in any output: no character may steer a terminal or break XML.

Data and stored results keep their labels as they are. Messages, summaries and reports pass through here.
"""

import re
from dataclasses import fields
from typing import Any

# Control characters but tab and line feed; halves of surrogate pairs; and the two that XML reserves.
UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Put the replacement character for each that cannot be shown."""
    if not UNPRINTABLE.search(text):
        return text
    return UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", text.replace("\r\n", "\n"))


def _printable_frame(frame: Any) -> Any:
    cleaned = frame.rename(columns=all_printable)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            cells = frame.iloc[:, position].astype(object)
            if any(isinstance(cell, str) and UNPRINTABLE.search(cell) for cell in cells.tolist()):
                cleaned.isetitem(position, cells.map(all_printable))
    return cleaned


def all_printable(value: Any) -> Any:
    """Apply `printable` to a text, or to each text within lists, tuples, dictionaries and data frames."""
    if isinstance(value, str):
        return printable(value)
    if type(value) in (list, tuple):
        return type(value)(map(all_printable, value))
    if isinstance(value, dict):
        return {all_printable(key): all_printable(each) for key, each in value.items()}
    return _printable_frame(value) if hasattr(value, "dtypes") and hasattr(value, "columns") else value


class Printable:
    """The base of a frozen data class whose texts are all for people to read."""

    def __post_init__(self: Any) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, all_printable(getattr(self, field.name)))
