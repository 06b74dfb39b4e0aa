"""Print a table on standard output, and nothing else."""

import sys

import pandas as pd

from mlstats.display import text_table
from tasks.report.exports import safe_csv


def print_table(table: pd.DataFrame, form: str) -> None:
    """Print as text for people, or in full as CSV or JSON."""
    if form == "csv":
        sys.stdout.write(safe_csv(table))
    elif form == "json":
        print(table.to_json(orient="records", double_precision=15, force_ascii=False))
    else:
        print(text_table(table.dropna(axis=1, how="all") if len(table) else table))
