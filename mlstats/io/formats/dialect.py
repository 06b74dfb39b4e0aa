"""Find the delimiter and the header of delimited text, from its first rows."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from mlstats.errors import InputError
from mlstats.io.formats.margins import SAMPLE_ROWS, header_position, no_header
from mlstats.io.numbers import looks_numeric
from mlstats.io.raw import (
    MOST_COLUMNS,
    MOST_DELIMITERS,
    MOST_ROW_BYTES,
    Request,
    filled,
    too_long,
    too_wide,
    unclosed_quote,
)
from mlstats.io.unpacking import FALLBACK, as_utf8
from mlstats.notes import Note

_DELIMITERS = "\t;|,"  # in a tie the first wins, since commas also stand in numbers and names
_SAMPLE_CELLS = 20_000
BLOCK = 2**17  # bytes that stay in the processor's cache
csv.field_size_limit(2**30)


def _with_line_feeds(content: bytes) -> bytes:
    signs = np.frombuffer(content, np.uint8)
    blocks = (signs[start : start + BLOCK + 1] for start in range(0, len(signs), BLOCK))
    strays = (((block[:-1] == ord("\r")) & (block[1:] != ord("\n"))).any() for block in blocks)
    if signs[-1] != ord("\r") and not any(strays):
        return content  # as from Windows, which needs no copy
    return content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def plain_text(request: Request) -> tuple[bytes, list[Note]]:
    """The file as UTF-8, in which every line ends in a line feed, perhaps after a carriage return."""
    content, assumed = as_utf8(request.file, request.content, request.form.encoding)
    if b"\r" in content:
        content = _with_line_feeds(content)
    if not assumed:
        return content, []
    first = re.search(rb"[\x80-\xff]", content)
    at = first.start() if first else 0
    near = content[max(0, at - 20) : at + 30].decode(errors="ignore")
    word = next((each for each in re.split(r'[\s,;|"]', near) if not each.isascii()), near)
    message = (
        f"{request.file} is not UTF-8, and is read as {FALLBACK}, which gives '{word}'. "
        "If that is wrong, name the code page, as in encoding: windows-1254."
    )
    return content, [Note("assumed_encoding", message)]


def records(file: str, content: bytes, delimiter: str, start: int = 0) -> Iterator[tuple[list[str], int]]:
    """Each record's cells, and the offset at which the next begins. One too large is refused unread."""
    offset = opening = start  # of the next line, and of its record
    delimiters = 0

    def refusal(begin: int) -> InputError:
        line = content.count(b"\n", 0, opening) + 1
        if begin > opening:
            return unclosed_quote(file, f"line {line}")
        return too_wide(file) if delimiters > MOST_DELIMITERS else too_long(file)

    def lines() -> Iterator[str]:
        nonlocal offset, delimiters
        while offset < len(content):
            begin = offset
            offset = content.find(b"\n", offset) + 1 or len(content)
            if offset - opening > MOST_DELIMITERS:
                delimiters += content.count(delimiter.encode(), begin, min(offset, begin + MOST_ROW_BYTES))
                if delimiters > MOST_DELIMITERS or offset - opening > MOST_ROW_BYTES:
                    raise refusal(begin)
            line = content[begin:offset].decode().replace("\r", "")
            yield line.strip(" \n") + "\n" if delimiter == " " else line

    for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
        if len(cells) > MOST_COLUMNS:
            raise too_wide(file)
        opening = offset
        delimiters = 0
        yield cells, offset


@dataclass(frozen=True)
class Dialect:
    """How a text is divided, and its first rows."""

    delimiter: str
    rows: list[list[str]]
    header: int  # its position in `rows`
    start: int  # the offset of the row after it
    row_names: bool = False  # each row starts with a name, for which the header was given an empty cell

    @cached_property
    def fit(self) -> float:
        """The share of the rows that are as wide as the header; none if that has one cell."""
        width = len(self.rows[self.header])
        body = [cells for cells in self.rows[self.header :] if filled(cells)]
        return sum(0 <= len(cells) - width <= 1 for cells in body) / len(body) if width > 1 else 0.0


def _has_row_names(rows: list[list[str]], quoted: bool) -> bool:
    """Whether the rows under a header have one cell more, which names them, as R's write.table saves."""
    header, *body = (cells for cells in rows if filled(cells))
    names = {cells[0] for cells in body}
    return (
        all(len(cells) == len(header) + 1 for cells in body)
        and any(cells[-1].strip() for cells in body)
        and len(names) == len(body)
        and (quoted or (len(header) > 1 and all(map(str.isdecimal, names))))
    )


def _try(request: Request, content: bytes, delimiter: str) -> Dialect | None:
    rows = []
    ends = []
    cells_seen = 0
    stated = request.form.header_row or 0
    for cells, end in islice(records(request.file, content, delimiter), stated + SAMPLE_ROWS):
        rows.append(cells)
        ends.append(end)
        cells_seen += len(cells)
        if cells_seen > _SAMPLE_CELLS and len(rows) > stated + 20:
            break
    header = header_position(request, rows)
    if header is None:
        return None
    # Only with these delimiters: after a comma, the extra cell may as well be a number's decimals.
    if delimiter in " \t":
        is_data = header == 1 and not stated and any(map(looks_numeric, rows[1])) and filled(rows[0])
        at = 0 if is_data else header
        if _has_row_names(rows[at:], content.startswith(b'"', ends[at])):
            rows[at] = ["", *rows[at]]
            return Dialect(delimiter, rows, at, ends[at], row_names=True)
    return Dialect(delimiter, rows, header, ends[header])


def find_dialect(request: Request, content: bytes) -> Dialect:
    """Choose the delimiter that shows most of the wanted names, and then the most even rows."""
    hint = re.match(rb'"?sep=([\t -~])"?\r?\n', content)  # the first line of some files for Excel
    stated = request.form.delimiter or (hint and hint[1].decode())
    present = [sign for sign in _DELIMITERS if sign.encode() in content[: 2**20]]
    tried = [found for sign in stated or present or "," if (found := _try(request, content, sign))]
    if not stated and not any(each.fit > 0.5 for each in tried):
        tried += [found for found in [_try(request, content, " ")] if found and found.fit > 0.9]
    if not tried:
        raise no_header(request)
    best = max(
        tried,
        key=lambda each: (
            request.selection.score(each.rows[each.header]),
            each.fit > 0.5,
            -each.header,
            each.fit,
        ),
    )
    if not stated and best.fit == 0 and len(best.rows[best.header]) == 1:
        lone = _try(request, content, ";" if best.delimiter == "," else best.delimiter)
        if lone is None:
            raise InputError(f"{request.file} has no column names. Name the delimiter, as in delimiter: ';'.")
        return lone  # one column, whose commas may be decimal marks
    return best
