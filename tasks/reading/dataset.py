"""A data set as analyses receive it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mlstats.notes import Note
from schemas.source import Source


@dataclass(frozen=True)
class Dataset:
    """The columns that a run needs. The index is each row's number in the file, for messages."""

    name: str
    source: Source
    file: str  # as messages name it
    frame: pd.DataFrame
    available: tuple[str, ...]  # every column in the file
    hashes: Mapping[str, str]  # the SHA-256 of each file read
    labels: Mapping[str, str] = field(default_factory=dict)  # of columns
    # rows_read; dropped, a list of {reason, rows}; units by level; missing by column
    account: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
