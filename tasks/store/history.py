"""Read across a store's runs, compare them, and prune them."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from mlstats.errors import InputError, suggestion
from tasks.store.catalogue import Store
from tasks.store.checkpoints import CHECKPOINTS
from tasks.store.files import DRAFTS
from tasks.store.run import MAIN_TABLES, RECORD, RUNS, StoredRun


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


_COLUMNS = ["table", "analysis", "what", "before", "after", "std_error", "moved", "change"]
_PLAIN = ("term", "statistic")  # whose values speak for themselves


def _estimates(
    run: StoredRun, tables: list[str]
) -> dict[tuple[str, str, tuple[str, ...]], tuple[float, float]]:
    """Each estimate and its standard error, by table, analysis and key."""
    found = {}
    for analysis, entry in run.record["analyses"].items():
        for name, own in entry["tables"].items():
            if name in tables and {"estimate", "std_error"} <= set(own["columns"]):
                key = own["key"] or [c for c in own["columns"][1:] if run.table(name)[c].dtype == "str"]
                rows = run.rows(name, analysis)
                for labels, *values in zip(
                    rows[key].to_numpy(), rows["estimate"], rows["std_error"], strict=True
                ):
                    what = tuple(
                        str(label) if column in _PLAIN else f"{column}={label}"
                        for column, label in zip(key, labels, strict=True)
                        if pd.notna(label)
                    )
                    found[name, analysis, what] = (values[0], values[1])
    return found


def _change(before: float | None, after: float | None) -> str:
    if before is None or after is None:
        return "added" if before is None else "removed"
    return "same" if before == after or (np.isnan(before) and np.isnan(after)) else "moved"


def compare_runs(old: StoredRun, new: StoredRun, table: str | None = None) -> pd.DataFrame:
    """A row for each estimate of either run, the largest moves first.

    `moved` is the change in units of the old run's standard error, or the new one's if that has none.
    """
    before, after = (_estimates(run, [table] if table else list(MAIN_TABLES)) for run in (old, new))
    if not before and not after:
        raise InputError(
            f"Neither run has a table {f'{table!r} ' if table else ''}with estimates and standard errors. "
            "Choose one with --table."
        )
    rows = []
    for key in before | after:
        first, error = before.get(key, (None, np.nan))
        second, other = after.get(key, (None, np.nan))
        error = error if error > 0 else other
        change = _change(first, second)
        moved = 0.0 if change == "same" else np.nan
        if first is not None and second is not None and error > 0:
            moved = (second - first) / error
        rows.append((key[0], key[1], ", ".join(key[2]), first, second, error, moved, change))
    frame = pd.DataFrame(rows, columns=_COLUMNS).astype({"before": float, "after": float})
    size = frame["moved"].abs().where(frame["change"] != "same", -2).fillna(-1)
    return frame.loc[size.sort_values(ascending=False, kind="stable").index].reset_index(drop=True)


_DAY, _ABANDONED_DAYS = 86_400, 7


def old_runs(runs: Sequence[StoredRun], keep: int, days: float) -> list[StoredRun]:
    """The runs older than `days` that `keep` later finished runs of their name have replaced.

    A partly failed run replaces nothing, since it lacks some results.
    """
    later = Counter[str]()
    chosen = []
    for run in reversed(runs):
        age = datetime.now(UTC) - datetime.fromisoformat(run.record["finished"])
        if later[run.record["name"]] >= keep and age.total_seconds() >= days * _DAY:
            chosen.append(run)
        later[run.record["name"]] += run.record["status"] == "finished"
    return chosen[::-1]


def delete_run(store: Store, run: StoredRun) -> None:
    """Delete a run, its record first, so that no reader meets half of it."""
    store.files.remove(f"{run.folder}/{RECORD}")
    store.files.remove(run.folder)


def leftovers(store: Store) -> list[str]:
    """Drafts, checkpoints and folders without a record that nothing has touched for a week."""
    files = store.files
    paths = [f"{folder}/{name}" for folder in (DRAFTS, CHECKPOINTS) for name in files.names(folder)]
    for folder in (f"{RUNS}/{name}" for name in files.names(RUNS)):
        names = [] if files.is_closed(folder) else files.names(folder)
        if RECORD not in names and any(name.endswith(".parquet") for name in names):
            paths.append(folder)
    # Some object stores go on listing a folder that they have emptied. It has no time, and is no leftover.
    return [path for path in paths if 0 < files.modified(path) < time.time() - _ABANDONED_DAYS * _DAY]
