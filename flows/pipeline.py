"""The chain of steps in a run, whatever engine runs them."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from threadpoolctl import threadpool_limits

from mlstats.errors import InputError
from tasks.direct import DirectEngine
from tasks.faults import AnalysesFailed, RunError, describe
from tasks.inputs import load_inputs
from tasks.problems import Problems, collecting
from tasks.reading.analysis import Plan
from tasks.reading.dataset import Dataset
from tasks.recording import run_record, stack_tables
from tasks.report.document import Document, gather
from tasks.report.page import render_page
from tasks.settling import Settler
from tasks.store import REPORT, Draft, Store, StoredRun
from tasks.store.history import tally


@dataclass(frozen=True)
class Completion:
    """A stored run; its report's content, if that could be drawn; and whatever failed on the way."""

    run: StoredRun
    document: Document | None
    error: Exception | None

    @property
    def summary(self) -> str:
        """How the run ended, and where its report is."""
        record = self.run.record
        report = f"\nReport: {self.run.location(REPORT)}" if self.document else ""
        return f"Run {record['id']} {record['status']} ({tally(record)}), seed {record['seed']}{report}"


def run_pipeline(
    plan: Plan,
    store: Store,
    engine: DirectEngine,
    force: bool = False,
    data: Mapping[str, Dataset] | None = None,
) -> Completion:
    """Read, validate, analyse, report and store. If no analysis succeeds, raise and store no run.

    `data` is the validated data sets, if they were read while Prefect was starting.
    """
    started, settler = datetime.now(UTC), Settler(plan, store, engine, force)
    inputs = load_inputs(plan, engine) if data is None else engine.step("read and validate", lambda: data)
    engine.workers.prepare()
    with threadpool_limits(1, "blas"):  # as on workers, so that sums round alike everywhere
        analyses = {name: settler.settle(name, inputs) for name in plan.settings.analyses}
    errors = {f"Analysis '{name}'": each.error for name, each in analyses.items() if each.error}
    if len(errors) == len(analyses):
        raise _as_one(errors)
    record = run_record(started, plan, settler.seed, inputs, analyses)
    draft = Draft(store.files, record, plan.text, stack_tables([each.tables for each in analyses.values()]))
    document = _reported(lambda: engine.step("report", lambda: _draw(draft)), errors)
    engine.step("store", draft.publish)
    settler.tidy()
    return Completion(draft, document, _as_one(errors) if errors else None)


def _draw(run: StoredRun) -> Document:
    document = gather(run)
    run.write_text(REPORT, render_page(document))
    return document


def _reported(draw: Callable[[], Document], errors: dict[str, Exception]) -> Document | None:
    try:
        return draw()
    except Exception as error:
        if os.environ.get("MLSTATS_DEBUG"):
            raise
        errors["The results are stored, and mlstats report can try again, but drawing the report failed"] = (
            error
        )
        return None


def _as_one(errors: Mapping[str, Exception]) -> Exception:
    """Bad input if that is all there was, so that the exit status says so."""
    if all(isinstance(error, InputError) for error in errors.values()):
        problems: list[str] = []
        for where, error in errors.items():
            with collecting(problems, f"{where}: "):
                raise error
        return Problems(problems)
    message = "\n".join(f"{where}: {describe(error)}" for where, error in errors.items())
    return (RunError if all(isinstance(each, RunError) for each in errors.values()) else AnalysesFailed)(
        message
    )
