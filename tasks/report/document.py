"""Gather a stored run into the content of its report."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from tasks.kinds import kind_of
from tasks.report.content import AnalysisView, Section
from tasks.store import StoredRun


@dataclass(frozen=True)
class Chapter:
    """An analysis with its section and cautions."""

    view: AnalysisView
    section: Section
    notes: list[str]


@dataclass(frozen=True)
class Document:
    """A whole report."""

    record: Mapping[str, Any]
    chapters: list[Chapter]
    data_notes: list[str]


def gather(run: StoredRun) -> Document:
    """Describe every analysis of a run."""
    record, chapters = run.record, []
    for name, entry in record["analyses"].items():
        labels = {
            column: text for data in entry["data"] for column, text in record["data"][data]["labels"].items()
        }
        view = AnalysisView(name, entry["settings"], entry["seed"], labels, partial(run.rows, analysis=name))
        notes = list(view.table("notes").get("message", []))
        chapters.append(Chapter(view, kind_of(entry["settings"]["kind"]).section(view), notes))
    return Document(
        record, chapters, [note["message"] for data in record["data"].values() for note in data["notes"]]
    )
