"""What Prefect's UI shows of a run: progress and the main tables. A run does not fail for want of them."""

import json
import re
import time
from contextlib import suppress
from typing import Any

from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    create_table_artifact,
    update_progress_artifact,
)

from tasks.store import REPORT, StoredRun
from tasks.store.run import MAIN_TABLES

_MOST_ROWS, _UPDATE_SECONDS = 200, 2.0


class ProgressArtifact:
    """A job's progress bar."""

    def __init__(self, name: str, total: int) -> None:
        self._name, self._total, self._done, self._due = name, max(total, 1), 0, 0.0
        self._id: Any = None

    def advance(self, count: int) -> None:
        """Count finished work, and now and then tell the server."""
        self._done += count
        if self._done < self._total and time.monotonic() < self._due:
            return
        percent, began = 100 * self._done / self._total, time.monotonic()
        with suppress(Exception):
            if self._id is None:
                self._id = create_progress_artifact(percent, description=self._name)
            else:
                update_progress_artifact(self._id, percent)
        self._due = time.monotonic() + max(_UPDATE_SECONDS, 20 * (time.monotonic() - began))


def _key(*words: str) -> str:
    return re.sub("[^a-z0-9]+", "-", " ".join(words).lower()).strip("-")


def publish_artifacts(run: StoredRun) -> None:
    """Show a run's summary and main tables. Tables of units, replicates and notes stay in the store."""
    record = run.record
    lines = [f"Run `{record['id']}` {record['status']}, with seed {record['seed']}.", ""]
    lines += [f"- `{name}`: {entry['status']}" for name, entry in record["analyses"].items()]
    lines += ["", f"Report: `{run.location(REPORT)}`"]
    with suppress(Exception):
        create_markdown_artifact("\n".join(lines), key=_key(record["name"], "run"))
        for name in (each for each in MAIN_TABLES if each in record["tables"]):
            table = run.table(name)
            shown = table.head(_MOST_ROWS).dropna(axis=1, how="all")
            create_table_artifact(
                json.loads(shown.to_json(orient="records")),
                key=_key(record["name"], name),
                description=f"{name}: {len(shown):,} of {len(table):,} rows of run {record['id']}",
            )
