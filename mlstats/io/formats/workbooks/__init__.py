"""Workbooks of Excel and LibreOffice: choose the sheet, find its header, and take its columns."""

import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from difflib import get_close_matches
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mlstats.arrays import Ints
from mlstats.errors import InputError, listing, suggestion
from mlstats.io.formats.margins import (
    EMPTY,
    NOTES,
    SAMPLE_ROWS,
    count_below,
    header_position,
    no_header,
    remark_notes,
    title_notes,
)
from mlstats.io.formats.workbooks.excel import Excel
from mlstats.io.formats.workbooks.opendocument import OpenDocument
from mlstats.io.formats.workbooks.sheet import Book, Sheet, cell_text, has_password, require_reach
from mlstats.io.numbers import decimal_mark
from mlstats.io.raw import RawColumn, RawTable, Request, filled, folded
from mlstats.io.summary_rows import Surroundings, without_summaries
from mlstats.notes import Note

_COMPARED_NAMES = 50  # of two sheets' headers


def _book(request: Request) -> Book:
    if not request.content.startswith(b"PK"):
        return Excel(request.file, request.content, None)
    archive = zipfile.ZipFile(BytesIO(request.content))
    names = archive.namelist()
    if "META-INF/manifest.xml" in names and b"encryption-data" in archive.read("META-INF/manifest.xml"):
        raise has_password(request.file)
    if "content.xml" in names:
        return OpenDocument(request.file, archive.open("content.xml"))
    return Excel(request.file, request.content, archive)


def _top(request: Request, sheet: Sheet) -> list[list[str]]:
    """The rows among which the header is looked for. A name merged down counts for each of its rows."""
    stated = request.form.header_row or 0
    height = int(sheet.rows[-1]) + 1 if len(sheet.rows) else 0
    rows = [sheet.texts(row) for row in range(min(stated + SAMPLE_ROWS, height))]
    for top, left, bottom, right in sheet.merges:
        if left == right and top < len(rows) and left < len(rows[top]):
            for cells in rows[top + 1 : bottom + 1]:
                cells += [""] * (left + 1 - len(cells))
                cells[left] = rows[top][left]
    return rows


@dataclass(frozen=True)
class _Candidate:
    """What the top of a sheet shows."""

    score: int  # how many of the wanted names one row has
    is_table: bool
    names: list[str]

    @classmethod
    def of(cls, request: Request, top: list[list[str]]) -> "_Candidate":
        header = header_position(request, top)
        names = [] if header is None else filled(top[header])[:_COMPARED_NAMES]
        is_table = sum(len(filled(cells)) > 1 for cells in top) > 1
        return cls(max(map(request.selection.score, top)), is_table, [folded(name)[:80] for name in names])

    def resembles(self, chosen: "_Candidate") -> bool:
        """Whether this looks like the chosen table again, as for another year."""
        alike = sum(bool(get_close_matches(name, self.names, 1, 0.8)) for name in chosen.names)
        return self.is_table and (2 * alike > len(chosen.names) or 2 * self.score > chosen.score > 1)


def _sheet(request: Request, book: Book) -> tuple[Sheet, list[Note]]:
    """The sheet that is named, or the only visible one with the most of the wanted columns."""
    file = request.file
    stated = request.form.sheet
    if stated is not None:
        if stated not in book.visible:
            raise InputError(
                f"{file} has no sheet '{stated}'.{suggestion(stated, book.visible)} It has "
                f"{listing(book.visible, most=20)}."
            )
        return book.sheet(stated), []
    candidates = dict[str, _Candidate]()
    best = dict[str, Sheet]()
    best_rank = (-1, False)
    for name in (name for name, visible in book.visible.items() if visible):
        sheet = book.sheet(name)
        if any(top := _top(request, sheet)):
            candidates[name] = _Candidate.of(request, top)
            rank = (candidates[name].score, candidates[name].is_table)
            if rank >= best_rank:
                best = {**best, name: sheet} if rank == best_rank else {name: sheet}
                best_rank = rank
    if not best:
        raise no_header(request)
    chosen = next(iter(best))
    if len(best) > 1:
        raise InputError(
            f"{file} has more than one sheet that could be the table: {listing(best, most=20)}. "
            f"Name one, as in sheet: {chosen}."
        )
    others = [
        name for name, each in candidates.items() if name != chosen and each.resembles(candidates[chosen])
    ]
    message = (
        f"In {file}, only the sheet '{chosen}' is read, as it has the most of the columns needed. A similar "
        f"table is in {listing(map(repr, others))}. The key sheet settles this."
    )
    return best[chosen], [Note("sheet_chosen", message)] if others else []


def _header_rows(sheet: Sheet, header: int) -> range:
    """The row of names, with any that its cells are merged into."""
    first = last = header
    for merge in sheet.merges:
        if merge.top <= header <= merge.bottom:
            first = min(first, merge.top)
            last = max(last, merge.bottom)
    # A merge that runs down the whole table is a margin, and no part of the header.
    return (
        range(first, last + 1) if last - first < 10 and last < sheet.rows[-1] else range(header, header + 1)
    )


