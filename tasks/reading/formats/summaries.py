"""Keep rows of totals and means, at the end of a table or within it, from being read as pupils."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mlstats.arrays import Ints
from mlstats.errors import InputError
from mlstats.notes import Note
from tasks.reading.cells import rows_with
from tasks.reading.formats.margins import Cells, filled
from tasks.reading.formats.sums import Column, Suspect, summing_up
from tasks.reading.numbers import flags, looks_numeric
from tasks.reading.raw import RawColumn, RawTable, Request

_WORDS = (
    r"totals?|totale|totaal|totalt|sum|summe|somme|suma|mean|average|avg|median|sd|std\.? ?dev\.?|"
    r"standard deviation|overall|all|alle|pooled|combined|gesamt|insgesamt|gesamtergebnis|mittelwert|"
    r"durchschnitt|moyenne|ensemble|media|promedio|gemiddelde|toplam|ortalama"
)
_LABEL = rf"(?i)^\s*(((grand|sub)[ -]?)?({_WORDS})([ :(].*)?|.* total:?)\s*$"
_TRIED = 100


@dataclass(frozen=True)
class Surroundings:
    """What a format knows of a table beyond the wanted columns."""

    columns: dict[int, Column]  # by position: the wanted ones, and the first with a name
    first: Sequence[Cells]  # some rows from the top
    last: Sequence[Cells]  # and from the end; neither has empty rows
    cells_of: Callable[[Sequence[int]], Sequence[Cells]]  # whole rows, by their numbers


def _labelled(column: Column) -> list[Ints]:
    """The rows of each word such as Total. Numbers and ids such as P17 are passed over unmatched."""
    if not pa.types.is_string(column.type) or pc.all(pc.ascii_is_decimal(column)).as_py():
        return []
    words = column.filter(pc.or_(pc.ascii_is_alpha(column), pc.invert(pc.ascii_is_alnum(column))))
    if len(words[:1_000].unique()) > 100:  # perhaps numbers with decimals, which take long to tell apart
        words = words.filter(pc.or_(pc.greater_equal(words, "A"), pc.ends_with(words, "otal")))
    words = words.unique()
    if not len(labels := words.filter(pc.match_substring_regex(words, _LABEL))):
        return []
    which = pc.fill_null(pc.index_in(column, labels), -1).to_numpy()
    rows = np.flatnonzero(which >= 0)
    return np.split(rows[np.argsort(which[rows], kind="stable")], np.cumsum(np.bincount(which[rows]))[:-1])


@dataclass(frozen=True)
class _Search:
    """A look through one table."""

    table: RawTable
    around: Surroundings
    mark: str  # the decimal mark

    @cached_property
    def _usual(self) -> float:
        """How many cells a row fills."""
        return float(np.median([len(filled(cells)) for cells in self.around.first] or [0]))

    def _suspect(self, at: int, cells: Cells, trailing: bool) -> Suspect | None:
        texts, first = filled(cells), min(self.around.columns)
        word = next((text for text in texts[:3] if not looks_numeric(text)), "")
        label, sparse = word if re.match(_LABEL, word) else "", len(texts) <= self._usual / 2
        bare = not word and (self._usual == 1 or not filled(cells[first : first + 1]))
        if (label or sparse or bare) and any(map(looks_numeric, texts)):
            return Suspect(at, cells, label.casefold(), sparse, trailing)
        return None

    def _at_the_end(self) -> Iterator[Suspect]:
        last = self.around.last[-1:] if self._usual == 1 else self.around.last
        for at, cells in zip(range(len(self.table.rows) - 1, -1, -1), reversed(last), strict=False):
            if (suspect := self._suspect(at, cells, trailing=True)) is None:
                return
            yield suspect

    def _among(self, positions: Sequence[int]) -> list[Suspect]:
        rows = self.around.cells_of(self.table.rows[positions].tolist()) if positions else []
        found = (self._suspect(at, cells, trailing=False) for at, cells in zip(positions, rows, strict=True))
        return list(filter(None, found))

    def _may_sum_up(self, positions: Ints) -> bool:
        """Many rows of one sort are usually a category, or missing values, which the first few show."""
        if len(positions) <= _TRIED:
            return True
        top = {place: column[: positions[_TRIED]] for place, column in self.around.columns.items()}
        return bool(summing_up(self._among(positions[:_TRIED].tolist()), top, self.mark))

    def suspects(self) -> list[Suspect]:
        """The rows that have a summary's label, or little besides numbers."""
        columns, first = self.around.columns, min(self.around.columns)
        sorts = [rows for place in columns if place < first + 3 for rows in _labelled(columns[place])]
        if columns[first].null_count:
            sorts.append(np.flatnonzero(flags(columns[first].is_null())))
        trailing = list(self._at_the_end())[::-1]
        end = len(self.table.rows) - len(trailing)
        within = {at for rows in filter(self._may_sum_up, sorts) for at in rows[rows < end].tolist()}
        return self._among(sorted(within)) + trailing

    def is_rare(self, suspect: Suspect) -> bool:
        """Whether none of the table's other last rows has a row's label."""
        return sum(suspect.label in map(str.casefold, filled(cells)) for cells in self.around.last) == 1


def _where(table: RawTable, suspects: Sequence[Suspect]) -> str:
    texts = [", ".join(filled(each.cells)) for each in suspects]
    return rows_with(table.rows[[each.at for each in suspects]], texts)


def _dropping(table: RawTable, summaries: Sequence[Suspect], note: Note) -> RawTable:
    kept = np.delete(np.arange(len(table.rows)), [each.at for each in summaries])

    def shortened(raw: RawColumn) -> RawColumn:
        return replace(
            raw, values=raw.values.take(kept), exact=None if raw.exact is None else raw.exact.take(kept)
        )

    return replace(
        table,
        columns={name: shortened(raw) for name, raw in table.columns.items()},
        rows=table.rows[kept],
        dropped={**table.dropped, "summary row": len(summaries)},
        notes=[*table.notes, note],
    )


def without_summaries(request: Request, table: RawTable, around: Surroundings) -> RawTable:
    """Refuse or drop the rows that sum up others, and note a last row that only its label makes doubtful."""
    form, file = request.form, request.file
    search = _Search(table, around, "," if (form.decimal or table.decimal) == "," else ".")
    if form.summary_rows == "keep" or not table.columns or not (suspects := search.suspects()):
        return table
    summaries = summing_up(suspects, around.columns, search.mark)
    if not summaries:
        doubtful = [each for each in suspects if each.trailing and each.label and search.is_rare(each)]
        if not doubtful or form.last_row:
            return table
        message = (
            f"In {file}, what may sum up the other rows is read as data: {_where(table, doubtful)}. "
            "The key last_row settles this."
        )
        return replace(table, notes=[*table.notes, Note("possible_summary_row", message)])
    where, start = _where(table, summaries), summaries[0].at
    if form.summary_rows == "drop":
        return _dropping(
            table, summaries, Note("rows_left_out", f"In {file}, summaries are left out: {where}.")
        )
    if table.rows[start] == form.last_row:  # stated to be data
        return table
    at_end = start and start + len(summaries) == len(table.rows)
    remedy = f"last_row: {table.rows[start - 1]} or summary_rows: drop" if at_end else "summary_rows: drop"
    raise InputError(
        f"{file} seems to have totals or means among its data: {where}. To leave such rows out, write "
        f"{remedy}; if they are data, summary_rows: keep."
    )
