"""LibreOffice's .ods, read cell by cell: calamine would allocate the empty ones, and omits merges."""

import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import IO, Any
from xml.parsers import expat

import numpy as np

from mlstats.io.formats.workbooks.sheet import Merge, Sheet, column_letters, objects, require_reach

_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"urn:oasis:names:tc:opendocument:xmlns:{name}:1.0 " for name in ("office", "table", "text", "style")
)
_CALC_TYPE = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0 value-type"
_CELLS = (_TABLE + "table-cell", _TABLE + "covered-table-cell")
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
_MOST_SPACES = 100  # that one mark stands for


def _stored_value(attributes: dict[str, str]) -> Any:
    """The value that a cell's attributes hold, or None if it is the cell's text."""
    if (number := attributes.get(_OFFICE + "value")) is not None:
        return float(number)
    if (day := attributes.get(_OFFICE + "date-value")) is not None:
        return datetime.fromisoformat(day) if "T" in day else datetime.fromisoformat(day).date()
    if length := _DURATION.fullmatch(attributes.get(_OFFICE + "time-value", "")):
        days, hours, minutes, seconds = (float(part or 0) for part in length.groups()[1:])
        return timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds) * (-1 if length[1] else 1)
    if (truth := attributes.get(_OFFICE + "boolean-value")) is not None:
        return truth.lower() == "true"
    return attributes.get(_OFFICE + "string-value")


@dataclass
class _Table:
    """Filled cells as the file has them: each with its row and column, and its repeats down and across."""

    places: list[tuple[int, int, int, int]] = field(default_factory=list)
    values: list[Any] = field(default_factory=list)
    merges: list[Merge] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)
    height: int = 0
    width: int = 0


class OpenDocument:
    """The sheets of content.xml."""

    def __init__(self, file: str, content: IO[bytes]) -> None:
        self.file = file
        self.visible: dict[str, bool] = {}
        self._tables: dict[str, _Table] = {}
        self._table = _Table()
        self._style = ""
        self._hidden_styles: set[str] = set()
        self._row = self._column = self._repeats = 0
        self._cell: dict[str, str] | None = None
        self._depth = 0  # within the cell
        self._paragraphs: list[list[str]] = []
        self._in_paragraph = False
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._add_text
        parser.EntityDeclHandler = self._refuse_entities
        parser.ParseFile(content)

    def _refuse_entities(self, *_: object) -> None:
        raise ValueError("it declares XML entities, as no workbook does")

    def _add_text(self, text: str) -> None:
        if self._in_paragraph:
            self._paragraphs[-1].append(text)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._cell is not None:
            self._depth += 1
            if self._depth == 1 and tag == _TEXT + "p":  # deeper ones are comments and drawings
                self._paragraphs.append([])
                self._in_paragraph = True
            elif tag == _TEXT + "s":
                self._add_text(" " * min(int(attributes.get(_TEXT + "c", 1)), _MOST_SPACES))
            elif tag in (_TEXT + "tab", _TEXT + "line-break"):
                self._add_text("\t" if tag.endswith("tab") else "\n")
        elif tag in _CELLS:
            self._cell = attributes
            self._paragraphs = []
        elif tag == _TABLE + "table-row":
            self._column = 0
            self._repeats = max(1, int(attributes.get(_TABLE + "number-rows-repeated", 1)))
        elif tag == _TABLE + "table":
            self._table = _Table()
            self._row = 0
            if (name := attributes.get(_TABLE + "name")) is not None:
                self._tables[name] = self._table
                self.visible[name] = attributes.get(_TABLE + "style-name") not in self._hidden_styles
        elif tag == _STYLE + "style":
            self._style = attributes.get(_STYLE + "name", "")
        elif tag == _STYLE + "table-properties" and attributes.get(_TABLE + "display") == "false":
            self._hidden_styles.add(self._style)

    def _end(self, tag: str) -> None:
        if self._depth:
            self._depth -= 1
            self._in_paragraph &= self._depth > 0
        elif self._cell is not None:
            self._add_cell(self._cell)
            self._cell = None
        elif tag == _TABLE + "table-row":
            self._row += self._repeats

    def _add_cell(self, attributes: dict[str, str]) -> None:
        table = self._table
        row = self._row
        column = self._column
        across = max(1, int(attributes.get(_TABLE + "number-columns-repeated", 1)))
        self._column += across
        if attributes.get(_CALC_TYPE) == "error":
            table.failed.append(f"{column_letters(column)}{row + 1}")
            return
        if (value := _stored_value(attributes)) is None:
            value = "\n".join(map("".join, self._paragraphs))
        if isinstance(value, str) and not value.strip():
            return
        table.places.append((row, column, self._repeats, across))
        table.values.append(value)
        table.height = row + self._repeats
        table.width = max(table.width, self._column)
        down = int(attributes.get(_TABLE + "number-rows-spanned", 1))
        along = int(attributes.get(_TABLE + "number-columns-spanned", 1))
        if down > 1 or along > 1:
            spanned = range(column, column + min(across, 2**14))
            table.merges += [Merge(row, each, row + down - 1, each + along - 1) for each in spanned]

    def sheet(self, name: str) -> Sheet:
        """A sheet with its repeats written out."""
        table = self._tables[name]
        require_reach(self.file, table.height, table.width)
        rows, columns, down, across = np.array(table.places, dtype=np.int64).reshape(-1, 4).T
        sizes = down * across
        which = np.repeat(np.arange(len(sizes)), sizes)
        below, beside = np.divmod(np.arange(len(which)) - (np.cumsum(sizes) - sizes)[which], across[which])
        values = objects(table.values)[which]
        return Sheet.of(rows[which] + below, columns[which] + beside, values, table.merges, table.failed)
