"""Plots of the outcome against a treatment or moderator, with its bands."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from mlstats.display import format_number
from tasks.kinds.meta_analysis.curves import CONFIDENCE, PREDICTION
from tasks.kinds.meta_analysis.wording import percent
from tasks.report.bootstraps import interval_name
from tasks.report.content import COLOURS, AnalysisView, Plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _draw_band(axes: "Axes", band: pd.DataFrame, number: int, name: str) -> None:
    colour, style = COLOURS[number % len(COLOURS)], ("--", ":", "-.")[number % 3]
    if band["label"].notna().all():
        axes.vlines(band["x"] + 0.06 * number, band["lower"], band["upper"], colour, label=name)
        axes.set_xticks(band["x"], band["label"])
        axes.set_xlim(-0.5, len(band) - 0.5)
    elif number == 0:
        axes.fill_between(band["x"], band["lower"], band["upper"], color=colour, alpha=0.18, lw=0, label=name)
    else:
        axes.plot(band["x"], band["lower"], style, color=colour, label=name)
        axes.plot(band["x"], band["upper"], style, color=colour)


def _draw(
    rows: pd.DataFrame, points: pd.DataFrame, labels: tuple[str, str], level: str, figure: "Figure"
) -> None:
    axes, line = figure.subplots(), rows[rows["interval"] == CONFIDENCE]
    marker = "o" if line["label"].notna().all() else "-"
    axes.plot(line["x"], line["estimate"], marker, color=COLOURS[0], lw=2, label="Pooled")
    for number, (interval, band) in enumerate(rows.groupby("interval", sort=False)):
        kind = {CONFIDENCE: "interval", PREDICTION: "for a new study"}.get(
            str(interval), f"{interval_name(str(interval))} bootstrap"
        )
        _draw_band(axes, band, number, f"{level} {kind}")
    if len(points):
        area = 8 + 150 * (points["std_error"].min() / points["std_error"]) ** 2
        name = "Reported, by precision"
        axes.scatter(points["x"], points["estimate"], area, "none", edgecolors="#444444", lw=0.8, label=name)
    if marker == "-" and line["x"].max() - line["x"].min() > 5:  # such as years or pupils
        axes.locator_params(axis="x", integer=True)
    axes.set(xlabel=labels[0], ylabel=labels[1])
    figure.legend(loc="outside upper center", ncols=3, fontsize=9)


def curve_plots(view: AnalysisView, response: str) -> list[Plot]:
    """A plot for each stored curve; one that was not asked for is named after its column."""
    table, points, plots = view.table("curves"), view.table("curve_points"), []
    for name, rows in table.groupby("curve", sort=False) if len(table) else ():
        asked = view.settings["curves"].get(name)
        x, line = view.label(asked["x"] if asked else str(name)), rows[rows["interval"] == CONFIDENCE]
        first, last = (
            f"{format_number(row['estimate'])} at "
            f"{format(row['x'], 'g') if pd.isna(row['label']) else row['label']}"
            for row in (line.iloc[0], line.iloc[-1])
        )
        alt = f"{response} against {x}, from {first} to {last}, with {percent(view)} bands."
        own = points[points["curve"] == name] if len(points) else points
        title = str(name) if asked else f"{response} against {x}"
        plots.append(Plot(title, alt, partial(_draw, rows, own, (x, response), percent(view)), (7.0, 4.4)))
    return plots
