"""Predicted curves, with their bands."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from mlstats.display import format_number
from mlstats.report.content import COLOURS, AnalysisView, Block, Plot
from mlstats.report.sections.fitted.bootstraps import interval_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_band(axes: "Axes", band: pd.DataFrame, number: int, colour: str, name: str) -> None:
    """One of a curve's bands, which `number` sets apart: a bar at each category, or else two lines."""
    if band["label"].notna().all():
        axes.vlines(band["x"] + 0.06 * number, band["lower"], band["upper"], colour, label=name)
        axes.set_xticks(band["x"], band["label"])
        axes.set_xlim(-0.5, len(band) - 0.5)
    else:
        style = ("--", ":", "-.")[number % 3]
        axes.plot(band["x"], band["lower"], style, color=colour, label=name)
        axes.plot(band["x"], band["upper"], style, color=colour)


def curve_range(rows: pd.DataFrame) -> str:
    """A curve's ends, as in "from 0.2 at 10 to 0.5 at 30"."""
    first, last = (
        f"{format_number(row['estimate'])} at "
        f"{format(row['x'], 'g') if pd.isna(row['label']) else row['label']}"
        for row in (rows.iloc[0], rows.iloc[-1])
    )
    return f"from {first} to {last}"


def _draw_curve(rows: pd.DataFrame, x_label: str, y_label: str, percent: str, figure: "Figure") -> None:
    axes = figure.subplots()
    categories = rows["label"].notna().all()
    for number, (interval, band) in enumerate(rows.groupby("interval", sort=False)):
        name = f"{percent} {interval_name(str(interval))}" + (" bootstrap" if number else "")
        if number == 0:
            axes.plot(
                band["x"],
                band["estimate"],
                "o" if categories else "-",
                color=COLOURS[0],
                lw=2,
                label="Estimate",
            )
        draw_band(axes, band, number, COLOURS[(number + 1) % len(COLOURS)], name)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.legend()


def curve_plots(view: AnalysisView, response: str) -> list[Block]:
    """Each curve with its pointwise bands, as in Figure 2 of Carpenter et al."""
    table = view.table("curves")
    plots = list[Block]()
    for name, curve in view.settings["curves"].items():
        rows = table[table["curve"] == name]
        x = view.label(curve["x"])
        alt = f"{response} predicted against {x}, {curve_range(rows)}, with pointwise {view.percent} limits."
        plots.append(Plot("curve", name, alt, partial(_draw_curve, rows, x, response, view.percent)))
    return plots
