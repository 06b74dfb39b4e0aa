"""The result store: plain Parquet, a folder for each run."""

import json
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow
from pyarrow import parquet

from mlstats.errors import InputError, suggestion

FORMAT_VERSION = 1
RECORD, ANALYSIS, REPORT = "run.json", "analysis.yaml", "report.html"


def new_run_id(started: datetime) -> str:
    """An id that sorts by time, and that no other run has."""
    return f"{started:%Y%m%dT%H%M%S}-{secrets.token_hex(3)}"


class StoredRun:
    """A run's folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._tables: dict[str, pd.DataFrame] = {}

    @cached_property
    def record(self) -> dict[str, Any]:
        """What was run, on what, and with which versions."""
        record = json.loads((self.folder / RECORD).read_text(encoding="utf-8"))
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{self.folder} has format version {record['format_version']}, and this mlstats reads up to "
                f"{FORMAT_VERSION}. Upgrade mlstats."
            )
        return record

    def table(self, name: str) -> pd.DataFrame:
        """Read a whole table."""
        known = self.record["tables"]
        if name not in known:
            raise InputError(
                f"Run {self.record['id']} has no table '{name}'.{suggestion(name, known)} It has "
                f"{', '.join(known)}."
            )
        if name not in self._tables:
            self._tables[name] = pd.read_parquet(self.folder / f"{name}.parquet")
        return self._tables[name]

    def rows(self, name: str, analysis: str) -> pd.DataFrame:
        """One analysis's rows of a table; an empty frame if the run has no such table."""
        if name not in self.record["tables"]:
            return pd.DataFrame()
        table = self.table(name)
        return table[table["analysis"] == analysis].drop(columns="analysis").reset_index(drop=True)

    def write(self, record: Mapping[str, Any], analysis: str, tables: Mapping[str, pyarrow.Table]) -> None:
        """Fill a draft."""
        for name, table in tables.items():
            parquet.write_table(table, self.folder / f"{name}.parquet")
        whole = {"format_version": FORMAT_VERSION, **record, "tables": sorted(tables)}
        self.write_text(RECORD, json.dumps(whole, indent=2, ensure_ascii=False))
        self.write_text(ANALYSIS, analysis)

    def write_text(self, name: str, text: str) -> None:
        """Add a text file."""
        (self.folder / name).write_text(text, encoding="utf-8")


class Store:
    """A folder of runs. A run is drafted apart and renamed into place, so it is whole or absent."""

    def __init__(self, root: str | Path) -> None:
        self.root = Path(root)

    def runs(self) -> list[StoredRun]:
        """The finished runs, in the order that they finished."""
        found = [StoredRun(record.parent) for record in (self.root / "runs").glob(f"*/{RECORD}")]
        return sorted(found, key=lambda run: run.record["finished"])

    def run(self, run_id: str | None = None) -> StoredRun:
        """A run by its id, or the latest."""
        runs = {run.record["id"]: run for run in self.runs()}
        if not runs:
            raise InputError(
                f"{self.root} holds no finished run. Start one with mlstats run, or give --store."
            )
        if run_id is not None and run_id not in runs:
            raise InputError(f"{self.root} has no run '{run_id}'.{suggestion(run_id, runs)}")
        return runs[run_id or list(runs)[-1]]

    @contextmanager
    def draft(self, run_id: str) -> Iterator[StoredRun]:
        """Give a folder to fill, which becomes the run if the block ends well."""
        folder = self.root / "drafts" / run_id
        folder.mkdir(parents=True)
        try:
            yield StoredRun(folder)
            (self.root / "runs").mkdir(exist_ok=True)
            folder.rename(self.root / "runs" / run_id)  # fails rather than replace a run
        finally:
            shutil.rmtree(folder, ignore_errors=True)
