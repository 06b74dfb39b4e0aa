"""One run's folder: its record, tables, analysis file and report."""

import hashlib
import json
import secrets
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import pandas as pd
import pyarrow
from pyarrow import parquet

from mlstats.errors import InputError, suggestion
from mlstats.io.redaction import redact, redact_all
from tasks.faults import StoreError
from tasks.store.files import Files

FORMAT_VERSION = 1
RUNS, RECORD, ANALYSIS, REPORT = "runs", "run.json", "analysis.yaml", "report.html"
# The findings, in order of interest. None has a row for a pupil, a unit or a replicate.
MAIN_TABLES = ("estimates", "summary", "coverage", "efficiency", "intervals")
Tables = dict[str, pyarrow.Table]


def new_run_id(started: datetime) -> str:
    """An id that sorts by time, and that no other run has."""
    return f"{started:%Y%m%dT%H%M%S}-{secrets.token_hex(3)}"


def to_parquet(table: pyarrow.Table) -> bytes:
    """A table as a file's content."""
    sink = pyarrow.BufferOutputStream()
    parquet.write_table(table, sink)
    return sink.getvalue().to_pybytes()


def from_parquet(content: bytes) -> pyarrow.Table:
    """A file's content as a table."""
    # An Arrow thread that lets go of Python's bytes while the interpreter exits aborts the process.
    return parquet.ParquetFile(pyarrow.BufferReader(content), pre_buffer=False).read(use_threads=False)


class StoredRun:
    """A run. Its `record` says what was run, on what, and with which versions."""

    def __init__(self, files: Files, record: dict[str, Any], folder: str | None = None) -> None:
        self.record = record
        self.folder = f"{RUNS}/{folder or record['id']}"  # within the store
        self._files = files
        self._frames: dict[str, pd.DataFrame] = {}

    def location(self, name: str) -> str:
        """The path or URL of one of the run's files."""
        return self._files.location(f"{self.folder}/{name}")

    def table(self, name: str) -> pd.DataFrame:
        """Read a whole table."""
        known = self.record["tables"]
        if name not in known:
            raise InputError(
                f"Run {self.record['id']} has no table '{name}'.{suggestion(name, known)} It has "
                f"{', '.join(known)}."
            )
        if name not in self._frames:
            self._frames[name] = self.arrow(name).to_pandas()
        return self._frames[name]

    def rows(self, name: str, analysis: str) -> pd.DataFrame:
        """One analysis's rows and columns of a table; an empty frame if the run has no such table."""
        if name not in self.record["tables"]:
            return pd.DataFrame()
        table = self.table(name)
        own = self.record["analyses"].get(analysis, {}).get("tables", {}).get(name)
        rows = table.loc[table["analysis"] == analysis, own["columns"] if own else table.columns]
        return rows.drop(columns="analysis").reset_index(drop=True)

    def arrow(self, name: str) -> pyarrow.Table:
        """A table exactly as it was written, or a `StoreError`."""
        file = f"{name}.parquet"
        content = self.read(file)
        if content is None or hashlib.sha256(content).hexdigest() != self.record["checksums"][file]:
            raise StoreError(
                f"{self.location(file)} is missing, or has changed since it was written. Restore it, or run "
                "the analysis again."
            )
        return from_parquet(content)

    def read(self, name: str) -> bytes | None:
        """One of the run's files, or None."""
        return self._files.read(f"{self.folder}/{name}")

    def write_text(self, name: str, text: str) -> None:
        """Add or replace a text file; a reader sees the old one or the new."""
        self._files.write(f"{self.folder}/{name}", text.encode())


class Draft(StoredRun):
    """A run held in memory, until `publish` adds it to the store in one piece."""

    def __init__(self, files: Files, record: Mapping[str, Any], analysis: str, tables: Tables) -> None:
        self._contents = {f"{name}.parquet": to_parquet(table) for name, table in tables.items()}
        checksums = {name: hashlib.sha256(content).hexdigest() for name, content in self._contents.items()}
        whole = {"format_version": FORMAT_VERSION, **record, "tables": sorted(tables), "checksums": checksums}
        self._record = json.dumps(redact_all(whole), indent=2, ensure_ascii=False).encode()
        super().__init__(files, json.loads(self._record))
        self.write_text(ANALYSIS, redact(analysis))

    def read(self, name: str) -> bytes | None:
        return self._contents.get(name)

    def write_text(self, name: str, text: str) -> None:
        self._contents[name] = text.encode()

    def publish(self) -> None:
        """Write the run. The record goes last, since a folder without one is no run."""
        self._files.publish(self.folder, {**self._contents, RECORD: self._record})
