"""Lay out panels, and draw a plot as an image."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING, Any

from mlstats.report.content import COLOURS, Plot
from mlstats.text import all_printable, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Panel = tuple[str, "Callable[[Axes], None]"]  # a title, and what draws it
GREY = "#666666"
_MOST_PANELS = 24
_LINE = 0.15  # inches, of a panel's title
_CHARACTERS = 11  # to the inch, in an axis's label


def _panel_title(title: str, columns: int) -> str:
    return fill(title, 78 // columns)


def _draw(panels: Sequence[Panel], columns: int, labels: tuple[str, str], figure: "Figure") -> None:
    grid = figure.add_gridspec(-(-len(panels) // columns), columns, hspace=0.08, wspace=0.04)
    for number, (title, draw) in enumerate(panels):
        axes = figure.add_subplot(grid[divmod(number, columns)])
        axes.set_title(_panel_title(title, columns), fontsize=9, y=1.0)
        axes.tick_params(labelsize=8)
        axes.locator_params(nbins=4)
        draw(axes)
    if labels[0]:
        figure.supxlabel(labels[0], fontsize=10)
    if labels[1]:
        figure.supylabel(labels[1], fontsize=10)


def panel_plot(
    kind: str,
    title: str,
    alt: str,
    panels: Sequence[Panel],
    labels: tuple[str, str] = ("", ""),
    height: float = 1.7,
) -> Plot:
    """Lay out panels of `height` inches, which share their x and y `labels`."""
    if len(panels) > _MOST_PANELS:
        title = f"{title} (the first {_MOST_PANELS} of {len(panels)})"
        panels = panels[:_MOST_PANELS]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    lines = max(_panel_title(name, columns).count("\n") for name, _ in panels) + 1
    height += _LINE * max(lines - 2, 0)  # or long titles would leave their panels no room
    size = (7.0, 0.4 + height * -(-len(panels) // columns))
    return Plot(kind, title, alt, partial(_draw, panels, columns, labels), size)


_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a label such as $a_b$ is the user's text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "svg.hashsalt": "mlstats",
    "svg.fonttype": "none",  # text stays text, drawn in any script that the viewer has
}


def _make_printable(figure: "Figure") -> None:
    """Clean the labels that a plot took from the data. Those of ticks are kept by their formatter."""
    from matplotlib.text import Text
    from matplotlib.ticker import ScalarFormatter

    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if not isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            places = list(axis.get_majorticklocs())
            labels = formatter.format_ticks(places)
            if all_printable(labels) != labels:
                axis.set_ticks(places, all_printable(labels))
    for text in figure.findobj(Text):
        text.set_text(printable(text.get_text()))


def _wrap_labels(figure: "Figure", size: tuple[float, float]) -> None:
    """Fold axis labels that would run off the figure, as a questionnaire's often would."""
    for axes in figure.axes:
        place = axes.get_subplotspec()
        rows, columns = place.get_geometry()[:2] if place else (1, 1)
        for axis, inches in ((axes.xaxis, size[0] / columns), (axes.yaxis, size[1] / rows)):
            width = max(round(_CHARACTERS * inches), 30)
            if len(text := axis.get_label_text()) > width:
                axis.set_label_text(fill(text, width, max_lines=4, placeholder=" …"))


@contextmanager
def house_style() -> Iterator[None]:
    """Draw alike whatever the user's own matplotlib settings are."""
    import matplotlib
    from matplotlib.rcsetup import cycler

    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE | {"axes.prop_cycle": cycler(color=COLOURS)})
        yield


def draw_on(figure: "Figure", plot: Plot) -> None:
    """Draw a plot on an empty figure, and lay it out."""
    plot.draw(figure)
    _wrap_labels(figure, plot.size)
    _make_printable(figure)
    if layout := figure.get_layout_engine():
        layout.execute(figure)


def render_plot(plot: Plot, form: str) -> bytes:
    """Return the plot as "svg" or "png"."""
    from matplotlib.figure import Figure

    with house_style(), warnings.catch_warnings():
        if form == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=plot.size, layout="constrained")
        draw_on(figure, plot)
        figure.set_layout_engine(None)  # or saving would draw everything once more, to lay it out
        metadata = {"Date": None, "Creator": None, "Type": None} if form == "svg" else {"Software": None}
        buffer = io.BytesIO()
        figure.savefig(buffer, format=form, dpi=200, metadata={**metadata, "Description": plot.alt})
    return buffer.getvalue()
