"""Tell when an analysis's results are already known."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from pyarrow import compute

import mlstats
import schemas
import tasks
from mlstats.remote import source_digest
from schemas.settings import Analysis
from tasks.faults import StoreError
from tasks.reading.dataset import Dataset
from tasks.store import StoredRun
from tasks.store.checkpoints import digest
from tasks.store.run import Tables

# Those that read the data or compute with it.
LIBRARIES = (
    *("numpy", "scipy", "pandas", "numba", "pyarrow", "pandera", "arviz-stats"),
    *("pyreadstat", "python-calamine", "rdata"),
)


@cache
def library_versions() -> dict[str, str]:
    """The versions on which the numbers depend."""
    return {name: version(name) for name in LIBRARIES}


@cache
def code_version() -> str:
    """A digest of the source and those versions; it changes even between releases."""
    sources = [source_digest(Path(package.__path__[0])) for package in (mlstats, schemas, tasks)]
    return digest(sources, library_versions())


def fingerprint(name: str, settings: Analysis, seed: int, data: Mapping[str, Dataset]) -> str:
    """A digest of all that decides an analysis's tables. Files count by content, never by size or time."""
    inputs = [
        (used, dict(data[used].hashes), data[used].source.model_dump(exclude={"path"}))
        for used in settings.columns()
    ]
    return digest(name, settings.model_dump(exclude={"title", "seed"}), seed, inputs, code_version())


def find_results(history: Sequence[StoredRun], name: str, wanted: str) -> tuple[str, Tables] | None:
    """The id of the run that computed an analysis with this fingerprint, and its tables."""
    for run in reversed(history):
        entry = run.record["analyses"].get(name)
        if entry and entry["fingerprint"] == wanted and entry["status"] != "failed":
            with suppress(StoreError):  # damaged, or just pruned
                tables = {
                    table: run.arrow(table).select(own["columns"]).filter(compute.field("analysis") == name)
                    for table, own in entry["tables"].items()
                }
                return entry.get("reused_from", run.record["id"]), tables
    return None


def drawn_seed(history: Sequence[StoredRun], run_name: str) -> int | None:
    """The seed last drawn for a file that gives none. Keeping it lets results be reused and compared."""
    records = [run.record for run in history if run.record["name"] == run_name and run.record["seed_drawn"]]
    return records[-1]["seed"] if records else None
