"""Draw a plot as an image."""

import io
import warnings
from typing import Any

from tasks.report.content import COLOURS, Plot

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


def render_plot(plot: Plot, form: str) -> bytes:
    """Return the plot as "svg" or "png", whatever the user's own matplotlib settings are."""
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE | {"axes.prop_cycle": cycler(color=COLOURS)})
        if form == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure, buffer = Figure(figsize=plot.size, layout="constrained"), io.BytesIO()
        plot.draw(figure)
        if layout := figure.get_layout_engine():
            layout.execute(figure)
        figure.set_layout_engine(None)  # or saving would draw everything once more, to lay it out
        metadata = {"Date": None, "Creator": None, "Type": None} if form == "svg" else {"Software": None}
        figure.savefig(buffer, format=form, dpi=200, metadata={**metadata, "Description": plot.alt})
    return buffer.getvalue()
