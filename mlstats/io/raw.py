"""A table as a file holds it, the choice of columns to read from it, and the limits on its size."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from glob import has_magic
from typing import Literal, NamedTuple, TypeAlias

import pandas as pd
import pyarrow as pa

from mlstats.arrays import Floats
from mlstats.errors import InputError
from mlstats.io.keys import FileForm
from mlstats.notes import Note

MOST_FILES = 10_000
MOST_BYTES = 16 * 2**30  # of one file, unpacked
MOST_PACKING = 250  # unpacked bytes for each packed one, beyond FREE_BYTES
FREE_BYTES = 128 * 2**20
MOST_ROWS = 100_000_000
MOST_EMPTY_LINES = 2_000_000  # of text whose lines are mostly empty
MOST_COLUMNS = 50_000  # in a file
MOST_ROW_BYTES = 16 * 2**20  # of text
MOST_DELIMITERS = 20 * MOST_COLUMNS  # in a row of text, whose quotes may hold many
MOST_CELLS = 2_000_000_000  # rows times the columns that are read
MOST_SHEET_CELLS = 50_000_000
MOST_YAML_BYTES = 2**20
MOST_YAML_VALUES = 200_000  # with every alias written out
MOST_YAML_DEPTH = 30


def require_size(what: str, rows: int, columns: int) -> None:
    """Refuse a table that is too long, too wide or too large."""
    for count, most, unit in (
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(f"{what} has {count:,} {unit}; the limit is {most:,}. Use a part of the data.")


def too_wide(file: str) -> InputError:
    """The error for a row of text with more cells than any table may have."""
    return InputError(
        f"{file} has a row with too many columns; the limit is {MOST_COLUMNS:,} columns. "
        "Use a part of the data."
    )


def unclosed_quote(file: str, place: str) -> InputError:
    """The refusal of a quote that opens at a `place` such as "row 7"."""
    return InputError(f'{file}, {place}: a quote (") is not closed, and takes in later rows. Remove it.')


def too_long(file: str) -> InputError:
    """The error for a row of text that is longer than any table's."""
    return InputError(
        f"{file} has a row longer than {MOST_ROW_BYTES // 2**20} MB. It may be damaged, or no table."
    )


def require_unpacked(file: str, packed: int, unpacked: int) -> None:
    """Refuse a file that unpacks to more than real data does."""
    if unpacked > min(MOST_BYTES, max(FREE_BYTES, MOST_PACKING * packed)):
        raise InputError(
            f"{file} unpacks to {unpacked / 2**20:,.0f} MB or more. The limits are {MOST_BYTES // 2**30} GB, "
            f"and {MOST_PACKING} times the packed size. If it is real data, unpack it or save it as CSV."
        )


Code = float | str
Role = Literal["id", "group", "code", "value"]
Column: TypeAlias = pa.Array | pa.ChunkedArray


def as_floats(column: Column) -> Floats:
    """A column of numbers as doubles, rounding any that are too long, with NaN for a blank."""
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def dictionary_encoded(column: Column) -> pa.DictionaryArray:
    """A column as its distinct cells, a blank among them, and each row's position in those."""
    whole = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    return whole.dictionary_encode(null_encoding="encode")


def filled(cells: Sequence[str]) -> list[str]:
    """The cells that hold something."""
    return [text for cell in cells if (text := cell.strip())]


