"""`write_report`: the report of a run, for results in hand."""

import platform
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from os import PathLike
from pathlib import Path

import pandas as pd

from mlstats.data.labels import labels_of
from mlstats.data.origin import origin_of
from mlstats.display import Displayed
from mlstats.errors import InputError, names_in, require_choice
from mlstats.model.result import FittedModel
from mlstats.naming import Names
from mlstats.notes import Note
from mlstats.progress import Wait
from mlstats.report.content import AnalysisView, Block, Paragraph
from mlstats.report.document import Chapter, Document, chapter_of, plain_chapter, side_by_side, with_names
from mlstats.report.excel import workbook
from mlstats.report.markup import latex_tables, markdown_tables
from mlstats.report.model_table import ModelTable, write_file
from mlstats.report.page import render_page
from mlstats.report.results import analysis_of
from mlstats.report.sections.plain import frame_grid, summary_blocks_of
from mlstats.report.word import word_document
from mlstats.rewording import reworded

_MEDIA: dict[str, Callable[[Document], str | bytes]] = {
    ".html": render_page,
    ".docx": word_document,
    ".xlsx": workbook,
    ".tex": latex_tables,
    ".md": markdown_tables,
}
_MOST_ROWS = 2_000  # of a plain frame; more are data, which a report should not carry


def _plain_chapter(name: str, result: object) -> Chapter:
    """A result's own tables, with its cautions."""
    blocks: list[Block]
    if isinstance(result, ModelTable):
        return plain_chapter(name, name, [result._grid])
    if isinstance(result, Displayed):
        labels = result._naming.labels
        blocks = list(summary_blocks_of(result))
        notes = list(result._summary().notes)
    elif isinstance(result, pd.DataFrame) and len(result) <= _MOST_ROWS:
        labels = {**labels_of(result), **origin_of(result).labels}
        blocks = [frame_grid(name, result, Names(labels))]
        notes = [Note(**note) for note in result.attrs.get("notes", ())]
    else:
        raise InputError(
            f"'{name}' is a {type(result).__name__}. A report takes results of mlstats, and pandas frames of "
            f"at most {_MOST_ROWS:,} rows."
        )
    terms = getattr(result, "estimates", result if isinstance(result, pd.DataFrame) else {}).get("term", ())
    names = Names(labels, [term for term in terms if isinstance(term, str)])
    messages = [reworded(note, names).message for note in notes]
    return plain_chapter(name, name, [with_names(block, names) for block in blocks], messages)


def _by_title(results: object) -> dict[str, object]:
    if isinstance(results, list | tuple):
        results = {f"Analysis {number}": result for number, result in enumerate(results, 1)}
    if not isinstance(results, Mapping):
        results = {"Analysis": results}
    if not results or not all(str(name).strip() for name in results):
        raise InputError("write_report takes results by their titles, as in {'Reading': fit}.")
    return {str(name): result for name, result in results.items()}


def document_of(results: Mapping[str, object], title: str, named: Sequence[str] = ()) -> Document:
    """Describe each result, and set side by side the models that share a response."""
    chapters = []
    models = list[AnalysisView]()
    for name, result in results.items():
        if (analysis := analysis_of(result, {})) is None:
            chapters.append(_plain_chapter(name, result))
            continue
        view = analysis.view(name, origin_of(result).labels, named)
        chapters.append(chapter_of(view))
        if isinstance(result, FittedModel) and view.settings["data"]:
            models.append(view)
    software = Paragraph(f"Software: mlstats {version('mlstats')}, python {platform.python_version()}.")
    return Document(
        {"name": title, "finished": datetime.now(UTC).isoformat()},
        [*chapters, *side_by_side(models)],
        plain_chapter("data", "Data", []),
        plain_chapter("provenance", "Provenance", [software]),
    )


def write_report(
    results: Mapping[str, object] | object,
    path: str | Path,
    *,
    title: str = "Report",
    named: str | Sequence[str] = (),
) -> Path:
    """Write the report that `mlstats run` would: findings, then each result's tables, plots and methods.

    A bootstrap, jackknife or profile is reported with its fit. Models of one response are also set side by
    side. A frame, such as `fit.anova()`, is shown as a table.

    Args:
        results: Results by their titles; or one result, or a list of them.
        path: The file, which is replaced if it exists. One that ends in .html has everything; one that ends
            in .docx, .xlsx, .tex or .md has the tables and warnings.
        title: The report's heading.
        named: Levels whose units may be shown by name, though they may be persons.

    Returns:
        The path.

    Examples:
        >>> fit = mlstats.fit("read ~ size + pre + (1 | school)", mlstats.example("star"))
        >>> mlstats.write_report({"Reading": fit}, "report.html").name
        'report.html'
    """
    if not isinstance(path, str | PathLike):
        raise InputError("Give the results and then a file's name, as in write_report(fit, 'report.html').")
    path = Path(path).expanduser()
    require_choice(f"The ending of {path.name}", path.suffix.lower(), _MEDIA)
    with Wait("Writing the report"):
        document = document_of(_by_title(results), str(title), names_in("named", named))
        content = _MEDIA[path.suffix.lower()](document)
    write_file(path, content)
    return path
