"""Choose and delete old runs, and what crashed runs left behind."""

import time
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime

from tasks.store.catalogue import Store
from tasks.store.checkpoints import CHECKPOINTS
from tasks.store.disk import DRAFTS
from tasks.store.run import RECORD, RUNS, StoredRun

_DAY, _ABANDONED_DAYS = 86_400, 7


def old_runs(runs: Sequence[StoredRun], keep: int, days: float) -> list[StoredRun]:
    """The runs older than `days` that `keep` later finished runs of their name have replaced.

    A partly failed run replaces nothing, since it lacks some results.
    """
    later, chosen = Counter[str](), []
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
        names = files.names(folder)
        if RECORD not in names and any(name.endswith(".parquet") for name in names):
            paths.append(folder)
    return [path for path in paths if time.time() - files.modified(path) > _ABANDONED_DAYS * _DAY]
