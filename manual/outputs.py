"""What an example shows: text, a table, a picture or a report."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from matplotlib.figure import Figure

from mlstats.display import format_table
from mlstats.report.content import Plot
from mlstats.report.document import gather
from mlstats.report.figures import render_plot
from tasks import DEFAULT_STORE
from tasks.store import REPORT, Store

_MOST_ROWS = 12


@dataclass(frozen=True)
class Output:
    """One thing to set under an example. A picture's content is SVG, and a report's a whole page."""

    kind: Literal["text", "html", "picture", "report"]
    content: str
    alt: str = ""


def _table(frame: pd.DataFrame) -> str:
    """The first rows, rounded as in a report."""
    rows = frame.head(_MOST_ROWS)
    whole = [name for name, column in rows.select_dtypes(float).items() if (column.dropna() % 1 == 0).all()]
    rows = rows.astype(dict.fromkeys(whole, "Int64"))
    labelled = rows.index.dtype.kind not in "iu" or rows.index.name is not None
    table = format_table(rows.reset_index() if labelled else rows).to_html(index=False, border=0)
    return table + f"<p>The first {_MOST_ROWS} of {len(frame):,} rows.</p>" * (len(frame) > _MOST_ROWS)


def _picture(figure: Figure) -> Output:
    drawing = io.StringIO()
    figure.savefig(drawing, format="svg", metadata={"Date": None})
    return Output("picture", drawing.getvalue(), str(figure.get_label()) or "The plot that this code draws")


def shown_value(value: Any) -> Output:
    """The value of a cell's last line."""
    if isinstance(value, Figure):
        return _picture(value)
    if isinstance(value, pd.DataFrame):
        return Output("html", _table(value))
    if isinstance(value, Path) and value.suffix == ".html":
        return Output("report", value.read_text(encoding="utf-8"))
    if hasattr(value, "_repr_html_"):
        # The theme restyles any table that has no class.
        return Output("html", value._repr_html_().replace("<table>", '<table class="result">'))
    return Output("text", repr(value))


def latest_report() -> Output:
    """The report of the latest run in the working folder."""
    page = Store(DEFAULT_STORE).run().read(REPORT)
    assert page
    return Output("report", page.decode())


def report_picture(words: str) -> Output:
    """That report's first plot with these words in its title."""
    document = gather(Store(DEFAULT_STORE).run())
    blocks = [block for chapter in document.chapters for block in chapter.section.blocks]
    plots = [block for block in blocks if isinstance(block, Plot)]
    for plot in plots:
        if words.casefold() in plot.title.casefold():
            return Output("picture", render_plot(plot, "svg").decode(), plot.alt)
    raise ValueError(f"No plot has '{words}' in its title. The report has {[plot.title for plot in plots]}.")