def _headers(request: Request, sheet: Sheet, rows: range) -> list[str]:
    """Each column's name: one that is wanted, or else the highest that is the column's own."""
    lines = {row: sheet.texts(row) for row in rows}
    width = max(map(len, lines.values()))
    spanning: dict[tuple[int, int], str] = {}
    for merge in sheet.merges:
        if merge.top in rows and merge.right > merge.left and merge.left < len(lines[merge.top]):
            name = lines[merge.top][merge.left]
            for column in range(merge.left, min(merge.right, int(sheet.columns.max())) + 1):
                has_data = (sheet.filled_in(column)[0] >= rows.stop).any()
                if column == merge.left or (has_data and request.selection.score([name])):
                    spanning[merge.top, column] = name
                    width = max(width, column + 1)
    headers = []
    for column in range(width):
        own = [
            line[column]
            for row, line in lines.items()
            if column < len(line) and (row, column) not in spanning
        ]
        names = filled([*own, *(spanning.get((row, column), "") for row in rows)])
        wanted = [name for name in names if request.selection.score([name])]
        headers.append([*wanted, *names, ""][0])
    return headers


def _end_of_table(request: Request, sheet: Sheet, start: int, headers: list[str]) -> tuple[int, list[str]]:
    """The row after the table, and the remarks that follow it."""
    rows = sheet.filled_rows
    rows = rows[(rows >= start) & (rows < (request.form.last_row or np.inf))][-SAMPLE_ROWS:]
    last = np.unique(rows[:, None] - np.arange(11))  # with the empty rows that set a remark apart
    last = last[last >= start].tolist()
    lines = [cells + [""] * (len(headers) - len(cells)) for cells in map(sheet.texts, last)]
    below, remarks = count_below(request, lines, len(filled(headers)))
    return (last[-below - 1] + 1 if below < len(last) else start), remarks


def _column(cells: list[Any]) -> RawColumn:
    """Numbers if all the cells are; otherwise text."""
    kinds = set(map(type, cells)) - {type(None)}
    exact = pa.array([float(cell) if type(cell) in (int, float) else None for cell in cells], pa.float64())
    if kinds <= {int, float}:
        return RawColumn(exact)
    texts = pa.array([None if cell is None else cell_text(cell) for cell in cells], pa.string())
    return RawColumn(
        texts, exact=exact, timed=any(issubclass(kind, date | time | timedelta) for kind in kinds)
    )


def _surroundings(table: RawTable, sheet: Sheet, kept: Ints, positions: dict[str, int]) -> Surroundings:
    def cells_of(rows: Sequence[int]) -> list[list[str]]:
        return [sheet.texts(row - 1) for row in rows]

    columns = {at: table.columns[name].values for name, at in positions.items()}
    first = next((at for at, header in enumerate(table.headers) if header.strip()), 0)
    if first not in columns:
        columns[first] = _column(sheet.column(first, kept)).values
    top = table.rows[:SAMPLE_ROWS].tolist()
    end = table.rows[-SAMPLE_ROWS:].tolist()
    return Surroundings(columns, cells_of(top), cells_of(end), cells_of)


def _failure_notes(file: str, sheet: Sheet) -> list[Note]:
    message = (
        f"In {file}, formulas have an error or no saved result in {listing(sheet.failed)}. "
        "If these cells are in the table, they are read as missing."
    )
    return [Note("failed_cells", message)] if sheet.failed else []


def read(request: Request) -> RawTable:
    """Read the wanted columns of one sheet. A cell merged down a column counts for each of its rows."""
    sheet, notes = _sheet(request, _book(request))
    if len(sheet.rows):
        require_reach(request.file, int(sheet.rows[-1]) + 1, int(sheet.columns.max()) + 1)
    top = _top(request, sheet)
    header = header_position(request, top)
    if header is None:
        raise no_header(request)
    header_rows = _header_rows(sheet, header)
    headers = _headers(request, sheet, header_rows)
    positions = request.selection.positions(request.file, headers)
    start = header_rows.stop
    end, remarks = _end_of_table(request, sheet, start, headers)
    kept = sheet.filled_rows[(sheet.filled_rows >= start) & (sheet.filled_rows < end)]
    columns = {name: _column(sheet.column(position, kept)) for name, position in positions.items()}
    notes += _failure_notes(request.file, sheet)
    notes += title_notes(request, top, header_rows.start) + remark_notes(request.file, remarks, end)
    typed = [sheet.texts(row, only_typed=True) for row in kept[:SAMPLE_ROWS]]
    dropped = {EMPTY: end - start - len(kept), NOTES: len(remarks)}
    table = RawTable(columns, headers, pd.Index(kept + 1), decimal_mark(typed), None, dropped, notes)
    return without_summaries(request, table, _surroundings(table, sheet, kept, positions))
