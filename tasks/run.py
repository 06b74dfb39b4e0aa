"""One run of an analysis file, and its dealings with the earlier runs and checkpoints in its store."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pyarrow import compute

import mlstats
import schemas
import tasks
from mlstats.compiled.streams import resolve_seed
from mlstats.remote import source_digest
from schemas.settings import Analysis
from tasks import DEFAULT_STORE
from tasks.cluster.threads import Threads, Workers
from tasks.definition import say
from tasks.faults import StoreError, describe
from tasks.reading.analysis import Plan, read_plan
from tasks.reading.dataset import Dataset
from tasks.reading.needs import Needs, find_needs
from tasks.store import Store, StoredRun
from tasks.store.access import access_for
from tasks.store.checkpoints import Checkpoint, PendingSeed, digest
from tasks.store.run import Tables

# Those that read the data or compute with it.
LIBRARIES = (
    *("numpy", "scipy", "pandas", "llvmlite", "pyarrow", "pandera", "arviz-stats"),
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


def _fingerprint(name: str, settings: Analysis, seed: int, data: Mapping[str, Dataset]) -> str:
    """A digest of all that decides an analysis's tables. Files count by content, never by size or time."""
    inputs = [
        (used, dict(data[used].hashes), data[used].source.model_dump(exclude={"path"}))
        for used in settings.columns()
    ]
    return digest(name, settings.model_dump(exclude={"title", "seed"}), seed, inputs, code_version())


def _find_results(history: Sequence[StoredRun], name: str, wanted: str) -> tuple[str, Tables] | None:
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


def _drawn_seed(history: Sequence[StoredRun], run_name: str) -> int | None:
    """The seed last drawn for a file that gives none. Keeping it lets results be reused and compared."""
    records = [run.record for run in history if run.record["name"] == run_name and run.record["seed_drawn"]]
    return records[-1]["seed"] if records else None


class Run:
    """What the tasks of a run share. The store is not touched until a task needs it."""

    def __init__(
        self, plan: Plan, store: Store | None = None, workers: Workers | None = None, force: bool = False
    ) -> None:
        self.plan = plan
        self.force = force
        self.started = datetime.now(UTC)
        self._store = store
        self.workers = workers or Threads()
        self._seed_unsaved = plan.settings.seed is None

    @cached_property
    def store(self) -> Store:
        """Where results go, to be read by nobody who cannot read the data."""
        store = self._store or Store(DEFAULT_STORE)
        places = self.plan.locations.values()
        files = [each for place in places for each in ([place] if isinstance(place, str) else place)]
        store.files.share(access_for(self.plan.settings.privacy.readers, files))
        return store

    @property
    def data_sets(self) -> list[str]:
        """The names of the data sets."""
        return self.plan.settings.reading_order

    @property
    def analyses(self) -> list[str]:
        """The names of the analyses."""
        return list(self.plan.settings.analyses)

    @cached_property
    def needs(self) -> dict[str, Needs]:
        """The columns that each data set must supply."""
        return find_needs(self.plan.settings)

    @cached_property
    def history(self) -> list[StoredRun]:
        """The runs whose results may be reused. Even a forced run reads them, to refuse a newer store."""
        runs = self.store.runs()
        return [] if self.force else runs

    @cached_property
    def pending_seed(self) -> PendingSeed:
        """Where a drawn seed waits until the run is stored."""
        return PendingSeed(self.store.files, self.plan.name)

    @cached_property
    def seed(self) -> int:
        """The file's seed; or else that of an unfinished run, or the last one drawn, or a new one."""
        seed = self.plan.settings.seed
        if seed is None:
            seed = self.pending_seed.load(self.force)
        if seed is None:
            seed = _drawn_seed(self.history, self.plan.name)
        return resolve_seed(seed)

    def save_seed(self) -> None:
        """Keep a drawn seed. The first checkpoint calls this, so that bad input writes nothing."""
        if self._seed_unsaved:
            self.pending_seed.save(self.seed, self.force)
            self._seed_unsaved = False


@contextmanager
def open_run(
    analysis: str | Path,
    store: str | Path = DEFAULT_STORE,
    *,
    data: Mapping[str, str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | None = None,
    force: bool = False,
) -> Iterator[Run]:
    """Begin a run in a flow of your own. The arguments are those of the flow `run_analysis`."""
    from tasks.cluster.choice import choose_workers

    plan = read_plan(analysis, dict(data or {}))
    with closing(choose_workers(workers, scheduler, None, cluster)) as chosen:
        yield Run(plan, Store(store), chosen, force)


class Results:
    """How one analysis ended: its entry in the run's record, and its tables or its error."""

    def __init__(
        self, analysis: "AnalysisRun", entry: dict[str, Any], tables: Tables, error: Exception | None
    ) -> None:
        self.analysis = analysis
        self.entry = entry
        self.tables = tables
        self.error = error


class AnalysisRun:
    """One analysis within a run."""

    def __init__(self, run: Run, name: str, data: Mapping[str, Dataset]) -> None:
        self.run = run
        self.name = name
        self.settings = run.plan.settings.analyses[name]
        self.seed = run.seed if self.settings.seed is None else self.settings.seed
        self.fingerprint = _fingerprint(name, self.settings, self.seed, data)
        if source := self.settings.source_of_imputations:
            imputation = run.plan.settings.analyses[source]
            seed = run.seed if imputation.seed is None else imputation.seed
            self.fingerprint = digest(self.fingerprint, _fingerprint(source, imputation, seed, data))
        self.checkpoint = Checkpoint(run.store.files, self.fingerprint, run.force, run.save_seed)
        self._began = time.perf_counter()

    def known_results(self) -> Results | None:
        """Those of an earlier run in which nothing differed, or which was stopped after this analysis."""
        return self._known

    @cached_property
    def _known(self) -> Results | None:
        if found := _find_results(self.run.history, self.name, self.fingerprint):
            say(f"{self.name}: unchanged, so reused from run {found[0]}")
            return self._ended({"status": "reused", "reused_from": found[0]}, found[1])
        if tables := self.checkpoint.tables():
            say(f"{self.name}: resuming, with all of it already done")
            return self.computed(tables)
        return None

    def computed(self, tables: Tables) -> Results:
        """End with new tables."""
        how = {"status": "computed", "workers": self.run.workers.kind, "chunks": self.checkpoint.chunks}
        return self._ended(how, tables)

    def failed(self, error: Exception) -> Results:
        """End with an error."""
        return self._ended({"status": "failed", "error": describe(error)}, {}, error)

    def _ended(self, how: dict[str, Any], tables: Tables, error: Exception | None = None) -> Results:
        described = {}
        for name, table in tables.items():  # a table's key is the columns that tell its rows apart
            defined = self.settings.table(name)
            extra = [column for column in table.column_names[1:] if column not in defined.columns]
            described[name] = {
                "columns": table.column_names,
                "key": [*extra, *defined.key] if defined.key else [],
            }
        entry = how | {
            "fingerprint": self.fingerprint,
            "seconds": round(time.perf_counter() - self._began, 3),
            "settings": self.settings.model_dump(mode="json"),
            "seed": self.seed,
            "data": list(self.settings.columns()),
            "tables": described,
        }
        return Results(self, entry, tables, error)
