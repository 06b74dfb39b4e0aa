"""Round a table for reading."""

import pandas as pd

from mlstats.display import format_table
from tasks.report.content import Grid


def text_cells(grid: Grid) -> pd.DataFrame:
    """The table with every cell as text."""
    cells = format_table(grid.frame.rename(columns={"p": "p_value"})).set_axis(grid.frame.columns, axis=1)
    for heading, places in (grid.decimals or {}).items():
        cells[heading] = ["" if pd.isna(value) else f"{value:.{places}f}" for value in grid.frame[heading]]
    return cells


def numeric_columns(grid: Grid) -> list[bool]:
    """Which columns hold numbers, and so align to the right."""
    return [dtype.kind in "iuf" for dtype in grid.frame.dtypes]
