"""Move the cells of a mostly empty sheet side by side, and remember where they stood.

Calamine allocates the whole rectangle round a sheet's cells. It is given the packed sheet instead, and
still reads every value, with its shared text and its format.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from mlstats.io.formats.workbooks.sheet import Merge, column_letters, require_reach

WIDTH = 256  # of a packed sheet
_FREE_CELLS = 200_000  # empty ones, which cost too little to matter
_MANY_CELLS = 200_000  # filled ones, beyond which a sheet's reach is judged before it is read

_NAME = rb"(?:\w+:)?"
_USUAL_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,9})"[^>/]*(/?)>')
_ANY_CELL = re.compile(rb"<" + _NAME + rb"c[\s>/]")
_TAG = re.compile(rb"<(/?)(" + _NAME + rb")(row|c)(\s[^<>]*?)?(/?)>")
_REFERENCE = re.compile(rb"""\sr\s*=\s*["']\$?([A-Za-z]{0,3})\$?(\d{1,10})["']""")
_FAILED = re.compile(
    rb'<c r="(\w+)"[^>]*(?:t="e"|[^/]><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>)',
)


@dataclass(frozen=True)
class Packed:
    """A sheet's part of the archive, and the row and column from which each cell was moved."""

    part: bytes
    places: list[tuple[int, int]]


@cache
def _column_number(letters: bytes) -> int:
    return sum((sign - 64) * 26**at for at, sign in enumerate(letters.upper()[::-1])) - 1


def _is_full_enough(file: str, cells: int, height: int, width: int) -> bool:
    if cells > _MANY_CELLS:
        require_reach(file, height, width)
    return height * width <= 4 * cells + _FREE_CELLS


def failed_cells(xml: bytes) -> list[str]:
    """The cells of an .xlsx sheet whose formulas have an error or no saved result."""
    if b't="e"' not in xml and b"<f" not in xml:
        return []
    return [cell[1].decode() for cell in _FAILED.finditer(xml) if b't="str"' not in cell[0]]


def _is_full_xml(file: str, xml: bytes) -> bool:
    """Whether every cell states its place in the usual way, and the sheet needs no packing."""
    seen = cells = height = 0
    letters = {b"A"}
    for cell in _USUAL_CELL.finditer(xml):
        seen += 1
        if not cell[3]:
            cells += 1
            letters.add(cell[1])
            height = max(height, int(cell[2]))
    full = _is_full_enough(file, cells, height, max(map(_column_number, letters)) + 1)
    return full and seen == sum(1 for _ in _ANY_CELL.finditer(xml))


def pack_xml(file: str, xml: bytes) -> Packed | None:
    """Pack a sheet of an .xlsx file, if it needs that. A cell that states no place follows the one before."""
    if _is_full_xml(file, xml):
        return None
    places: list[tuple[int, int]] = []
    row = column = -1

    def moved(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        closes, prefix, name, attributes, empty = tag.groups(b"")
        if closes:
            return tag[0]
        stated = _REFERENCE.search(attributes)
        if name == b"row":
            row = int(stated[2]) - 1 if stated else row + 1
            column = -1
            return b"<%brow%b>" % (prefix, empty)
        column = _column_number(stated[1]) if stated and stated[1] else column + 1
        if empty:
            return b""
        down, across = divmod(len(places), WIDTH)
        places.append((int(stated[2]) - 1 if stated else row, column))
        others = re.sub(rb"""\sr\s*=\s*("[^"]*"|'[^']*')""", b"", attributes)
        return b'<%bc r="%b%d"%b>' % (prefix, column_letters(across).encode(), down + 1, others)

    return Packed(_TAG.sub(moved, xml), places)


# Records of an .xlsb sheet, by their numbers in Microsoft's [MS-XLSB].
_ROW = 0
_VALUES = range(2, 12)
_SHEET = 156
_MERGE = 176


def _records(part: bytes) -> Iterator[tuple[int, int, int, int]]:
    """Each record's type, and the offsets of its start, its content and its end."""
    end = 0
    while end < len(part):
        start, at, numbers = end, end, []
        for most in (2, 4):  # the bytes of the type and of the size, which hold seven bits each
            number = 0
            for shift in range(most):
                number |= (part[at] & 0x7F) << 7 * shift
                at += 1
                if part[at - 1] < 0x80:
                    break
            numbers.append(number)
        end = at + numbers[1]
        yield numbers[0], start, at, end


def sheet_links(workbook: bytes) -> list[str]:
    """For each sheet of an .xlsb workbook, the id of the relationship that leads to its part."""
    links = []
    for kind, _, content, _ in _records(workbook):
        if kind == _SHEET:
            [length] = struct.unpack_from("<i", workbook, content + 8)
            if length >= 0:
                links.append(workbook[content + 12 : content + 12 + 2 * length].decode("utf-16-le"))
    return links


def pack_binary(file: str, part: bytes) -> tuple[Packed | None, list[Merge]]:
    """Pack a sheet of an .xlsb file, if it needs that; and list its merges, which calamine omits."""
    places, merges, packed, row = list[tuple[int, int]](), list[Merge](), bytearray(), 0
    for kind, start, content, end in _records(part):
        if kind == _ROW:
            [row] = struct.unpack_from("<I", part, content)
        elif kind in _VALUES:
            down, across = divmod(len(places), WIDTH)
            if not across:
                packed += struct.pack("<BBI13x", _ROW, 17, down)
            packed += part[start:content] + struct.pack("<I", across) + part[content + 4 : end]
            places.append((row, struct.unpack_from("<I", part, content)[0]))
        else:
            packed += part[start:end]
            if kind == _MERGE:
                top, bottom, left, right = struct.unpack_from("<4I", part, content)
                merges.append(Merge(top, left, bottom, right))
    height = max((row for row, _ in places), default=0) + 1
    width = max((column for _, column in places), default=0) + 1
    return None if _is_full_enough(file, len(places), height, width) else Packed(
        bytes(packed), places
    ), merges
