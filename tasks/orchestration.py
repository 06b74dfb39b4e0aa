"""What Prefect sees of a run: its tasks, their progress and the main tables, but never any data."""

import json
import re
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar

from prefect import task
from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    create_table_artifact,
    update_progress_artifact,
)
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from mlstats.errors import InputError
from tasks.faults import RETRY_DELAYS, RunError, describe, is_passing
from tasks.store import REPORT, StoredRun
from tasks.store.run import MAIN_TABLES

Result = TypeVar("Result")
_OURS: ContextVar[bool] = ContextVar("ours", default=False)  # whether the caller reports errors itself
TASKS_BEGUN = Counter[str]()  # by flow run


class Failure(Exception):
    """What Prefect is told of an error, whose own message may quote pupils' ids or values."""

    error: Exception  # the error itself

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.args  # Prefect may store a failure, so `error` stays behind


class BadInput(Failure, InputError):
    """The `Failure` of an `InputError`."""


def without_data(error: Exception) -> Failure:
    """The part of an error that Prefect may keep."""
    withheld = "The details may quote data, so they are only in the output of the run's process."
    if isinstance(error, InputError):
        failure: Failure = BadInput(f"Bad input. {withheld}")
    else:
        failure = Failure(
            describe(error) if isinstance(error, RunError) else f"{type(error).__name__}. {withheld}"
        )
    failure.error = error
    return failure


def _worth_retrying(task: object, task_run: object, state: Any) -> bool:
    return isinstance(state.data, Failure) and is_passing(state.data.error)


def as_prefect_task(
    function: Callable[..., Any], work: Callable[..., Any], run_name: str, retries: bool
) -> Any:
    """A task with `function`'s name and signature that does `work`, in the flow's own process.

    It is neither cached nor persisted, so its arguments and its result stay out of Prefect's records.
    """

    @wraps(function)
    def guarded(*arguments: Any, **keywords: Any) -> Any:
        try:
            return work(*arguments, **keywords)
        except Exception as error:
            failure = without_data(error)
        if not _OURS.get():
            print(f"mlstats: {describe(failure.error)}", file=sys.stderr)
        raise failure  # outside the handler, so that the two are not chained

    define = task(
        task_run_name=run_name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_DELAYS) if retries else 0,
        retry_delay_seconds=RETRY_DELAYS,
        retry_condition_fn=_worth_retrying,
    )
    return define(guarded)


def call_task(prefect_task: Callable[..., Result], *arguments: Any, **keywords: Any) -> Result:
    """Call one of our tasks, and raise its error whole."""
    token = _OURS.set(True)
    TASKS_BEGUN[flow_run.id] += 1
    try:
        return prefect_task(*arguments, **keywords)
    except Failure as failure:
        error = failure.error
    finally:
        _OURS.reset(token)
    raise error


_MOST_ROWS = 200
_UPDATE_SECONDS = 2.0


class ProgressArtifact:
    """A job's progress bar. A run does not fail for want of an artifact."""

    def __init__(self, name: str, total: int) -> None:
        self._name = name
        self._total = max(total, 1)
        self._done = 0
        self._due = 0.0
        self._id: Any = None

    def advance(self, count: int) -> None:
        """Count finished work, and now and then tell the server."""
        self._done += count
        if self._done < self._total and time.monotonic() < self._due:
            return
        percent = 100 * self._done / self._total
        began = time.monotonic()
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
