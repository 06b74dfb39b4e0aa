"""One column of one file, on its way from what was stored to numbers, ids or text."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.columns import label
from mlstats.errors import InputError, listing
from mlstats.io.keys import ColumnRules, Range
from mlstats.io.numbers import Readings, flags, looks_numeric
from mlstats.io.raw import RawColumn, RawTable, dictionary_encoded
from mlstats.notes import Note

_MISSING = ("", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "#NULL!", "<NA>")


def rows_with(rows: "Sequence[object] | pd.Index", values: Sequence[object] | None = None) -> str:
    """Name the first few rows, each with its value."""
    named = (
        rows[:5]
        if values is None
        else [f"{row} ({label(value):.40})" for row, value in zip(rows[:5], values[:5], strict=True)]
    )
    return f"row{'s' * (len(rows) > 1)} {listing(named, len(rows))}"


def among(numbers: Floats, codes: Sequence[float | str | Range]) -> Flags:
    """Which numbers are one of the codes, or inside one of the ranges."""
    found = np.zeros(len(numbers), dtype=bool)
    for code in codes:
        if isinstance(code, Range):
            low = -np.inf if code.min is None else code.min
            high = np.inf if code.max is None else code.max
            found |= (numbers >= low) & (numbers <= high)
        elif not np.isnan(value := float(pd.to_numeric(code, errors="coerce"))):
            with np.errstate(over="ignore"):  # Stata and Parquet may hold 99.9 in single precision
                found |= (numbers == value) | ((numbers == float(np.float32(value))) & (value % 1 != 0))
    return found


@dataclass(frozen=True)
class Cells:
    """A column, where it came from, and what was declared about it."""

    file: str
    name: str
    raw: RawColumn
    table: RawTable
    rules: ColumnRules  # its missing codes include those of the data set
    decimal: str | None  # as stated
    notes: list[Note] = field(default_factory=list)
    in_analysis: bool = False
    tolerated: bool = False  # as in `Selection`

    @cached_property
    def _encoded(self) -> pa.DictionaryArray:
        return dictionary_encoded(self.raw.values)

    @cached_property
    def picks(self) -> Ints:
        """For each row, its position in `texts`."""
        return self._encoded.indices.to_numpy()

    @cached_property
    def stripped(self) -> pa.Array:
        """Each distinct cell without outer spaces, and with its accents stored in one way."""
        texts = pc.utf8_trim(pc.utf8_trim_whitespace(self._encoded.dictionary), "\u200b\ufeff\u00a0\u202f ")
        if pc.all(pc.string_is_ascii(texts)).as_py() is not False:
            return texts
        return pa.array([text and normalize("NFC", text) for text in texts.to_pylist()], texts.type)

    @cached_property
    def is_stored_factor(self) -> bool:
        """Whether the file stores categories, and they are not just a score that was taken for text."""
        levels = self.raw.order
        if not levels or self.rules.numeric:
            return False
        numbers = Readings.of(pa.array([level.strip() for level in levels], pa.string())).numbers(".")
        known = numbers[~np.isnan(numbers)]
        if len(levels) <= 10 or self.raw.ordered or len(np.unique(known)) < len(known):
            return True
        worded = [level for level in levels if level.strip() and not looks_numeric(level.strip())]
        return 2 * len(worded) > len(levels) or all(
            level.isdecimal() for level in levels if level not in _MISSING
        )

    @cached_property
    def texts(self) -> pa.Array:
        """`stripped`, with missing values null. A listed or stored level is never missing by default."""
        listed = {
            label(value)
            for value in [*(self.rules.values or ()), *self.rules.recode, *self.rules.value_labels]
        }
        listed |= {level.strip() for level in self.raw.order if level.strip() and self.is_stored_factor}
        words = [
            word
            for word in _MISSING
            if word not in listed and (word not in self.raw.value_labels or not word)
        ]
        words += [label(code).strip() for code in self.rules.missing if not isinstance(code, Range)]
        return pc.if_else(pc.is_in(self.stripped, pa.array(words, self.stripped.type)), None, self.stripped)

    @property
    def present(self) -> Flags:
        """Which of `texts` are not missing."""
        return flags(self.texts.is_valid())

    def where(self, marked: Flags) -> str:
        """Name the rows that have one of the marked texts."""
        found = np.flatnonzero(marked[self.picks])
        return rows_with(self.table.rows[found], self.stripped.take(self.picks[found[:5]]).to_pylist())

    def error(self, problem: str) -> InputError:
        """An error that names the file and the column."""
        return InputError(f"{self.file}: column '{self.name}' {problem}")

    def note(self, code: str, message: str) -> None:
        """Add a caution that names the file and the column."""
        self.notes.append(Note(code, f"In {self.file}, column '{self.name}' {message}"))
