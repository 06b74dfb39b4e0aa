"""Gather a stored run into the content of its report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from tasks.kinds import kind_of
from tasks.report.account import data_blocks, provenance_blocks
from tasks.report.comparison import side_by_side
from tasks.report.content import AnalysisView, Block, Grid, Section
from tasks.store import StoredRun


@dataclass(frozen=True)
class Chapter:
    """A heading with what stands under it."""

    name: str  # short, for files and sheets
    title: str
    section: Section
    notes: Sequence[str] = ()

    @property
    def grids(self) -> list[Grid]:
        """Its tables."""
        return [block for block in self.section.blocks if isinstance(block, Grid)]


@dataclass(frozen=True)
class Document:
    """A whole report."""

    record: Mapping[str, Any]
    analyses: list[Chapter]  # and their comparisons
    data: Chapter
    provenance: Chapter

    @property
    def chapters(self) -> list[Chapter]:
        """Every chapter, in order."""
        return [*self.analyses, self.data, self.provenance]


def _plain(name: str, title: str, blocks: Sequence[Block], notes: Sequence[str] = ()) -> Chapter:
    return Chapter(name, title, Section([], blocks, ""), notes)


def gather(run: StoredRun) -> Document:
    """Describe every analysis of a run, its data and its provenance."""
    record, chapters, views = run.record, [], []
    for name, entry in record["analyses"].items():
        labels = {
            column: text for data in entry["data"] for column, text in record["data"][data]["labels"].items()
        }
        view = AnalysisView(name, entry["settings"], entry["seed"], labels, partial(run.rows, analysis=name))
        if entry.get("status") == "failed":
            chapters.append(
                Chapter(
                    name,
                    view.title,
                    Section(["This analysis failed, and has no results."], [], ""),
                    [entry["error"]],
                )
            )
            continue
        views.append(view)
        section = kind_of(entry["settings"]["kind"]).section(view)
        chapters.append(Chapter(name, view.title, section, list(view.table("notes").get("message", []))))
    chapters += [_plain("side by side", title, grids) for title, grids in side_by_side(views).items()]
    notes = [note["message"] for data in record["data"].values() for note in data["notes"]]
    return Document(
        record,
        chapters,
        _plain("data", "Data", data_blocks(record), notes),
        _plain("provenance", "Provenance", provenance_blocks(record)),
    )
