"""A data set as analyses receive it, with the account of its rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from mlstats.arrays import Flags, Ints
from mlstats.data.units import Labels
from mlstats.errors import Problems, listing
from mlstats.io.files import read_columns, read_tables
from mlstats.io.raw import RawTable, Selection, Summaries, tidy
from mlstats.io.redaction import without_credentials
from mlstats.io.stacking import stack_rows
from mlstats.notes import Note
from schemas.source import ReadSource, Source


@dataclass(frozen=True)
class Dataset:
    """The columns that a run needs.

    The index names each row as the user finds it, for messages: its number in the file, or text such as
    "12 of norway.sav" where a number would not be unique.
    """

    name: str
    source: Source  # its path has no credentials
    file: str  # as messages name it
    frame: pd.DataFrame
    available: tuple[str, ...]  # every column in the files, also those not read
    hashes: Mapping[str, str]  # the SHA-256 of each file read, also for joins
    labels: Mapping[str, str] = field(default_factory=dict)  # of columns
    # rows_read; dropped and added, each a list of {reason, rows}; units by level; missing by column
    account: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    origins: Ints | None = None  # after a join that repeats rows, the row that each is a copy of
    hierarchy: Mapping[str, Labels] = field(default_factory=dict)  # its levels, once they are validated
    summaries: tuple[Summaries, ...] = ()  # refused, unless the filters remove them

    def counting(self, change: str, reason: str, rows: int) -> Self:
        """Enter rows in the account as "dropped" or "added"."""
        entries = [*self.account.get(change, ()), *([{"reason": reason, "rows": int(rows)}] if rows else [])]
        return replace(self, account={**self.account, change: entries})

    def dropping(self, rows: Flags, reason: str) -> Self:
        """Remove rows, and account for them."""
        if not rows.any():
            return self
        origins = None if self.origins is None else self.origins[~rows]
        return replace(self, frame=self.frame[~rows], origins=origins).counting("dropped", reason, rows.sum())

    def noting(self, code: str, message: str) -> Self:
        """Add a caution."""
        return replace(self, notes=(*self.notes, Note(code, message)))


def _as_read(source: Source) -> ReadSource:
    path = (
        without_credentials(source.path)
        if isinstance(source.path, str)
        else [*map(without_credentials, source.path)]
    )
    catalog = source.catalog and without_credentials(source.catalog)
    return ReadSource.model_construct(**{**dict(source), "path": path, "catalog": catalog})


def empty_dataset(
    name: str, source: Source, tables: Mapping[str, RawTable], hashes: Mapping[str, str]
) -> Dataset:
    """A data set with its rows and their account, but no columns yet."""
    rows = stack_rows({file: table.rows for file, table in tables.items()})
    available = dict.fromkeys(
        tidy(header) for table in tables.values() for header in table.headers if tidy(header)
    )
    left_out = {
        reason: sum(table.dropped.get(reason, 0) for table in tables.values())
        for table in tables.values()
        for reason in table.dropped
    }
    account = {"rows_read": len(rows) + sum(left_out.values()), "dropped": [], "added": []}
    notes = tuple(note for table in tables.values() for note in table.notes)
    dataset = Dataset(
        name,
        _as_read(source),
        listing(tables, most=2),
        pd.DataFrame(index=rows),
        tuple(available),
        hashes,
        {},
        account,
        notes,
    )
    start = 0
    for table in tables.values():
        if table.summaries:
            own = rows[start + table.rows.searchsorted(table.summaries.rows)]
            dataset = replace(dataset, summaries=(*dataset.summaries, table.summaries._replace(rows=own)))
        start += len(table.rows)
    for reason, count in left_out.items():
        dataset = dataset.counting("dropped", reason, count)
    return dataset


def typed_dataset(
    dataset: Dataset, tables: Mapping[str, RawTable], selection: Selection, problems: list[str]
) -> Dataset:
    """Fill a data set with the columns of its files. One that cannot be read is added to `problems`."""
    frame, labels, notes = read_columns(dataset.source, tables, dataset.frame.index, selection, problems)
    return replace(dataset, frame=frame, labels=labels, notes=(*dataset.notes, *notes))


def read_dataset(name: str, source: Source, location: str | Sequence[str], selection: Selection) -> Dataset:
    """Read the selected columns. One that the files lack is left for validation to report."""
    tables, hashes = read_tables(source, location, selection)
    problems: list[str] = []
    dataset = typed_dataset(empty_dataset(name, source, tables, hashes), tables, selection, problems)
    if problems:
        raise Problems(problems)
    return dataset
