"""Decide whether the numbers in a row are the sums or means of other rows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mlstats.arrays import Floats
from tasks.reading.formats.margins import Cells, filled
from tasks.reading.numbers import Readings, looks_numeric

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
