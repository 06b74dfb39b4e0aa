"""Plots of residuals and of each unit's influence, and the table of collinearity."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from mlstats.naming import capitalised
from mlstats.report.content import COLOURS, AnalysisView, Block, Grid, Plot, headed
from mlstats.report.figures import GREY, Panel, panel_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED = 5
_MOST_STEMS = 500


def _draw_residuals(rows: pd.DataFrame, axes: "Axes") -> None:
    axes.axhline(0, color=GREY, lw=0.8)
    if rows["lower"].notna().any():
        for share in (0.05, 0.95):
            axes.axhline(special.ndtri(share), color=GREY, lw=0.8, ls=":")
        axes.vlines(rows["fitted"], rows["lower"], rows["upper"], COLOURS[5])
    axes.plot(rows["fitted"], rows["residual"], "o", color=COLOURS[0], ms=2.5)


def residual_plots(view: AnalysisView, name_of: Callable[[object, object], str]) -> list[Block]:
    """Each level's standardised residuals against the fixed part; `name_of` names a level's effect."""
    if (table := view.table("residual_points")).empty:
        return []
    panels = list[Panel]()
    facts = []
    for key, rows in table.groupby(["level", "effect"], sort=False):
        what = "medians of bins" if rows["lower"].notna().any() else "values"
        panels.append((name_of(*key), partial(_draw_residuals, rows)))
        facts.append(
            f"{name_of(*key)}: {what} from {rows['residual'].min():.1f} to {rows['residual'].max():.1f}."
        )
    title = (
        "Standardised residuals against the fixed part. A bar holds the middle 90% of a bin, and should span "
        "the dotted lines"
    )
    labels = ("Fitted value", "Standardised residual")
    return [panel_plot("residuals", title, " ".join(["Residual plots.", *facts]), panels, labels, 2.2)]


def _draw_influence(units: pd.DataFrame, label: str, named: bool, figure: "Figure") -> None:
    axes = figure.subplots()
    places = np.arange(1, len(units) + 1)
    units = units.assign(place=places).nlargest(_MOST_STEMS, "cooks_distance")
    axes.vlines(units["place"], 0, units["cooks_distance"], COLOURS[0], lw=min(2.0, 150 / len(units)))
    for row in units[: _MOST_NAMED if named else 0].itertuples():
        position = (row.place, row.cooks_distance)
        axes.annotate(row.unit, position, (0, 2), textcoords="offset points", ha="center", fontsize=8)
    axes.set(xlabel=f"{capitalised(label)}, in the data's order", ylabel="Cook's distance", xticks=[])
    axes.set_ylim(bottom=0)


def influence_plot(view: AnalysisView, label: str, named: bool) -> list[Block]:
    """Cook's distance of each unit that the jackknife deleted."""
    units = view.table("deletions").dropna(subset="cooks_distance")
    if units.empty:
        return []
    first = units.nlargest(1, "cooks_distance").iloc[0]
    whose = f", of {first['unit']}" if named else ""
    alt = f"Cook's distances of {len(units):,} {label}. The largest is {first['cooks_distance']:.2g}{whose}."
    return [
        Plot(
            "influence",
            f"The influence of each of the {label}",
            alt,
            partial(_draw_influence, units, label, named),
            (7.0, 2.6),
        )
    ]


def collinearity_blocks(view: AnalysisView) -> list[Block]:
    """Each term's variance inflation."""
    if (table := view.table("collinearity")).empty:
        return []
    frame = headed(table, term="Term", df="df", vif="VIF", se_factor="SE factor")
    footnote = (
        "The SE factor is how many times larger a term's standard errors are than if it were unrelated to "
        "the other terms. An interaction inflates its own terms' factors, which does no harm."
    )
    return [Grid("Collinearity", frame, [footnote], {"VIF": 2, "SE factor": 2})]
