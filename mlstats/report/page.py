"""The report as one self-contained HTML page."""

import base64
import re
from collections.abc import Sequence
from importlib.resources import files
from itertools import groupby

from jinja2 import Environment, StrictUndefined

from mlstats.report.content import Block, Grid, Plot
from mlstats.report.document import Document
from mlstats.report.figures import render_plot
from mlstats.report.markup import html_table


def _image(plot: Plot) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render_plot(plot, "svg")).decode()


def _grouped(blocks: Sequence[Block]) -> list[tuple[str | None, list[tuple[int, Block]]]]:
    """Runs of blocks that are folded under one heading, each block with its position."""
    runs = groupby(enumerate(blocks), lambda each: getattr(each[1], "group", None))
    return [(group, list(own)) for group, own in runs]


def _short_title(block: Grid | Plot) -> str:
    """A title without its small print, for a list of contents."""
    return re.split(r",? with |[;.] ", block.title)[0]


def _contents(blocks: Sequence[Block]) -> dict[int, str]:
    """The titles to list, by the position of their blocks. A folded group is listed once."""
    titles: dict[str, int] = {}
    for position, block in enumerate(blocks):
        if isinstance(block, Grid | Plot):
            titles.setdefault(getattr(block, "group", None) or _short_title(block), position)
    return {position: title for title, position in titles.items()}


def render_page(document: Document) -> str:
    """Draw the plots and fill the template."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals |= {
        "image": _image,
        "html_table": html_table,
        "grouped": _grouped,
        "contents": _contents,
    }
    style, page = (
        files("mlstats.report").joinpath(name).read_text(encoding="utf-8")
        for name in ("page.css", "page.html")
    )
    return environment.from_string(page).render(document=document, style=style)
