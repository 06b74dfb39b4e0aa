"""Keep rows of totals and means, at the end of a table or within it, from being read as pupils."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mlstats.arrays import Floats, Ints
from mlstats.errors import InputError
from mlstats.io.cells import rows_with
from mlstats.io.formats.margins import Cells, filled
from mlstats.io.numbers import Readings, flags, looks_numeric
from mlstats.io.raw import RawColumn, RawTable, Request
from mlstats.notes import Note

Column: TypeAlias = pa.Array | pa.ChunkedArray


@dataclass(frozen=True)
class Suspect:
    """A row that may sum up others."""

    at: int  # its position in the table
    cells: Cells
    label: str  # such as "total", if it has one
    sparse: bool  # it is mostly empty
    trailing: bool  # only other suspects follow it


@dataclass(frozen=True)
class _Rows:
    """The numbers that some rows have in a column."""

    count: int  # but for zeros
    total: float
    mean: float
    spread: float
    largest: float

    @classmethod
    def of(cls, numbers: Floats) -> "_Rows":
        numbers = numbers[np.isfinite(numbers)]
        if not len(numbers):
            return cls(0, 0.0, 0.0, 0.0, 0.0)
        return cls(
            int(np.count_nonzero(numbers)),
            numbers.sum(),
            numbers.mean(),
            numbers.std(),
            np.abs(numbers).max(),
        )

    def give(self, value: float, rounding: float, row: Suspect, recurs: bool) -> bool:
        """Whether a value is their sum or mean, more closely than chance would make it."""
        if self.count < (2 if row.label and (row.trailing or recurs) else 3):
            return False
        stale = 0.05 * abs(value) if row.sparse and abs(value) > 5 * self.largest else 0  # typed, or rounded
        if abs(value) > self.largest and abs(value - self.total) <= max(rounding, stale):
            return True
        finest = self.spread / (10 if row.label else 100 if row.trailing else 100_000)
        return abs(value - self.mean) <= rounding <= finest


def _numbers(column: Column, mark: str) -> Floats:
    if mark == "." or not pa.types.is_string(column.type):
        try:
            column[:100].cast(pa.float64())  # Arrow takes long to fail on a whole column of words
            return np.array(column.cast(pa.float64()).to_numpy(zero_copy_only=False))
        except pa.ArrowInvalid:
            pass
    whole = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    encoded = whole.dictionary_encode(null_encoding="encode")
    texts = pc.utf8_trim_whitespace(encoded.dictionary)
    return Readings.of(texts).numbers(mark)[encoded.indices.to_numpy()]


def _matches(suspects: Sequence[Suspect], place: int, numbers: Floats, recurring: set[str]) -> set[int]:
    """The suspects whose number sums up the column, or the rows since the suspect before."""
    positions = [each.at for each in suspects]
    values, numbers[positions] = numbers[positions], np.nan
    whole, found = _Rows.of(numbers), set()
    for row, value, (before, _) in zip(suspects, values, pairwise([-1, *positions]), strict=True):
        if np.isfinite(value):
            decimals = re.search(r"[.,]([0-9]+)\s*$", row.cells[place]) if value % 1 else None
            rounding = max(0.5001 * 10.0 ** -len(decimals[1] if decimals else ""), 1e-9 * abs(value))
            block = _Rows.of(numbers[before + 1 : row.at])
            if any(rows.give(value, rounding, row, row.label in recurring) for rows in (whole, block)):
                found.add(row.at)
    return found


def summing_up(suspects: Sequence[Suspect], columns: Mapping[int, Column], mark: str) -> list[Suspect]:
    """The suspects that are summaries. Rows with one label, which may be a category, are judged as one."""
    alike: dict[str | int, list[Suspect]] = {}
    for each in suspects:
        alike.setdefault(each.label or each.at, []).append(each)
    recurring, first = {rows[0].label for rows in alike.values() if len(rows) > 1}, min(columns)

    def has_id(row: Suspect) -> bool:
        return not row.label and any(map(str.isdigit, "".join(row.cells[first : first + 1])))

    matched = set[int]()
    with np.errstate(all="ignore"):
        for place, column in columns.items():
            tested = [each for each in suspects if place == first or not has_id(each)]
            if any(looks_numeric(text) for each in tested for text in filled(each.cells[place : place + 1])):
                matched |= _matches(tested, place, _numbers(column, mark), recurring)
    found = {
        each.at
        for rows in alike.values()
        if 2 * sum(each.at in matched or bool(each.label and each.sparse) for each in rows) > len(rows)
        for each in rows
    }
    for each in suspects:  # such as a standard deviation or a count, under a mean
        if each.trailing and each.at - 1 in found and not has_id(each):
            found.add(each.at)
    return [each for each in suspects if each.at in found]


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
