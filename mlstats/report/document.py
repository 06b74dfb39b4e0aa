"""Gather a run into a report: its analyses, their comparisons, and its account of the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any, Protocol

import pandas as pd

from mlstats.data.labels import shared_labels
from mlstats.naming import Names, capitalised
from mlstats.report.content import AnalysisView, Block, Grid, Paragraph, Section
from mlstats.report.persons import Disclosure
from mlstats.report.side_by_side import model_grid, stored_column
from mlstats.rewording import reworded
from mlstats.text import Printable

_OF_TERMS = {"Term", "Term moved most"}  # headings


def data_blocks(record: Mapping[str, Any]) -> list[Block]:
    """For each data set: rows read and dropped, units, and missing values."""
    blocks: list[Block] = []
    for name, data in record["data"].items():
        account = data["account"]
        if account.get("rows_read") == 0:
            blocks.append(Paragraph(f"No analysis uses the data set {name}."))
            continue
        names = Names(data["labels"])
        counts = [
            ("Rows read", account.get("rows_read", data["rows"])),
            *(
                (f"Rows {change}: {each['reason']}", each["rows"])
                for change in ("added", "dropped")
                for each in account.get(change, [])
            ),
            ("Rows kept", data["rows"]),
            *((capitalised(names.units(level)), count) for level, count in account.get("units", {}).items()),
        ]
        missing = [
            (names.column(column), count) for column, count in account.get("missing", {}).items() if count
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


def plain_chapter(name: str, title: str, blocks: Sequence[Block], notes: Sequence[str] = ()) -> Chapter:
    """A chapter with neither findings nor methods."""
    return Chapter(name, title, Section([], blocks, ""), notes)


class Results(Protocol):
    """A run, as its report reads it."""

    record: dict[str, Any]

    def rows(self, name: str, analysis: str) -> pd.DataFrame:
        """One analysis's rows of a table."""


def with_names(block: Block, names: Names) -> Block:
    """Give readers' names to a table's terms."""
    if not isinstance(block, Grid) or block.named or _OF_TERMS.isdisjoint(block.frame.columns):
        return block
    frame = block.frame.copy(deep=False)
    for position, (heading, cells) in enumerate(block.frame.items()):
        if heading in _OF_TERMS:
            called = names.each(cell for cell in cells.tolist() if isinstance(cell, str))
            frame.isetitem(position, [called.get(cell, cell) for cell in cells.tolist()])
    return replace(block, frame=frame, named=True)


def chapter_of(view: AnalysisView) -> Chapter:
    """An analysis, as the module of its kind in `sections` describes it."""
    kind = view.settings["study" if view.settings["kind"] == "simulation" else "kind"]
    section = import_module(f"mlstats.report.sections.{kind}").section(view)
    section = replace(section, blocks=[with_names(block, view.names) for block in section.blocks])
    return Chapter(
        view.name, view.title, section, [reworded(note, view.names).message for note in view.notes]
    )


def side_by_side(views: Sequence[AnalysisView]) -> list[Chapter]:
    """A chapter for each set of analyses of one kind on one data set."""
    groups: dict[tuple[str, str], list[AnalysisView]] = {}
    for view in views:
        if not view.table("estimates").empty:
            groups.setdefault((view.settings["kind"], str(view.settings.get("data"))), []).append(view)
    chapters = []
    for group in (group for group in groups.values() if len(group) > 1):
        names = Names(shared_labels(view.labels for view in group))
        grid = model_grid([stored_column(view) for view in group], "Estimates and standard errors", names)
        title = f"Side by side: {', '.join(view.name for view in group)}"
        chapters.append(plain_chapter("side by side", title, [grid]))
    return chapters


def gather(run: Results) -> Document:
    """Describe every analysis of a run, its data and its provenance."""
    record = run.record
    chapters = []
    views = []
    for name, entry in record["analyses"].items():
        labels = {
            column: text
            for data in entry["data"][::-1]
            for column, text in record["data"][data]["labels"].items()
        }
        tables = partial(run.rows, analysis=name)
        disclosure = Disclosure.of(record, entry["data"])
        view = AnalysisView(name, entry["settings"], entry["seed"], labels, tables, disclosure)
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
        chapters.append(chapter_of(view))
    chapters += side_by_side(views)
    notes = [note["message"] for data in record["data"].values() for note in data["notes"]]
    return Document(
        record,
        chapters,
        plain_chapter("data", "Data", data_blocks(record), notes),
        plain_chapter("provenance", "Provenance", provenance_blocks(record)),
    )
