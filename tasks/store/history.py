"""Read across a store's runs."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import pandas as pd

from mlstats.errors import InputError, suggestion
from tasks.store.run import StoredRun


def tally(record: Mapping[str, Any]) -> str:
    """How a run's analyses ended, such as "2 computed, 1 reused"."""
    counts = Counter(entry["status"] for entry in record["analyses"].values())
    return ", ".join(
        f"{counts[status]} {status}" for status in ("computed", "reused", "failed") if counts[status]
    )


def _finished(run: StoredRun) -> str:
    return datetime.fromisoformat(run.record["finished"]).isoformat(timespec="seconds")


def list_runs(runs: Sequence[StoredRun]) -> pd.DataFrame:
    """A row for each run."""
    rows = [
        (each["id"], each["name"], _finished(run), each["status"], tally(each), str(each["seed"]))
        for run in runs
        for each in [run.record]
    ]
    return pd.DataFrame(rows, columns=["run", "name", "finished", "status", "analyses", "seed"])


def table_across(runs: Sequence[StoredRun], name: str) -> pd.DataFrame:
    """One table of every run that has it, after the columns `run` and `finished`."""
    having = [run for run in runs if name in run.record["tables"]]
    if not having:
        known = sorted({table for run in runs for table in run.record["tables"]})
        raise InputError(
            f"No run has a table '{name}'.{suggestion(name, known)} They have {', '.join(known)}."
        )
    tables = {(run.record["id"], _finished(run)): run.table(name) for run in having}
    stacked = pd.concat(tables, names=["run", "finished"]).droplevel(-1)
    return stacked.reset_index(allow_duplicates=True)  # a user's `by` column may be called run
