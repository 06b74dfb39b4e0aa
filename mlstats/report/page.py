"""The report as one self-contained HTML page."""

import base64
from collections.abc import Sequence
from importlib.resources import files
from itertools import groupby

from jinja2 import Environment, StrictUndefined

from mlstats.report.content import Block, Plot
from mlstats.report.document import Document
from mlstats.report.figures import render_plot
from mlstats.report.markup import html_table


def _image(plot: Plot) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render_plot(plot, "svg")).decode()


def _grouped(blocks: Sequence[Block]) -> list[tuple[str | None, list[Block]]]:
    return [(group, list(own)) for group, own in groupby(blocks, lambda block: getattr(block, "group", None))]


def render_page(document: Document) -> str:
    """Draw the plots and fill the template."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals |= {"image": _image, "html_table": html_table, "grouped": _grouped}
    style, page = (
        files("mlstats.report").joinpath(name).read_text(encoding="utf-8")
        for name in ("page.css", "page.html")
    )
    return environment.from_string(page).render(document=document, style=style)
