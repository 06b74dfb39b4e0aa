"""A survey table, with what a report needs to know of its design."""

import pandas as pd

from mlstats.survey.tables.matching import as_text
from mlstats.survey.tables.summary import Context
from mlstats.survey.tables.tidy import COLUMNS


def _with_text(table: pd.DataFrame) -> pd.DataFrame:
    """Groups and responses as text, whatever their type in the data."""
    labelled = [name for name in table if name not in COLUMNS or name in ("response", "versus")]
    return table.assign(**{name: as_text(table[name]) for name in labelled})


def summary_table_tables(
    table: pd.DataFrame, context: Context, earlier: pd.DataFrame | None = None
) -> dict[str, pd.DataFrame]:
    """The table `summary`, those of its context, and any `earlier_cycles`."""
    tables = {"summary": _with_text(table)}
    tables |= {name: pd.DataFrame(rows) for name, rows in context.items() if rows}
    if earlier is not None and len(earlier):
        tables["earlier_cycles"] = _with_text(earlier)
    return tables
