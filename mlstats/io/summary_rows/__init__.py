"""Keep rows of totals and means, wherever they stand and in any format, from being read as pupils."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mlstats.arrays import Flags, Ints
from mlstats.data.columns import label
from mlstats.errors import InputError
from mlstats.io.cells import rows_with
from mlstats.io.numbers import looks_numeric
from mlstats.io.raw import Column, RawColumn, RawTable, Request, Summaries, filled, tidy
from mlstats.io.summary_rows.search import Search
from mlstats.io.summary_rows.wording import is_plain, is_text
from mlstats.notes import Note


@dataclass(frozen=True)
class Surroundings:
    """What text or a workbook holds beyond the wanted columns."""

    columns: Mapping[int, Column]  # by position: the wanted ones, and the first with a name
    first: Sequence[Sequence[str]]  # some rows from the top
    last: Sequence[Sequence[str]]  # and from the end; neither has empty rows
    cells_of: Callable[[Sequence[int]], Sequence[Sequence[str]]]  # whole rows, by their numbers


@dataclass(frozen=True)
class _Rows:
    """The cells of a table's rows, by their positions."""

    table: RawTable
    around: Surroundings | None

    @cached_property
    def _usual(self) -> float:
        """How many cells a row fills."""
        rows = self.around.first if self.around else ()
        return float(np.median([len(filled(cells)) for cells in rows] or [0]))

    def cells(self, positions: Ints) -> Sequence[Sequence[str]]:
        if self.around is None:
            columns = [_as_shown(raw).take(positions).to_pylist() for raw in self.table.columns.values()]
            return [
                ["" if cell is None else label(cell) for cell in row] for row in zip(*columns, strict=True)
            ]
        from_end = positions - len(self.table.rows)
        if -from_end[0] <= len(self.around.last):
            return [self.around.last[at] for at in from_end]
        return self.around.cells_of(self.table.rows[positions].tolist())

    def are_sparse(self, positions: Ints) -> Flags:
        """Which rows have a number, but are mostly empty or have neither a word nor a first cell."""
        if self.around is None or not len(positions):
            return np.zeros(len(positions), dtype=bool)
        first = min(self.around.columns)
        found = []
        for cells in self.cells(positions):
            numeric = list(map(looks_numeric, filled(cells)))
            lead = filled(cells[first : first + 1])
            has_id = bool(lead) and any(map(str.isdigit, lead[0])) and not is_plain(lead[0])
            bare = all(numeric) and not lead
            found.append(any(numeric) and not has_id and (bare or len(numeric) <= self._usual / 2))
        return np.array(found)

    def where(self, positions: Ints) -> str:
        texts = [", ".join(filled(cells)) for cells in self.cells(positions[:5])]
        return rows_with(self.table.rows[positions], texts)


def _as_shown(raw: RawColumn) -> Column:
    """A column's values; or its labels, if a code stands for a word such as Total."""
    if is_text(raw.values) or not any(is_plain(text or "") for text in raw.value_labels.values()):
        return raw.values
    codes = raw.values.unique()
    texts = [code if code is None else raw.value_labels.get(code, label(code)) for code in codes.to_pylist()]
    return pa.array(texts, pa.string()).take(pc.index_in(raw.values, codes))


def _search(request: Request, table: RawTable, rows: _Rows) -> Search | None:
    places = {tidy(header): place for place, header in enumerate(table.headers)}
    columns = dict(rows.around.columns) if rows.around else {}
    for name, raw in () if rows.around else table.columns.items():
        kind = raw.values.type
        if is_text(raw.values) or pa.types.is_integer(kind) or kind in (pa.float32(), pa.float64()):
            columns[places[name]] = _as_shown(raw)
        elif pa.types.is_decimal(kind):
            columns[places[name]] = raw.values.cast(pa.string())
    values = [
        places[name]
        for name in table.columns
        if request.selection.role(name) == "value" and places[name] in columns
    ]
    mark = "," if (request.form.decimal or table.decimal) == "," else "."
    return Search(columns, values, mark, rows.are_sparse) if columns else None


def _dropping(table: RawTable, found: Flags, note: Note) -> RawTable:
    kept = np.flatnonzero(~found)

    def shortened(raw: RawColumn) -> RawColumn:
        exact = None if raw.exact is None else raw.exact.take(kept)
        return replace(raw, values=raw.values.take(kept), exact=exact)

    return replace(
        table,
        columns={name: shortened(raw) for name, raw in table.columns.items()},
        rows=table.rows[kept],
        dropped={**table.dropped, "summary row": int(found.sum())},
        notes=[*table.notes, note],
    )


def _with_doubts(request: Request, table: RawTable, rows: _Rows, doubtful: Ints) -> RawTable:
    if request.form.last_row:
        doubtful = doubtful[table.rows[doubtful] != request.form.last_row]
    if not len(doubtful):
        return table
    message = (
        f"In {request.file}, what may sum up the other rows is read as data: {rows.where(doubtful)}. "
        "Leave such rows out with a filter or last_row; if they are data, write summary_rows: keep."
    )
    return replace(table, notes=[*table.notes, Note("possible_summary_row", message)])


def without_summaries(request: Request, table: RawTable, around: Surroundings | None = None) -> RawTable:
    """Refuse or drop the rows that sum up others, and note those that only their labels make doubtful."""
    form = request.form
    rows = _Rows(table, around)
    if form.summary_rows == "keep" or not table.columns or len(table.rows) < 2:
        return table
    if (search := _search(request, table, rows)) is None:
        return table
    found = search.summaries()
    doubtful = search.doubtful()
    table = _with_doubts(request, table, rows, doubtful[~found[doubtful]])
    if not len(positions := np.flatnonzero(found)):
        return table
    where = rows.where(positions)
    start = positions[0]
    if form.summary_rows == "drop":
        note = Note("rows_left_out", f"In {request.file}, summaries are left out: {where}.")
        return _dropping(table, found, note)
    if table.rows[start] == form.last_row:  # stated to be data
        return table
    at_end = around and start and found[start:].all()
    remedy = f"last_row: {table.rows[start - 1]} or summary_rows: drop" if at_end else "summary_rows: drop"
    message = (
        f"{request.file} seems to have totals or means among its data: {where}. To leave such rows out, "
        f"write {remedy}; if they are data, summary_rows: keep."
    )
    if request.selection.filtered:
        return replace(table, summaries=Summaries(table.rows[positions], message))
    raise InputError(message)
