"""The chain of tasks in a run, with Prefect or without."""

import os
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass

from mlstats.errors import InputError, Problems, collecting
from mlstats.report.document import Document
from tasks.distribute import run_chunks
from tasks.draw import Report, draw_report
from tasks.faults import AnalysesFailed, RunError, StoreError, describe
from tasks.fit import fit_model
from tasks.impute import impute_data
from tasks.publish import store_run
from tasks.read import read_data
from tasks.reading.analysis import Plan
from tasks.reading.dataset import Dataset
from tasks.run import Results, Run
from tasks.standardise import has_studies, standardise_studies
from tasks.store import REPORT, Store, StoredRun
from tasks.store.history import tally
from tasks.tabulate import tabulate_results
from tasks.validate import ValidData, validate_data

_NO_REPORT = "The results are stored, and mlstats report can try again, but drawing the report failed"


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


def run_pipeline(run: Run) -> Completion:
    """The chain of tasks. If no analysis succeeds, it raises and stores no run."""
    _ = run.history  # a store that cannot be used is refused before any work
    datasets = list[Dataset]()
    problems = list[str]()
    for name in run.data_sets:
        with collecting(problems):
            datasets.append(read_data(run, name))
    data = validate_data(run, datasets, problems)

    run.workers.prepare()
    results = [_analyse(data, name) for name in run.analyses]
    errors = {f"Analysis '{each.analysis.name}'": each.error for each in results if each.error}
    if len(errors) == len(results):
        raise _as_one(errors)

    try:
        report = draw_report(data, results)
    except Exception as error:
        if os.environ.get("MLSTATS_DEBUG"):
            raise
        errors[_NO_REPORT] = error
        report = Report(data, results)
    stored = store_run(report)
    return Completion(stored, report.document, _as_one(errors) if errors else None)


def _analyse(data: ValidData, name: str) -> Results:
    """One analysis's part of the chain. Only a fault of the store stops the other analyses."""
    try:
        if known := data.known_results(name):
            return known
        studies = standardise_studies(data, name) if has_studies(data, name) else None
        imputed = impute_data(data, name) if data.imputation_for(name) else None
        model = fit_model(data, name, studies, imputed)
        finished = [run_chunks(model, job) for job in model.jobs]
        return tabulate_results(model, finished)
    except StoreError:
        raise
    except Exception as error:
        if os.environ.get("MLSTATS_DEBUG") and not isinstance(error, InputError | RunError):
            raise
        return data.analysis(name).failed(error)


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


@dataclass
class Handover:
    """What passes between the command and its flow, which Prefect may not record: credentials and errors."""

    plan: Plan
    store: Store

    completion: Completion | None = None
    error: Exception | None = None
    flow_run: str | None = None


HANDOVER: ContextVar[Handover | None] = ContextVar("handover", default=None)
