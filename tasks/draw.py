"""`draw_report`: gather a run's results into a draft of what the store keeps, and draw its page."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import pyarrow

import mlstats
from mlstats.report.document import Document, gather
from mlstats.report.page import render_page
from tasks.definition import task
from tasks.run import Results, code_version, library_versions
from tasks.store import REPORT, Draft, new_run_id
from tasks.store.run import Tables
from tasks.validate import ValidData


def _stacked(analyses: list[Tables]) -> Tables:
    """Join the analyses' tables of each name."""
    names = dict.fromkeys(name for tables in analyses for name in tables)
    return {
        name: pyarrow.concat_tables(
            [tables[name] for tables in analyses if name in tables], promote_options="default"
        )
        for name in names
    }


def _record(valid: ValidData, analyses: Mapping[str, Results]) -> dict[str, Any]:
    """What is needed to read, and to repeat, a run."""
    started = valid.run.started
    plan = valid.run.plan
    seed = valid.run.seed
    data = valid.sets
    return {
        "id": new_run_id(started),
        "name": plan.name,
        "status": "partly failed" if any(each.error for each in analyses.values()) else "finished",
        "started": started.isoformat(timespec="microseconds"),
        "finished": datetime.now(UTC).isoformat(timespec="microseconds"),
        "seed": seed,
        "seed_drawn": plan.settings.seed is None,
        "versions": {
            "mlstats": mlstats.__version__,
            "python": platform.python_version(),
            **library_versions(),
            **{name: version(name) for name in ("prefect", "distributed")},
        },
        "code": code_version(),
        "privacy": plan.settings.privacy.model_dump(),
        "data": {
            name: {
                "hashes": dict(each.hashes),
                "rows": len(each.frame),
                "id": each.source.id,
                "labels": dict(each.labels),
                "account": dict(each.account),
                "notes": [asdict(note) for note in each.notes],
            }
            for name, each in data.items()
        },
        "analyses": {name: each.entry for name, each in analyses.items()},
    }


class Report:
    """A run that is ready to store. Its `document` is None until its page has been drawn."""

    def __init__(self, data: ValidData, results: Sequence[Results]) -> None:
        self.run = data.run
        self.results = results
        record = _record(data, {each.analysis.name: each for each in results})
        tables = _stacked([each.tables for each in results])
        self.draft = Draft(self.run.store.files, record, self.run.plan.text, tables)
        self.document: Document | None = None


@task("report")
def draw_report(data: ValidData, results: Sequence[Results]) -> Report:
    """Draw the page, from the record and the tables alone, as `mlstats report` does from the store."""
    report = Report(data, results)
    report.document = gather(report.draft)
    report.draft.write_text(REPORT, render_page(report.document))
    return report
