"""Gather a run into a report: its analyses, their comparisons, and its account of the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any, Protocol

import pandas as pd

from mlstats.report.content import AnalysisView, Block, Grid, Paragraph, Section
from mlstats.report.persons import Naming
from mlstats.report.side_by_side import model_grid, stored_column
from mlstats.text import Printable


def data_blocks(record: Mapping[str, Any]) -> list[Block]:
    """For each data set: rows read and dropped, units, and missing values."""
    blocks: list[Block] = []
    for name, data in record["data"].items():
        account = data["account"]
        counts = [
            ("Rows read", account.get("rows_read", data["rows"])),
            *(
                (f"Rows {change}: {each['reason']}", each["rows"])
                for change in ("added", "dropped")
                for each in account.get(change, [])
            ),
            ("Rows kept", data["rows"]),
            *((f"Units: {level}", count) for level, count in account.get("units", {}).items()),
        ]
        missing = [
            (data["labels"].get(column, column), count)
            for column, count in account.get("missing", {}).items()
            if count
        ]
        blocks.append(
            Grid(
                f"Data set {name}",
                pd.DataFrame(counts, columns=["What", "Count"]),
                [] if missing else ["No value is missing."],
            )
        )
        if missing:
            frame = pd.DataFrame(missing, columns=["Column", "Missing"])
            frame["Percent"] = 100 * frame["Missing"] / data["rows"]
            group = f"Missing values in {name}" if len(missing) > 12 else None
            blocks.append(Grid(f"Missing values in {name}", frame, decimals={"Percent": 1}, group=group))
    return blocks


def provenance_blocks(record: Mapping[str, Any]) -> list[Block]:
    """What is needed to repeat the run."""
    versions = ", ".join(f"{package} {version}" for package, version in record["versions"].items())
    blocks: list[Block] = [
        Paragraph(f"Run {record['id']}, with seed {record['seed']}."),
        Paragraph(f"Software: {versions}."),
    ]
    blocks += [
        Paragraph(
            f"The results of {name} were reused from run {entry['reused_from']}, since nothing had changed."
        )
        for name, entry in record["analyses"].items()
        if entry.get("reused_from")
    ]
    hashes = [pair for data in record["data"].values() for pair in data["hashes"].items()]
    if hashes:
        blocks.append(
            Grid("Input files", pd.DataFrame(dict.fromkeys(hashes).keys(), columns=["File", "SHA-256"]))
        )
    return blocks


def side_by_side(views: Sequence[AnalysisView]) -> dict[str, list[Grid]]:
    """Tables by heading, for each set of analyses of one kind on one data set."""
    groups: dict[tuple[str, str], list[AnalysisView]] = {}
    for view in views:
        if not view.table("estimates").empty:
            groups.setdefault((view.settings["kind"], str(view.settings.get("data"))), []).append(view)
    return {
        f"Side by side: {', '.join(view.name for view in group)}": [
            model_grid([stored_column(view) for view in group], "Estimates and standard errors")
        ]
        for group in groups.values()
        if len(group) > 1
    }


@dataclass(frozen=True)
class Chapter(Printable):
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
class Document(Printable):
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


class Results(Protocol):
    """A run, as its report reads it."""

    record: dict[str, Any]

    def rows(self, name: str, analysis: str) -> pd.DataFrame:
        """One analysis's rows of a table."""


def _section(view: AnalysisView) -> Section:
    kind = view.settings["study" if view.settings["kind"] == "simulation" else "kind"]
    return import_module(f"mlstats.report.sections.{kind}").section(view)


def gather(run: Results) -> Document:
    """Describe every analysis of a run, its data and its provenance."""
    record, chapters, views = run.record, [], []
    for name, entry in record["analyses"].items():
        labels = {
            column: text
            for data in entry["data"][::-1]
            for column, text in record["data"][data]["labels"].items()
        }
        tables, naming = partial(run.rows, analysis=name), Naming.of(record, entry["data"])
        view = AnalysisView(name, entry["settings"], entry["seed"], labels, tables, naming)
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
        section = _section(view)
        chapters.append(Chapter(name, view.title, section, list(view.table("notes").get("message", []))))
    chapters += [_plain("side by side", title, grids) for title, grids in side_by_side(views).items()]
    notes = [note["message"] for data in record["data"].values() for note in data["notes"]]
    return Document(
        record,
        chapters,
        _plain("data", "Data", data_blocks(record), notes),
        _plain("provenance", "Provenance", provenance_blocks(record)),
    )
