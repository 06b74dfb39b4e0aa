"""A data set as analyses receive it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from mlstats.arrays import Flags, Ints
from mlstats.notes import Note
from schemas.source import Source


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
