"""A sheet as its filled cells, so that a stray cell far away costs no more than any other."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import time, timedelta
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from mlstats.arrays import Ints
from mlstats.data.columns import label
from mlstats.errors import InputError
from mlstats.io.raw import MOST_SHEET_CELLS


class Merge(NamedTuple):
    """A range of merged cells, counted from 0, with both ends."""

    top: int
    left: int
    bottom: int
    right: int


def column_letters(column: int) -> str:
    """A, B, ..., Z, AA for 0, 1, ..., 25, 26."""
    before, last = divmod(column, 26)
    return (column_letters(before - 1) if before else "") + chr(65 + last)


def require_reach(file: str, rows: int, columns: int) -> None:
    """Refuse a sheet whose cells span more than the limit."""
    if rows * columns > MOST_SHEET_CELLS:
        raise InputError(
            f"{file} has a sheet that reaches column {column_letters(columns - 1)} and row {rows:,}; the "
            f"limit is {MOST_SHEET_CELLS:,} cells. Delete stray cells, or save the table as CSV."
        )


def has_password(file: str) -> InputError:
    """The error for an encrypted workbook."""
    return InputError(f"{file} has a password. Save a copy without one.")


def cell_text(value: object) -> str:
    """A cell as text. A length of time is written in hours, minutes and seconds."""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 3), 60)
        clock = f"{int(minutes // 60):02}:{int(minutes % 60):02}:{seconds:06.3f}".removesuffix(".000")
        return "-" * (value < timedelta(0)) + clock
    return value.isoformat() if isinstance(value, time) else label(value)


def objects(values: Sequence[Any]) -> np.ndarray:
    """Values of any types as an array."""
    return np.fromiter(values, dtype=object, count=len(values))


@dataclass(frozen=True)
class Sheet:
    """The row, column and value of each filled cell, in reading order and counted from 0."""

    rows: Ints
    columns: Ints
    values: np.ndarray
    merges: Sequence[Merge] = ()
    failed: Sequence[str] = ()  # the cells whose formulas have an error or no saved result

    @classmethod
    def of(
        cls,
        rows: Ints,
        columns: Ints,
        values: np.ndarray,
        merges: Sequence[Merge] = (),
        failed: Sequence[str] = (),
    ) -> "Sheet":
        """From cells in any order, of which some may be blank."""
        kept = np.flatnonzero([type(value) is not str or bool(value.strip()) for value in values.tolist()])
        kept = kept[np.lexsort((columns[kept], rows[kept]))]
        return cls(rows[kept], columns[kept], values[kept], merges, failed)

    @cached_property
    def filled_rows(self) -> Ints:
        """The rows that hold something."""
        return np.unique(self.rows)

    @cached_property
    def _by_column(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.columns, kind="stable")
        return order, self.columns[order]

    @cached_property
    def _merged_down(self) -> dict[int, list[Merge]]:
        found: dict[int, list[Merge]] = {}
        for merge in self.merges:
            if merge.bottom > merge.top:
                found.setdefault(merge.left, []).append(merge)
        return found

    def texts(self, row: int, only_typed: bool = False) -> list[str]:
        """A row up to its last filled cell; with `only_typed`, just the cells that are stored as text."""
        start, end = np.searchsorted(self.rows, [row, row + 1])
        cells = [""] * (self.columns[end - 1] + 1 if end > start else 0)
        for column, value in zip(self.columns[start:end].tolist(), self.values[start:end], strict=True):
            if isinstance(value, str) or not only_typed:
                cells[column] = cell_text(value)
        return cells

    def filled_in(self, column: int) -> tuple[Ints, np.ndarray]:
        """The rows and values of a column's filled cells."""
        order, columns = self._by_column
        own = order[slice(*np.searchsorted(columns, [column, column + 1]))]
        return self.rows[own], self.values[own]

    def column(self, column: int, rows: Ints) -> list[Any]:
        """The values in some rising rows, or None. A cell merged down counts for each of its rows."""
        own, values = self.filled_in(column)
        source = rows.copy()
        for merge in self._merged_down.get(column, ()):
            source[slice(*np.searchsorted(rows, [merge.top, merge.bottom + 1]))] = merge.top
        at = np.searchsorted(own, source)
        at[np.append(own, -1)[at] != source] = len(own)
        return np.append(values, objects([None]))[at].tolist()


def dense_cells(lines: Iterable[Sequence[Any]], top: int = 0, left: int = 0) -> tuple[Ints, Ints, np.ndarray]:
    """The rows, columns and values of the cells that are not "" in a grid."""
    rows = list[int]()
    columns = list[int]()
    values = list[Any]()
    for row, line in enumerate(lines, top):
        if line.count("") < len(line):
            own = [column for column, value in enumerate(line) if value != ""]
            rows += [row] * len(own)
            columns += own
            values += [line[column] for column in own]
    return np.array(rows, dtype=np.int64), np.array(columns, dtype=np.int64) + left, objects(values)


class Book(Protocol):
    """A workbook in any format."""

    visible: dict[str, bool]  # by the name of each worksheet

    def sheet(self, name: str) -> Sheet:
        """Read a sheet."""
