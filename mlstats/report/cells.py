"""Round a table for reading, alike in every medium."""

import math
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import pandas as pd

from mlstats.display import column_places, format_cell, with_places
from mlstats.report.content import Entry, Grid

_ROLES = {
    "p": "p_value",
    "SE": "std_error",
    "Estimate": "estimate",
    "Lower": "lower",
    "Upper": "upper",
    "Bias": "bias",
    "Median": "median",
    "Observed": "observed",
    "Expected": "expected",
}


@dataclass(frozen=True, slots=True)
class Cell:
    """A cell as readers see it; a number also keeps its full value."""

    text: str
    value: float | None = None
    places: int | None = None  # None: scientific notation
    mark: str = ""  # the end of `text`
    bracketed: bool = False

    @property
    def unmarked(self) -> str:
        """The text without its mark."""
        return self.text.removesuffix(self.mark)


class Span(NamedTuple):
    """A heading over `width` columns, from the column `first`."""

    text: str
    first: int
    width: int


@dataclass(frozen=True)
class Cells:
    """A whole table."""

    headings: list[str]
    numeric: list[bool]  # which columns align to the right
    rows: list[tuple[Cell, ...]]
    spanners: list[list[Span]]

    @property
    def full_headings(self) -> list[str]:
        """Each heading after those that span it, for a medium with one row of headings."""
        above = [[span.text for span in row for _ in range(span.width)] for row in self.spanners]
        return [": ".join(filter(None, texts)) for texts in zip(*above, self.headings, strict=True)]

    @property
    def widths(self) -> list[int]:
        """The characters that each column needs, if headings wrap between words."""
        widths = [
            max(1, *map(len, heading.split() or [""]), *(len(row[column].text) for row in self.rows))
            for column, heading in enumerate(self.headings)
        ]
        for span in (span for row in self.spanners for span in row if span.text.strip()):
            short = max(map(len, span.text.split())) - sum(widths[span.first : span.first + span.width])
            widths[span.first] += max(short, 0)
        return widths


def _spans(grid: Grid) -> list[list[Span]]:
    found: list[list[Span]] = []
    for depth, row in enumerate(grid.spanners, 1):
        if len(row) != grid.frame.shape[1]:
            raise ValueError(f"a spanner of '{grid.title}' does not have a text for each column")
        first = 0
        found.append([])
        for texts, columns in groupby(zip(*grid.spanners[:depth], strict=True)):
            found[-1].append(Span(texts[-1], first, len(list(columns))))
            first += found[-1][-1].width
    return found


def _cell(entry: object) -> Cell:
    if not isinstance(entry, Entry):
        return Cell(format_cell(entry))
    text = with_places(entry.value, entry.places)
    if entry.bracketed and text:
        text = f"({text})"
    value = entry.value if math.isfinite(entry.value) else None
    return Cell(text + entry.mark, value, entry.places, entry.mark, entry.bracketed)


def _has_entries(column: pd.Series) -> bool:
    return column.dtype == object and any(isinstance(each, Entry) for each in column.tolist())


def plain_frame(grid: Grid) -> pd.DataFrame:
    """The grid at full precision under one row of headings. Marks get a column of their own."""
    columns: list[pd.Series] = []
    for heading, (_, column) in zip(cells_of(grid).full_headings, grid.frame.items(), strict=True):
        if not _has_entries(column):
            columns.append(column.rename(heading))
            continue
        columns.append(column.map(lambda each: getattr(each, "value", each)).rename(heading))
        if (marks := column.map(lambda each: getattr(each, "mark", ""))).any():
            columns.append(marks.rename(f"{heading}: mark"))
    return pd.concat(columns, axis=1)


def cells_of(grid: Grid) -> Cells:
    """Round every cell of a grid."""
    headings = [str(heading) for heading in grid.frame.columns]
    columns = []
    frame = grid.frame.set_axis([_ROLES.get(heading, heading) for heading in headings], axis=1)
    numeric = [dtype.kind in "iuf" for dtype in frame.dtypes]
    for position, (role, column) in enumerate(frame.items()):
        if not numeric[position]:
            columns.append([_cell(value) for value in column.tolist()])
            numeric[position] = _has_entries(column)
            continue
        fixed = 0 if column.dtype.kind != "f" else (grid.decimals or {}).get(headings[position])
        places = column_places(frame, position) if fixed is None else [fixed] * len(column)
        pairs = zip(column.to_numpy(float, na_value=math.nan).tolist(), places, strict=True)
        columns.append([Cell(with_places(v, n, role), v if math.isfinite(v) else None, n) for v, n in pairs])
    return Cells(headings, numeric, list(zip(*columns, strict=True)), _spans(grid))