def tidy(text: str) -> str:
    """Remove the differences that cannot be seen: outer and repeated spaces, and how accents are stored."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "").split())


def folded(name: str) -> str:
    """A name as it is compared, in any letter case."""
    return tidy(name).casefold()


@dataclass(frozen=True)
class Selection:
    """The names and patterns of the columns to read, and those of them that identify units."""

    names: Sequence[str]
    ids: Sequence[str] = ()
    groups: Sequence[str] = ()  # that tables are broken down by
    codes: Sequence[str] = ()  # that group rows in some other way
    ranked: Sequence[str] = ()  # ids whose order matters
    tolerated: Sequence[str] = ()  # in which words among numbers are no fault, and leave the column as text
    filtered: bool = False  # a filter may yet remove rows
    in_analysis: bool = False  # text then stays text, until an expression calculates with it as dates

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        spellings: dict[str, list[str]] = {}
        for name in dict.fromkeys(self.names):
            spellings.setdefault(folded(name), []).append(name)
        return spellings

    @cached_property
    def _patterns(self) -> list[str]:
        return [folded(name) for name in self.names if has_magic(name)]

    def wants(self, header: str) -> bool:
        """Whether a column of the file is to be read."""
        name = folded(header)
        return bool(name) and (
            name in self._spellings or any(fnmatchcase(name, each) for each in self._patterns)
        )

    def role(self, name: str) -> Role:
        """What a column is for, which decides whether its spelling matters."""
        roles: dict[Role, Sequence[str]] = {"id": self.ids, "group": self.groups, "code": self.codes}
        return next((role for role, names in roles.items() if folded(name) in map(folded, names)), "value")

    def ranks(self, name: str) -> bool:
        """Whether the order of a column's labels shows in results."""
        return folded(name) in map(folded, [*self.ranked, *self.groups])

    def score(self, headers: Sequence[str]) -> int:
        """How many of the columns that were named in full are among `headers`."""
        return len(self._spellings.keys() & map(folded, headers))

    def positions(self, file: str, headers: Sequence[str]) -> dict[str, int]:
        """Find the columns. Letter case matters only where it tells two of the file's columns apart."""
        require_size(file, 0, len(headers))
        alike: dict[str, list[int]] = {}
        for position, header in enumerate(headers):
            if self.wants(header):
                alike.setdefault(folded(header), []).append(position)
        found = {}
        for key, positions in alike.items():
            names = [tidy(headers[position]) for position in positions]
            for name in self._spellings.get(key, names) if len(names) > 1 else names:
                if names.count(name) != 1:
                    raise InputError(
                        f"{file} has more than one column '{name}': columns "
                        f"{', '.join(str(position + 1) for position in positions)}. Rename all but one."
                    )
                found[name] = positions[names.index(name)]
        return found


@dataclass(frozen=True)
class Request:
    """A file's unpacked content, and what is wanted from it."""

    file: str
    content: bytes = field(repr=False)
    form: FileForm
    selection: Selection
    catalog: bytes | None = field(default=None, repr=False)


@dataclass(frozen=True)
class RawColumn:
    """Values whose type may yet change, with the file's own missing values already null."""

    values: Column
    label: str | None = None
    value_labels: Mapping[Code, str] = field(default_factory=dict)
    order: Sequence[str] = ()  # of text that the file stores as categories
    exact: pa.Array | None = None  # among text or times, the numbers that the file stores
    ordered: bool = False  # the file says that `order` runs from low to high
    timed: bool = False  # among text, some cells are stored as dates or times
    unit: str | None = None  # of numbers that R stores as a duration, such as "weeks"


class Summaries(NamedTuple):
    """Rows of totals or means, and the refusal that is due unless a filter removes them."""

    rows: pd.Index
    message: str


@dataclass(frozen=True)
class RawTable:
    """The wanted columns of one file."""

    columns: Mapping[str, RawColumn]
    headers: Sequence[str]  # of every column
    rows: pd.Index  # the number that the user sees for each row
    decimal: str | None = None  # the decimal mark, if the file shows it
    delimiter: str | None = None
    dropped: Mapping[str, int] = field(default_factory=dict)  # rows that hold no data, by reason
    notes: Sequence[Note] = ()
    summaries: Summaries | None = None
    writes_na: bool = False  # the file shows that it writes NA for a missing value


def numbered(count: int, first: int = 1) -> pd.Index:
    """Row numbers without gaps."""
    return pd.RangeIndex(first, first + count)
