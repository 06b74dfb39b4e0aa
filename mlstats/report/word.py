"""Tables as a Word document.

A table's XML is written whole, because python-docx takes quadratic time to fill one cell by cell.
"""

import io
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

from mlstats.report.cells import Cell, Cells, cells_of
from mlstats.report.content import Grid
from mlstats.report.document import Document

# Lengths are in twentieths of a point, and sizes of type in half points.
_A4 = (11_906, 16_838)
_MARGIN = 1_020
_PADDING = 50  # on each side of a cell
_SIZES = (20, 18, 16, 14, 12, 10)
_CHARACTER = 6.8  # the width of a bold digit in a wide font, for each half point of its size
_WIDEST = 45  # characters, beyond which text wraps
_NAMESPACE = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'


def _column_widths(cells: Cells, size: int) -> list[int]:
    return [round(min(width + 0.6, _WIDEST) * _CHARACTER * size) + 2 * _PADDING for width in cells.widths]


def _is_wide(grid: Grid) -> bool:
    return sum(_column_widths(cells_of(grid), _SIZES[3])) > _A4[0] - 2 * _MARGIN


def _line(side: str, eighths: int) -> str:
    return f'<w:{side} w:val="single" w:sz="{eighths}" w:space="0" w:color="000000"/>'


class _Table:
    """One grid, in the largest type that fits the page."""

    def __init__(self, grid: Grid, room: int) -> None:
        self.grid = grid
        self.cells = cells_of(grid)
        fitting = (size for size in _SIZES if sum(_column_widths(self.cells, size)) <= room)
        self.size = next(fitting, _SIZES[-1])
        widths = _column_widths(self.cells, self.size)
        self.widths = [min(width, width * room // sum(widths)) for width in widths]

    def _run(self, text: str, bold: bool = False, raised: bool = False) -> str:
        look = (
            "<w:b/>" * bold + f'<w:sz w:val="{self.size}"/>' + '<w:vertAlign w:val="superscript"/>' * raised
        )
        return f'<w:r><w:rPr>{look}</w:rPr><w:t xml:space="preserve">{escape(text)}</w:t></w:r>'

    def _cell(self, runs: str, first: int, width: int, align: str, lines: str, indent: int = 0) -> str:
        span = f'<w:gridSpan w:val="{width}"/>' * (width > 1)
        return (
            f'<w:tc><w:tcPr><w:tcW w:w="{sum(self.widths[first : first + width])}" w:type="dxa"/>{span}'
            f'<w:tcBorders>{lines}</w:tcBorders><w:vAlign w:val="bottom"/></w:tcPr>'
            '<w:p><w:pPr><w:spacing w:before="15" w:after="15" w:line="240" w:lineRule="auto"/>'
            f'<w:ind w:right="{indent}"/><w:jc w:val="{align}"/>'
            f'<w:rPr><w:sz w:val="{self.size}"/></w:rPr></w:pPr>{runs}</w:p></w:tc>'
        )

    def _align(self, column: int) -> str:
        return "right" if self.cells.numeric[column] else "left"

    def _head(self) -> Iterator[str]:
        for spans in self.cells.spanners:
            yield "".join(
                self._cell(self._run(text, True), first, width, "center", _line("bottom", 4) * bool(text))
                for text, first, width in spans
            )
        yield "".join(
            self._cell(self._run(text, True), column, 1, self._align(column), _line("bottom", 6))
            for column, text in enumerate(self.cells.headings)
        )

    def _entry(self, cell: Cell, number: int, column: int, longest_mark: int) -> str:
        bold = number in self.grid.strong
        mark = cell.mark if cell.value is not None else ""
        runs = self._run(cell.text.removesuffix(mark), bold) + self._run(mark, raised=True) * bool(mark)
        indent = round(0.7 * _CHARACTER * self.size * (longest_mark - len(mark)))  # keeps the digits in line
        lines = _line("top", 4) * (number in self.grid.rules)
        return self._cell(runs, column, 1, self._align(column), lines, indent)

    def _body(self) -> Iterator[str]:
        marks = [
            max(len(cell.mark) * (cell.value is not None) for cell in column)
            for column in zip(*self.cells.rows, strict=True)
        ]
        for number, row in enumerate(self.cells.rows):
            yield "".join(self._entry(cell, number, column, marks[column]) for column, cell in enumerate(row))

    def xml(self) -> str:
        padding = "".join(f'<w:{side} w:w="{_PADDING}" w:type="dxa"/>' for side in ("left", "right"))
        columns = "".join(f'<w:gridCol w:w="{width}"/>' for width in self.widths)
        rows = [f"<w:tr><w:trPr><w:cantSplit/><w:tblHeader/></w:trPr>{row}</w:tr>" for row in self._head()]
        rows += [f"<w:tr><w:trPr><w:cantSplit/></w:trPr>{row}</w:tr>" for row in self._body()]
        return (
            f'<w:tbl {_NAMESPACE}><w:tblPr><w:tblW w:w="{sum(self.widths)}" w:type="dxa"/>'
            f"<w:tblBorders>{_line('top', 10)}{_line('bottom', 10)}</w:tblBorders>"
            f'<w:tblLayout w:type="fixed"/><w:tblCellMar>{padding}</w:tblCellMar></w:tblPr>'
            f"<w:tblGrid>{columns}</w:tblGrid>{''.join(rows)}</w:tbl>"
        )


class _Writer:
    """A document on A4, whose pages are turned on their side for the tables that need that."""

    def __init__(self, first: Grid | None) -> None:
        import docx
        from docx.shared import Pt, RGBColor

        self.file: Any = docx.Document()
        self.file.core_properties.author = self.file.core_properties.comments = ""
        self._set_page(self.file.sections[0], first is not None and _is_wide(first))
        styles = self.file.styles
        styles["Normal"].font.name = "Calibri"
        for name in ("Title", "Heading 1", "Caption"):
            styles[name].font.color.rgb = RGBColor(0, 0, 0)
        styles["Caption"].font.size = Pt(10)
        styles["Caption"].paragraph_format.keep_with_next = True
        styles["Caption"].paragraph_format.space_before = Pt(16)
        styles["Caption"].paragraph_format.space_after = Pt(4)
        self.note = styles.add_style("Table note", 1)
        self.note.base_style = styles["Normal"]
        self.note.font.size = Pt(8)
        self.note.paragraph_format.space_before = Pt(2)
        self.note.paragraph_format.space_after = Pt(0)

    def _set_page(self, page: Any, wide: bool) -> None:
        from docx.enum.section import WD_ORIENT
        from docx.shared import Twips

        width, height = _A4[::-1] if wide else _A4
        self.wide = wide
        self.room = width - 2 * _MARGIN
        page.orientation = WD_ORIENT.LANDSCAPE if wide else WD_ORIENT.PORTRAIT
        page.page_width, page.page_height = Twips(width), Twips(height)
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Twips(_MARGIN)

    def turn_for(self, grid: Grid) -> None:
        if _is_wide(grid) != self.wide:
            self._set_page(self.file.add_section(), not self.wide)

    def add_table(self, grid: Grid) -> None:
        from docx.oxml import parse_xml

        self.turn_for(grid)
        caption = self.file.add_paragraph(grid.title, "Caption")
        caption._p.addnext(parse_xml(_Table(grid, self.room).xml()))
        for note in grid.footnotes or [""]:
            self.file.add_paragraph(note, self.note)

    def content(self) -> bytes:
        buffer = io.BytesIO()
        self.file.save(buffer)
        return buffer.getvalue()


def word_tables(grids: Sequence[Grid]) -> bytes:
    """A document of some tables, each with its caption and footnotes."""
    writer = _Writer(grids[0] if grids else None)
    for grid in grids:
        writer.add_table(grid)
    return writer.content()


def word_document(document: Document) -> bytes:
    """Every table of a report, under its analysis's heading and warnings."""
    writer = _Writer(next((grid for chapter in document.chapters for grid in chapter.grids), None))
    writer.file.add_heading(document.record["name"], 0)
    for chapter in document.chapters:
        if chapter.grids:
            writer.turn_for(chapter.grids[0])
        writer.file.add_heading(chapter.title, 1)
        for note in chapter.notes:
            writer.file.add_paragraph(f"Warning: {note}", writer.note)
        for grid in chapter.grids:
            writer.add_table(grid)
    return writer.content()
