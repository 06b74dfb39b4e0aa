"""Settle each analysis of a run: reuse it, resume it, compute it, or record why it failed."""

import os
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from mlstats.compiled.streams import resolve_seed
from mlstats.errors import InputError
from tasks.context import Context
from tasks.direct import DirectEngine
from tasks.faults import RunError, StoreError, describe
from tasks.kinds import kind_of
from tasks.reading.analysis import Plan
from tasks.reading.dataset import Dataset
from tasks.recording import Settled, analysis_entry, conform_outcome, seed_of
from tasks.reuse import drawn_seed, find_results, fingerprint
from tasks.store import Store
from tasks.store.checkpoints import Checkpoint, PendingSeed
from tasks.store.run import Tables


class Settler:
    """One run's dealings with the earlier runs and the checkpoints in its store."""

    def __init__(self, plan: Plan, store: Store, engine: DirectEngine, force: bool) -> None:
        self._plan, self._store, self._engine, self._force = plan, store, engine, force
        history = store.runs()  # also when forced, to refuse a newer store before any work
        self._history = [] if force else history
        self._pending, self._unsaved = PendingSeed(store.files, plan.name), plan.settings.seed is None
        self._spent: list[Checkpoint] = []
        self.seed = self._choose_seed()

    def settle(self, name: str, data: Mapping[str, Dataset]) -> Settled:
        """Get an analysis's tables. Only a fault of the store stops the other analyses."""
        settings, began = self._plan.settings.analyses[name], time.perf_counter()
        seed, failure = seed_of(settings, self.seed), None
        identity = fingerprint(name, settings, seed, data)
        checkpoint = Checkpoint(self._store.files, identity, self._force, self._save_seed)
        try:
            how, tables = self._obtain(
                Context(name, seed, data, self._engine, checkpoint), identity, checkpoint
            )
            self._spent.append(checkpoint)
        except StoreError:
            raise
        except Exception as error:
            if os.environ.get("MLSTATS_DEBUG") and not isinstance(error, InputError | RunError):
                raise
            how, tables, failure = {"status": "failed", "error": describe(error)}, {}, error
        how |= {"fingerprint": identity, "seconds": round(time.perf_counter() - began, 3)}
        return Settled(how | analysis_entry(settings, seed, tables), tables, failure)

    def tidy(self) -> None:
        """Delete the checkpoints that a stored run has made needless. A failed analysis keeps its own."""
        with suppress(StoreError):
            for checkpoint in self._spent:
                checkpoint.clear()
            if self._plan.settings.seed is None:
                self._pending.clear()

    def _obtain(
        self, context: Context, identity: str, checkpoint: Checkpoint
    ) -> tuple[dict[str, Any], Tables]:
        name, settings = context.name, self._plan.settings.analyses[context.name]
        if found := find_results(self._history, name, identity):
            self._engine.say(f"{name}: unchanged, so reused from run {found[0]}")
            return {"status": "reused", "reused_from": found[0]}, found[1]
        if tables := checkpoint.tables():
            self._engine.say(f"{name}: resuming, with all of it already done")
        else:
            tables = conform_outcome(name, settings, kind_of(settings.kind).run(settings, context))
            checkpoint.save_tables(tables)
        return {
            "status": "computed",
            "workers": self._engine.workers.kind,
            "chunks": checkpoint.chunks,
        }, tables

    def _choose_seed(self) -> int:
        seed = self._plan.settings.seed
        if seed is None:
            seed = self._pending.load(self._force)
        if seed is None:
            seed = drawn_seed(self._history, self._plan.name)
        return resolve_seed(seed)

    def _save_seed(self) -> None:
        if self._unsaved:  # not sooner, so that bad input writes nothing
            self._pending.save(self.seed, self._force)
            self._unsaved = False
