"""Workbooks of Excel and LibreOffice."""

import re
import zipfile
from collections.abc import Sequence
from io import BytesIO
from typing import Any

import pandas as pd
import pyarrow as pa
from python_calamine import CalamineSheet, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from mlstats.data.columns import label
from mlstats.errors import InputError, listing, suggestion
from mlstats.io.formats.margins import (
    EMPTY,
    NOTES,
    SAMPLE_ROWS,
    count_below,
    filled,
    header_position,
    no_header,
    remark_notes,
    title_notes,
)
from mlstats.io.formats.summaries import Surroundings, without_summaries
from mlstats.io.numbers import decimal_mark
from mlstats.io.raw import MOST_SHEET_CELLS, RawColumn, RawTable, Request
from mlstats.notes import Note

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d+)"[^>/]*>')
_FAILED_CELL = re.compile(rb'<c r="(\w+)"[^>]*(?:t="e"|[^/]><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>)')


def _inspect(request: Request) -> list[Note]:
    """Look at what the reader hides: a sheet too large to allocate, and formulas without a result."""
    if not request.content.startswith(b"PK"):
        return []
    failed = []
    with zipfile.ZipFile(BytesIO(request.content)) as archive:
        for part in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
            xml, rows, letters = archive.read(part), 0, {b"A"}
            for cell in _FILLED_CELL.finditer(xml):
                letters.add(cell[1])
                rows = max(rows, int(cell[2]))
            last = max(letters, key=lambda each: (len(each), each))
            if rows * sum((sign - 64) * 26**at for at, sign in enumerate(last[::-1])) > MOST_SHEET_CELLS:
                raise InputError(
                    f"{request.file} has a sheet that reaches column {last.decode()} and row {rows:,}; the "
                    f"limit is {MOST_SHEET_CELLS:,} cells. Delete stray cells, or save the table as CSV."
                )
            if b't="e"' in xml or b"<f" in xml:
                failed += [
                    cell[1].decode() for cell in _FAILED_CELL.finditer(xml) if b't="str"' not in cell[0]
                ]
    message = (
        f"In {request.file}, formulas have an error or no saved result in {listing(failed)}. "
        "If these cells are in the table, they are read as missing."
    )
    return [Note("failed_cells", message)] if failed else []


def _texts(cells: list[Any]) -> list[str]:
    return [cell if isinstance(cell, str) else label(cell) for cell in cells]


def _top(request: Request, sheet: CalamineSheet) -> list[list[str]]:
    count = (request.form.header_row or 0) + SAMPLE_ROWS
    return [_texts(cells) for cells in sheet.to_python(skip_empty_area=False, nrows=count)]


def _sheet(request: Request, book: CalamineWorkbook) -> CalamineSheet:
    """The sheet that is named, or the only visible one with the most of the wanted columns."""
    names, stated = (
        [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet],
        request.form.sheet,
    )
    if stated is not None:
        if stated not in names:
            raise InputError(
                f"{request.file} has no sheet '{stated}'.{suggestion(stated, names)} It has "
                f"{listing(names, most=20)}."
            )
        return book.get_sheet_by_name(stated)
    visible = [each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
    scores = {}
    for name in filter(visible.__contains__, names):
        top = [cells for cells in _top(request, book.get_sheet_by_name(name)) if filled(cells)]
        if top:
            is_table = sum(len(filled(cells)) > 1 for cells in top) > 1
            scores[name] = (max(map(request.selection.score, top)), is_table)
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if not best:
        raise InputError(f"{request.file} is empty.")
    if len(best) > 1:
        raise InputError(
            f"{request.file} has more than one sheet that could be the table: {listing(best, most=20)}. "
            f"Name one, as in sheet: {best[0]}."
        )
    return book.get_sheet_by_name(best[0])


def _column(cells: list[Any]) -> RawColumn:
    """Numbers if all the cells are; otherwise text."""
    cells = [None if cell == "" else cell for cell in cells]
    kinds = set(map(type, cells)) - {type(None)}
    if kinds <= {int, float}:
        return RawColumn(pa.array([None if cell is None else float(cell) for cell in cells], pa.float64()))
    exact = pa.array([float(cell) if type(cell) in (int, float) else None for cell in cells], pa.float64())
    return RawColumn(
        pa.array([None if cell is None else label(cell) for cell in cells], pa.string()), exact=exact
    )


def _surroundings(table: RawTable, cells: list[list[Any]], positions: dict[str, int]) -> Surroundings:
    def cells_of(rows: Sequence[int]) -> list[list[str]]:
        return [_texts(cells[row - 1]) for row in rows]

    rows, columns = table.rows.tolist(), {at: table.columns[name].values for name, at in positions.items()}
    first = next((at for at, header in enumerate(table.headers) if header.strip()), 0)
    if first not in columns:
        columns[first] = _column([cells[row - 1][first] for row in rows]).values
    return Surroundings(columns, cells_of(rows[:SAMPLE_ROWS]), cells_of(rows[-SAMPLE_ROWS:]), cells_of)


def read(request: Request) -> RawTable:
    """Read the wanted columns of one sheet. A cell merged down a column counts for each of its rows."""
    notes = _inspect(request)
    try:
        sheet = _sheet(request, CalamineWorkbook.from_filelike(BytesIO(request.content)))
    except PasswordError:
        raise InputError(f"{request.file} has a password. Save a copy without one.") from None
    top = _top(request, sheet)
    header = header_position(request, top)
    if header is None:
        raise no_header(request)
    cells: list[list[Any]] = sheet.to_python(skip_empty_area=False, nrows=request.form.last_row)
    below, remarks = count_below(
        request, [_texts(row) for row in cells[header + 1 :][-SAMPLE_ROWS:]], len(filled(top[header]))
    )
    end = len(cells) - below
    kept = [
        at
        for at in range(header + 1, end)
        if any(not isinstance(cell, str) or cell.strip() for cell in cells[at])
    ]
    for (first, column), (last, _) in sheet.merged_cell_ranges or ():
        for row in cells[first + 1 : last + 1]:
            row[column : column + 1] = cells[first][column : column + 1]
    headers = _texts(cells[header])
    positions = request.selection.positions(request.file, headers)
    typed = [[cell for cell in row if isinstance(cell, str)] for row in cells[header + 1 : end][:SAMPLE_ROWS]]
    columns = {name: _column([cells[at][position] for at in kept]) for name, position in positions.items()}
    notes += title_notes(request, top, header) + remark_notes(request.file, remarks, end)
    dropped = {EMPTY: end - header - 1 - len(kept), NOTES: len(remarks)}
    rows = pd.Index(kept, dtype="int64") + 1
    table = RawTable(columns, headers, rows, decimal_mark(typed), None, dropped, notes)
    return without_summaries(request, table, _surroundings(table, cells, positions))
