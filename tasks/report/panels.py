"""Plots made of several small panels."""

from collections.abc import Callable, Sequence
from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING

from tasks.report.content import Plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Panel = tuple[str, "Callable[[Axes], None]"]  # a title, and what draws it
GREY = "#666666"
_MOST_PANELS = 24


def _draw(panels: Sequence[Panel], columns: int, labels: tuple[str, str], figure: "Figure") -> None:
    grid = figure.add_gridspec(-(-len(panels) // columns), columns, hspace=0.08, wspace=0.04)
    for number, (title, draw) in enumerate(panels):
        axes = figure.add_subplot(grid[divmod(number, columns)])
        axes.set_title(fill(title, 90 // columns), fontsize=9, y=1.0)
        axes.tick_params(labelsize=8)
        axes.locator_params(nbins=4)
        draw(axes)
    if labels[0]:
        figure.supxlabel(labels[0], fontsize=10)
    if labels[1]:
        figure.supylabel(labels[1], fontsize=10)


def panel_plot(
    title: str, alt: str, panels: Sequence[Panel], labels: tuple[str, str] = ("", ""), height: float = 1.7
) -> Plot:
    """Lay out panels of `height` inches, which share their x and y `labels`."""
    if len(panels) > _MOST_PANELS:
        title, panels = f"{title} (the first {_MOST_PANELS} of {len(panels)})", panels[:_MOST_PANELS]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    size = (7.0, 0.4 + height * -(-len(panels) // columns))
    return Plot(title, alt, partial(_draw, panels, columns, labels), size)
