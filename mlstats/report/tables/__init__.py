"""Results as the tables that a run stores and a report reads.

A run and `write_report` share these. Each function takes a result, and the keys of its analysis.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mlstats.notes import Note

Keys = Mapping[str, Any]  # an analysis's settings, as a run records them


@dataclass(frozen=True)
class Outcome:
    """Result tables by name, without their `analysis` column, and cautions."""

    tables: Mapping[str, pd.DataFrame]
    notes: Sequence[Note] = ()


def joined(*parts: Outcome) -> Outcome:
    """Stack the parts' tables of each name."""
    names = dict.fromkeys(name for part in parts for name in part.tables)
    tables = {name: pd.concat(part.tables[name] for part in parts if name in part.tables) for name in names}
    return Outcome(tables, [note for part in parts for note in part.notes])
