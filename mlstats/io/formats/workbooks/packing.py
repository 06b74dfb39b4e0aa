"""Move the cells of a mostly empty sheet side by side, and remember where they stood.

Calamine allocates the whole rectangle round a sheet's cells. It is given the packed sheet instead, and
still reads every value, with its shared text and its format.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from io import BytesIO

from olefile import OleFileIO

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
        start = end
        at = end
        numbers = []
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
    places = list[tuple[int, int]]()
    merges = list[Merge]()
    packed = bytearray()
    row = 0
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


# Records of an .xls workbook, by their numbers in [MS-XLS]. Those of cells start with a row and a column.
_XLS_CELLS = frozenset([0x06, 0xD6, 0xFD, 0x203, 0x204, 0x205, 0x27E])
_XLS_RUN = 0xBD  # of numbers side by side, which ends with its last column
_XLS_SHEET = 0x85
_XLS_SIZE = 0x200
_XLS_END = 0x0A

Lines = tuple[list[int], list[int]]  # the rows and the columns that a packed sheet keeps


def _xls_records(stream: bytearray, at: int) -> Iterator[tuple[int, int, int]]:
    """Each record up to the end of a sheet: its type, and the offsets of its content and its end."""
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        if kind == _XLS_END:
            return
        yield kind, at + 4, at + 4 + size
        at += 4 + size


def _pack_xls_sheet(stream: bytearray, start: int) -> Lines | None:
    rows = list[int]()
    columns = set[int]()
    for kind, content, end in _xls_records(stream, start):
        if kind in _XLS_CELLS or kind == _XLS_RUN:
            row, first = struct.unpack_from("<HH", stream, content)
            last = struct.unpack_from("<H", stream, end - 2)[0] if kind == _XLS_RUN else first
            if max(first, last) >= WIDTH:
                raise ValueError("it has a cell beyond column IV")
            rows.append(row)
            columns.update(range(first, last + 1))
    kept = sorted(set(rows)), sorted(columns)
    if not rows or (kept[0][-1] + 1) * (kept[1][-1] + 1) <= len(kept[0]) * len(kept[1]) + _FREE_CELLS:
        return None
    new_row, new_column = ({old: new for new, old in enumerate(lines)} for lines in kept)
    for kind, content, end in _xls_records(stream, start):
        if kind == _XLS_SIZE:
            stream[content:end] = bytes(end - content)
        elif kind in _XLS_CELLS or kind == _XLS_RUN:
            row, first = struct.unpack_from("<HH", stream, content)
            struct.pack_into("<HH", stream, content, new_row[row], new_column[first])
            if kind == _XLS_RUN:
                struct.pack_into(
                    "<H", stream, end - 2, new_column[struct.unpack_from("<H", stream, end - 2)[0]]
                )
    return kept


def pack_xls(content: bytes) -> tuple[bytes, list[Lines | None]]:
    """An .xls file without the empty rows and columns of those sheets that have very many."""
    buffer = BytesIO(content)
    container = OleFileIO(buffer)
    name = "Workbook" if container.exists("Workbook") else "Book"
    stream = bytearray(container.openstream(name).read())
    starts = [
        struct.unpack_from("<I", stream, at)[0]
        for kind, at, _ in _xls_records(stream, 0)
        if kind == _XLS_SHEET
    ]
    kept = [_pack_xls_sheet(stream, start) for start in starts]
    if any(kept):
        container.write_stream(name, bytes(stream))
    return buffer.getvalue(), kept
