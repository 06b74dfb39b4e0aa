"""Tables as an Excel workbook. Numbers keep their full precision, and are shown as in the report."""

import io
import re
from collections.abc import Sequence
from functools import cache
from itertools import count
from typing import Any

from xlsxwriter import Workbook

from mlstats.report.cells import Cell, Cells, cells_of
from mlstats.report.content import Grid
from mlstats.report.document import Chapter, Document

_MOST_ROWS = 1_048_576
_WIDEST = 50  # characters, as are the next three
_DEFAULT_WIDTH = 9
_NARROWEST_NOTE = 70
_UPRIGHT = 95
_LINE = 15  # points


def _number_format(cell: Cell, heading: str, widest_mark: str) -> str:
    """Brackets and marks are part of the format, so that the cell stays a number."""
    if heading == "p":
        return '[<0.001]"<0.001";0.000'
    digits = "0.000E+00" if cell.places is None else f"{0:.{cell.places}f}"
    if cell.bracketed:
        digits = rf"\({digits}\)"
    blanks = "".join(f"_{sign}" for sign in widest_mark[len(cell.mark) :])  # as wide as the sign
    return digits + "".join(f"\\{sign}" for sign in cell.mark) + blanks


class _Writer:
    """Text goes through `write_string` alone, so that none becomes a formula or a link."""

    def __init__(self, book: Workbook) -> None:
        self.book = book
        self.style = cache(lambda **properties: book.add_format(properties))

    def new_sheet(self, name: str) -> Any:
        stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", name).strip()[:26].strip() or "Sheet"
        taken = {sheet.name.lower() for sheet in self.book.worksheets()} | {"history"}  # Excel reserves it
        names = (stem if number == 1 else f"{stem} {number}" for number in count(1))
        sheet = self.book.add_worksheet(next(name for name in names if name.lower() not in taken))
        sheet.hide_gridlines(2)
        sheet.fit_to_pages(1, 0)
        return sheet

    def _write_headings(self, sheet: Any, top: int, cells: Cells) -> None:
        widths = cells.widths
        for row, spans in enumerate(cells.spanners, top):
            for text, first, width in spans:
                style = self.style(
                    top=int(row == top), bottom=int(bool(text)), align="center", text_wrap=True
                )
                if width > 1:
                    sheet.merge_range(row, first, row, first + width - 1, "", style)
                sheet.write_string(row, first, text, style)
            # Excel does not fit a row's height to merged cells.
            room = [sum(widths[span.first : span.first + span.width]) + 2 * span.width for span in spans]
            lines = max(-(-len(span.text) // own) for span, own in zip(spans, room, strict=True))
            sheet.set_row(row, _LINE * max(lines, 1))
        for column, (heading, numeric) in enumerate(zip(cells.headings, cells.numeric, strict=True)):
            style = self.style(top=int(not cells.spanners), bottom=1, align="right" if numeric else "left")
            sheet.write_string(top + len(cells.spanners), column, heading, style)

    def write_table(self, sheet: Any, top: int, grid: Grid, cells: Cells) -> None:
        sheet.write_string(top, 0, grid.title, self.style(bold=True))
        self._write_headings(sheet, top + 1, cells)
        first = top + 2 + len(cells.spanners)
        marks = [max((cell.mark for cell in column), key=len) for column in zip(*cells.rows, strict=True)]
        for number, row in enumerate(cells.rows):
            look = {
                "bold": number in grid.strong,
                "top": int(number in grid.rules),
                "bottom": int(number + 1 == len(cells.rows)),
            }
            for column, cell in enumerate(row):
                if cell.value is not None:
                    digits = _number_format(cell, cells.headings[column], marks[column])
                    sheet.write_number(
                        first + number, column, cell.value, self.style(num_format=digits, **look)
                    )
                elif cell.text:
                    style = self.style(
                        num_format="@", align="right" if cells.numeric[column] else "left", **look
                    )
                    sheet.write_string(first + number, column, cell.text, style)
                elif any(look.values()):
                    sheet.write_blank(first + number, column, None, self.style(**look))

    def write_footnotes(self, sheet: Any, top: int, notes: Sequence[str], widths: Sequence[int] = ()) -> None:
        """If the widths of the columns are given, the notes wrap beneath the table."""
        spare = max(0, -(-(_NARROWEST_NOTE - sum(widths)) // _DEFAULT_WIDTH))  # columns
        style = self.style(italic=True, text_wrap=bool(widths), valign="top")
        for row, note in enumerate(notes, top):
            if widths and len(widths) + spare > 1:
                sheet.merge_range(row, 0, row, len(widths) + spare - 1, "", style)
                sheet.set_row(row, _LINE * (1 + len(note) // (sum(widths) + spare * _DEFAULT_WIDTH)))
            sheet.write_string(row, 0, note, style)

    def write_alone(self, name: str, grid: Grid, notes: Sequence[str] = ()) -> Any:
        """A sheet for one table, whose headings and row names stay in view."""
        sheet = self.new_sheet(name)
        cells = cells_of(grid)
        end = _height(grid, cells) - len(grid.footnotes) - 1
        widths = _widths(cells)
        self.write_table(sheet, 0, grid, cells)
        self.write_footnotes(sheet, end, [*grid.footnotes, *(f"Warning: {note}" for note in notes)], widths)
        for column, width in enumerate(widths):
            sheet.set_column(column, column, width)
        sheet.freeze_panes(2 + len(cells.spanners), grid.stub)
        sheet.repeat_rows(1, 1 + len(cells.spanners))
        if sum(widths) > _UPRIGHT:
            sheet.set_landscape()
        return sheet

    def write_chapter(self, chapter: Chapter) -> list[tuple[Grid, str]]:
        """Write the tables, and return each with its address."""
        alone = [grid for grid in chapter.grids if grid.stub and not grid.group]
        others = [grid for grid in chapter.grids if not grid.stub or grid.group]
        addresses: list[tuple[Grid, str]] = []
        for number, grid in enumerate(alone, 1):
            name = f"{chapter.name[:22]} {number}" if len(chapter.grids) > 1 else chapter.name
            addresses.append((grid, f"'{self.write_alone(name, grid, chapter.notes).name}'!A1"))
        if alone and not others:
            return addresses
        sheet = self.new_sheet(chapter.name)
        sheet.write_string(0, 0, chapter.title, self.style(bold=True, font_size=14))
        self.write_footnotes(sheet, 1, [f"Warning: {note}" for note in chapter.notes])
        top = len(chapter.notes) + 2
        widths = dict[int, int]()
        for grid in others:
            cells = cells_of(grid)
            height = _height(grid, cells)
            if top + height > _MOST_ROWS:
                sheet = self.new_sheet(chapter.name)
                top = 0
            self.write_table(sheet, top, grid, cells)
            self.write_footnotes(sheet, top + height - len(grid.footnotes) - 1, grid.footnotes)
            addresses.append((grid, f"'{sheet.name}'!A{top + 1}"))
            for column, width in enumerate(_widths(cells)):
                widths[column] = max(widths.get(column, 10), width)
                sheet.set_column(column, column, widths[column])
            top += height
        return addresses


def _widths(cells: Cells) -> list[int]:
    pairs = zip(cells.widths, cells.headings, strict=True)
    return [min(max(width, len(heading)), _WIDEST) + 2 for width, heading in pairs]


def _height(grid: Grid, cells: Cells) -> int:
    height = len(cells.spanners) + len(cells.rows) + len(grid.footnotes) + 3
    if height > _MOST_ROWS:
        raise ValueError(f"the table '{grid.title}' is too long for Excel; export it as CSV")
    return height


def workbook(document: Document) -> bytes:
    """A report's tables, after a sheet of contents."""
    buffer = io.BytesIO()
    with Workbook(buffer, {"in_memory": True}) as book:
        writer = _Writer(book)
        contents = book.add_worksheet("Contents")
        contents.write_string(0, 0, document.record["name"], writer.style(bold=True, font_size=14))
        if "id" in document.record:  # results in hand are of no run
            contents.write_string(1, 0, f"Run {document.record['id']}")
        contents.set_column(0, 1, 60)
        rows = count(3)
        for chapter in document.chapters:
            for grid, address in writer.write_chapter(chapter):
                row = next(rows)
                contents.write_string(row, 0, chapter.title)
                contents.write_url(row, 1, f"internal:{address}", string=grid.title)
    return buffer.getvalue()


def excel_tables(grids: Sequence[Grid]) -> bytes:
    """A workbook with a sheet for each table."""
    buffer = io.BytesIO()
    with Workbook(buffer, {"in_memory": True}) as book:
        writer = _Writer(book)
        for grid in grids:
            writer.write_alone(grid.title, grid)
    return buffer.getvalue()
