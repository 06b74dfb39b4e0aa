"""Write a report's tables and plots as files, among them an Excel workbook."""

import io
import re
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd
from xlsxwriter import Workbook

from mlstats.report.cells import Cells, cells_of
from mlstats.report.content import Grid, Plot
from mlstats.report.document import Chapter, Document

if TYPE_CHECKING:
    from mlstats.report.document import Document

_MOST_ROWS = 1_048_576
_WIDEST = 50


class _Writer:
    """Text goes through `write_string` alone, so that none becomes a formula or a link."""

    def __init__(self, book: Workbook) -> None:
        self.book = book
        self.style = cache(lambda **properties: book.add_format(properties))
        self.contents = book.add_worksheet("Contents")
        self.entries = count(3)

    def _new_sheet(self, name: str) -> Any:
        stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", name).strip()[:26].strip() or "Sheet"
        taken = {sheet.name.lower() for sheet in self.book.worksheets()} | {"history"}  # Excel reserves it
        names = (stem if number == 1 else f"{stem} {number}" for number in count(1))
        sheet = self.book.add_worksheet(next(name for name in names if name.lower() not in taken))
        sheet.hide_gridlines(2)
        return sheet

    def _write_table(self, sheet: Any, top: int, grid: Grid, cells: Cells) -> None:
        sheet.write_string(top, 0, grid.title, self.style(bold=True))
        for column, (heading, numeric) in enumerate(zip(cells.headings, cells.numeric, strict=True)):
            sheet.write_string(
                top + 1, column, heading, self.style(top=1, bottom=1, align="right" if numeric else "left")
            )
        for row, own in enumerate(cells.rows, top + 2):
            for column, cell in enumerate(own):
                if cell.value is not None:
                    digits = "0.000E+00" if cell.places is None else f"{0:.{cell.places}f}"
                    digits = '[<0.001]"<0.001";0.000' if cells.headings[column] == "p" else digits
                    sheet.write_number(row, column, cell.value, self.style(num_format=digits))
                elif cell.text:
                    sheet.write_string(row, column, cell.text, self.style(num_format="@"))
        for row, footnote in enumerate(grid.footnotes, top + 2 + len(cells.rows)):
            sheet.write_string(row, 0, footnote, self.style(italic=True))

    def write_chapter(self, chapter: Chapter) -> None:
        sheet, widths = self._new_sheet(chapter.name), dict[int, int]()
        sheet.write_string(0, 0, chapter.title, self.style(bold=True, font_size=14))
        for row, note in enumerate(chapter.notes, 1):
            sheet.write_string(row, 0, f"Warning: {note}", self.style(italic=True))
        top = len(chapter.notes) + 2
        for grid in chapter.grids:
            cells = cells_of(grid)
            height = len(cells.rows) + len(grid.footnotes) + 3
            if height > _MOST_ROWS:
                raise ValueError(f"the table '{grid.title}' is too long for Excel; export it as CSV")
            if top + height > _MOST_ROWS:
                sheet, top = self._new_sheet(chapter.name), 0
            self._write_table(sheet, top, grid, cells)
            entry = next(self.entries)
            self.contents.write_string(entry, 0, chapter.title)
            self.contents.write_url(entry, 1, f"internal:'{sheet.name}'!A{top + 1}", string=grid.title)
            for column, heading in enumerate(cells.headings):
                widths[column] = max(
                    widths.get(column, 8), len(heading), *(len(row[column].text) for row in cells.rows)
                )
                sheet.set_column(column, column, min(widths[column], _WIDEST) + 2)
            top += height


def workbook(document: Document) -> bytes:
    """Numbers keep their full precision, and are shown rounded as in the report."""
    buffer = io.BytesIO()
    with Workbook(buffer, {"in_memory": True}) as book:
        writer = _Writer(book)
        writer.contents.write_string(0, 0, document.record["name"], writer.style(bold=True, font_size=14))
        writer.contents.write_string(1, 0, f"Run {document.record['id']}")
        writer.contents.set_column(0, 1, 60)
        for chapter in document.chapters:
            writer.write_chapter(chapter)
    return buffer.getvalue()


Shown = TypeVar("Shown", Grid, Plot)


def _inert(text: object) -> object:
    """Spreadsheets evaluate a CSV cell that starts with one of these signs, unless it is a number."""
    if (
        not isinstance(text, str)
        or not text.lstrip().startswith(("=", "+", "-", "@"))
        or pd.notna(pd.to_numeric(text, errors="coerce"))
    ):
        return text
    return "'" + text


def safe_csv(frame: pd.DataFrame) -> str:
    """CSV at full precision. Text that a spreadsheet would evaluate gets a leading apostrophe."""
    safe = frame.set_axis(range(frame.shape[1]), axis=1)
    for position, column in safe.items():
        if column.dtype.kind not in "iufb":
            safe[position] = column.map({value: _inert(value) for value in column.dropna().unique()})
    return safe.to_csv(index=False, header=[_inert(str(name)) for name in frame.columns], lineterminator="\n")


def _numbered(document: "Document", kind: type[Shown]) -> Iterator[tuple[str, Shown]]:
    """Each table or plot, with a file name that holds only letters, digits and hyphens."""
    blocks = [
        (chapter, block)
        for chapter in document.chapters
        for block in chapter.section.blocks
        if isinstance(block, kind)
    ]
    for number, (chapter, block) in enumerate(blocks, 1):
        words = re.findall(r"[^\W_]+", f"{chapter.name} {block.title}".lower())
        yield f"{number:0{len(str(len(blocks)))}}-{'-'.join(words)[:60]}", block


def _files(document: "Document", form: str) -> Iterable[tuple[str, str | bytes]]:
    from mlstats.report.figures import render_plot
    from mlstats.report.markup import latex_tables, markdown_tables

    pass

    if form == "csv":  # the byte-order mark tells Excel that it is UTF-8
        return (
            (f"csv/{name}.csv", "\ufeff" + safe_csv(grid.frame)) for name, grid in _numbered(document, Grid)
        )
    if form in ("svg", "png"):
        return ((f"plots/{name}.{form}", render_plot(plot, form)) for name, plot in _numbered(document, Plot))
    if form == "xlsx":
        return [("tables.xlsx", workbook(document))]
    return [
        ("tables.tex", latex_tables(document))
        if form == "latex"
        else ("tables.md", markdown_tables(document))
    ]


def export(document: "Document", folder: Path, forms: Iterable[str]) -> int:
    """Write the report in each form, and return the number of files."""
    written = 0
    for form in forms:
        for name, content in _files(document, form):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
            written += 1
    return written
