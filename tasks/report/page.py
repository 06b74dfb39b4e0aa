"""The report as one self-contained HTML page."""

import base64
import io
from importlib.resources import files

import matplotlib
from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from tasks.report.cells import numeric_columns, text_cells
from tasks.report.content import Plot
from tasks.report.document import Document

_STYLE = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "svg.hashsalt": "mlstats",
}


def _image(plot: Plot) -> str:
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure, buffer = Figure(figsize=plot.size), io.BytesIO()
        plot.draw(figure)
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def render_page(document: Document) -> str:
    """Draw the plots and fill the template."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(
        files("tasks.report").joinpath("page.html").read_text(encoding="utf-8")
    )
    return template.render(
        document=document, image=_image, text_cells=text_cells, numeric_columns=numeric_columns
    )
