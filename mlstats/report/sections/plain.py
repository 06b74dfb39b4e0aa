"""A section for a result that no kind of analysis gives: the tables that it shows in a notebook."""

from collections.abc import Iterator

import pandas as pd

from mlstats.display import Displayed
from mlstats.naming import Names, capitalised
from mlstats.report.content import Block, Grid, Paragraph

_HEADINGS = {"std_error": "SE", "p_value": "p", "df": "df", "n": "n", "mcse": "MC error", "fmi": "FMI"}


def _heading(column: str, names: Names) -> str:
    return names.labels.get(column) or _HEADINGS.get(column) or capitalised(column.replace("_", " "))


def frame_grid(title: str, table: pd.DataFrame, names: Names) -> Grid:
    """Any frame, under readers' headings. It keeps an index that names the rows, and no empty column."""
    if any(table.index.names) or table.index.dtype.kind not in "iu":
        table = table.reset_index(allow_duplicates=True)
    table = table.loc[:, [set(map(str, column)) != {""} for _, column in table.items()]]
    frame = table.set_axis([_heading(str(column), names) for column in table.columns], axis=1)
    return Grid(title, frame.reset_index(drop=True))


def summary_blocks_of(result: Displayed) -> Iterator[Block]:
    """The title, facts and tables of a result's summary."""
    summary = result._summary()
    yield from map(Paragraph, [summary.title, *summary.facts])
    yield from (frame_grid(title, table, result._naming) for title, table in summary.tables if len(table))
