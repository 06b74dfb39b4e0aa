"""Write a report's tables and plots as files."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeVar

import pandas as pd

from mlstats.report.cells import plain_frame
from mlstats.report.content import Grid, Plot
from mlstats.report.document import Document
from mlstats.report.excel import workbook
from mlstats.report.figures import render_plot
from mlstats.report.markup import latex_tables, markdown_tables
from mlstats.report.word import word_document
from mlstats.text import all_printable

Shown = TypeVar("Shown", Grid, Plot)


def _inert(text: object) -> object:
    """Spreadsheets evaluate a CSV cell that starts with one of these signs, unless it is a number."""
    if (
        not isinstance(text, str)
        or not text.lstrip().startswith(("=", "+", "-", "@"))
        or pd.notna(pd.to_numeric(text, errors="coerce"))
    ):
        return text
    return "'" + text


def safe_csv(frame: pd.DataFrame) -> str:
    """CSV at full precision. Text that a spreadsheet would evaluate gets a leading apostrophe."""
    frame = all_printable(frame)
    safe = frame.set_axis(range(frame.shape[1]), axis=1)
    for position, column in safe.items():
        if column.dtype.kind not in "iufb":
            safe[position] = column.map({value: _inert(value) for value in column.dropna().unique()})
    return safe.to_csv(index=False, header=[_inert(str(name)) for name in frame.columns], lineterminator="\n")


def _numbered(document: Document, kind: type[Shown]) -> Iterator[tuple[str, Shown]]:
    """Each table or plot, with a file name that holds only letters, digits and hyphens."""
    blocks = [
        (chapter, block)
        for chapter in document.chapters
        for block in chapter.section.blocks
        if isinstance(block, kind)
    ]
    for number, (chapter, block) in enumerate(blocks, 1):
        words = re.findall(r"[^\W_]+", f"{chapter.name} {block.title}".lower())
        yield f"{number:0{len(str(len(blocks)))}}-{'-'.join(words)[:60]}", block


def _files(document: Document, form: str) -> Iterable[tuple[str, str | bytes]]:
    if form == "csv":  # the byte-order mark tells Excel that it is UTF-8
        return (
            (f"csv/{name}.csv", "\ufeff" + safe_csv(plain_frame(grid)))
            for name, grid in _numbered(document, Grid)
        )
    if form in ("svg", "png"):
        return ((f"plots/{name}.{form}", render_plot(plot, form)) for name, plot in _numbered(document, Plot))
    if form == "xlsx":
        return [("tables.xlsx", workbook(document))]
    if form == "docx":
        return [("tables.docx", word_document(document))]
    return [
        ("tables.tex", latex_tables(document))
        if form == "latex"
        else ("tables.md", markdown_tables(document))
    ]


def export(document: Document, folder: Path, forms: Iterable[str]) -> int:
    """Write the report in each form, and return the number of files."""
    written = 0
    for form in forms:
        for name, content in _files(document, form):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
            written += 1
    return written
