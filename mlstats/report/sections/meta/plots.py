"""Forest and funnel plots, and curves with their bands."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from mlstats.display import format_number
from mlstats.report.content import COLOURS, CONFIDENCE, PREDICTION, AnalysisView, Plot
from mlstats.report.figures import GREY
from mlstats.report.sections.fitted.bootstraps import interval_name
from mlstats.report.sections.fitted.curves import curve_range, draw_band

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BLUE, _ORANGE = COLOURS[:2]
MOST_NAMED = 100  # studies; beyond it they are ranked, without names
_LONGEST_NAME = 36
Line = tuple[float, str, str]  # a height, and the text to its left and right


@dataclass(frozen=True)
class Effect:
    """What the plots show. The pooled rows are None if moderators leave no single pooled value."""

    name: str
    studies: pd.DataFrame  # its rows of `study_effects` that have an estimate
    pooled: pd.Series | None
    predicted: pd.Series | None
    level: float

    def figures(self, row: pd.Series) -> str:
        """An estimate and its limits, to the places that the most precise study needs."""
        places = int(np.clip(1 - np.floor(np.log10(self.studies["std_error"].median())), 0, 8))
        return "{:z.{p}f} [{:z.{p}f}, {:z.{p}f}]".format(
            *row[["estimate", "lower", "upper"]], p=places
        ).replace("-", "−")

    def _draw_studies(self, axes: "Axes") -> list[Line]:
        rows = self.studies
        y = -np.arange(len(self.studies), dtype=float)
        area = 8 + 50 * (rows["std_error"].min() / rows["std_error"]) ** 2
        axes.hlines(y, rows["lower"], rows["upper"], _BLUE, lw=1.2)
        axes.scatter(rows["estimate"], y, area, _BLUE, marker="s", label="Study's own estimate", zorder=3)
        modelled = rows["fitted"].notna().any()
        if not np.allclose(rows["shrunken"], rows["fitted"], rtol=1e-6, atol=0, equal_nan=True):
            axes.hlines(y - 0.3, rows["shrunken_lower"], rows["shrunken_upper"], _ORANGE, lw=0.8)
            axes.scatter(
                rows["shrunken"], y - 0.3, 14, "white", edgecolors=_ORANGE, label="Shrunken", zorder=3
            )
        if self.pooled is None and modelled:
            axes.scatter(rows["fitted"], y, 70, "black", marker="|", label="Fitted", zorder=4)
        return [
            (-i, shortened(row["study"]), self.figures(row)) for i, (_, row) in enumerate(rows.iterrows())
        ]

    def _draw_ranked(self, axes: "Axes") -> list[Line]:
        rows = self.studies.sort_values("estimate")
        y = -np.arange(len(self.studies))
        axes.hlines(y, rows["lower"], rows["upper"], _BLUE, lw=0.3)
        axes.plot(rows["estimate"], y, color="black", lw=1, label=f"{len(rows):,} studies, ranked")
        return []

    def draw_forest(self, figure: "Figure") -> None:
        """A line for each study, and a diamond for the pooled effect."""
        axes = figure.subplots()
        count = len(self.studies)
        axes.axvline(0, color=GREY, lw=0.8)
        draw, step = (self._draw_studies, 1.0) if count <= MOST_NAMED else (self._draw_ranked, count / 20)
        lines = draw(axes) + self._draw_pooled(axes, 1 - count - 1.4 * step, step)
        places, names, figures = zip(*lines, strict=True) if lines else ((), (), ())
        axes.set(xlabel=self.name, ylim=(min([1 - count, *places]) - 0.8 * step, 0.7 * step))
        for side, labels in ((axes, names), (axes.secondary_yaxis("right"), figures)):
            side.set_yticks(places, labels)
            side.tick_params(axis="y", length=0, labelsize=9)
            side.spines[["left", "right"]].set_visible(False)
        figure.legend(loc="outside upper center", ncols=3, fontsize=9)

    def _draw_pooled(self, axes: "Axes", at: float, step: float) -> list[Line]:
        if self.pooled is None:
            return []
        corners = self.pooled[["lower", "estimate", "upper", "estimate"]]
        axes.fill(corners, at + step * np.array([0, 0.3, 0, -0.3]), color="black")
        lines = [(at, "Pooled", self.figures(self.pooled))]
        if self.predicted is not None:
            axes.plot(self.predicted[["lower", "upper"]], [at - step] * 2, "|--", color="black", lw=1)
            lines.append((at - step, "A new study", self.figures(self.predicted).partition(" ")[2]))
        return lines

    def draw_funnel(self, figure: "Figure") -> None:
        """Estimates against their standard errors, with the limits of sampling error alone."""
        axes = figure.subplots()
        rows = self.studies
        centre = 0.0 if self.pooled is None else self.pooled["estimate"]
        base = 1.08 * rows["std_error"].max()
        reach = special.ndtri(0.5 + self.level / 2) * base
        limits = f"{100 * self.level:g}% limits of sampling error alone"
        axes.fill(
            [centre - reach, centre, centre + reach], [base, 0, base], color=_BLUE, alpha=0.12, label=limits
        )
        axes.axvline(centre, color=GREY, lw=1, ls="--")
        x = rows["estimate"] - (rows["fitted"] if self.pooled is None else 0)
        axes.scatter(x, rows["std_error"], 26, _BLUE, label="Study", zorder=3)
        title = self.name + (", less its fitted value" if self.pooled is None else "")
        axes.set(xlabel=title, ylabel="Standard error", ylim=(base, 0))
        figure.legend(loc="outside upper center", ncols=2, fontsize=9)

    def plots(self) -> list[Plot]:
        """The forest plot, and a funnel if there are three studies."""
        rows = self.studies
        count = len(self.studies)
        low, high = (rows.loc[at] for at in (rows["estimate"].idxmin(), rows["estimate"].idxmax()))
        alt = (
            f"Forest plot of {count:,} studies, from {format_number(low['estimate'])} ({low['study']}) to "
            f"{format_number(high['estimate'])} ({high['study']})."
        ) + ("" if self.pooled is None else f" Pooled: {self.figures(self.pooled)}.")
        height = 1.7 + 0.3 * count if count <= MOST_NAMED else 8.0
        title = f"{self.name} in each study, with {100 * self.level:g}% intervals"
        outside = (rows["lower"] > rows["fitted"]) | (rows["upper"] < rows["fitted"])
        funnel = (
            f"Funnel plot: {outside.sum():,} of {count:,} studies lie outside the limits of sampling error."
        )
        forest = Plot("forest", title, alt, self.draw_forest, (7.0, height))
        return [forest, Plot("funnel", f"Funnel plot: {self.name}", funnel, self.draw_funnel, (7.0, 3.6))][
            : 1 + (count > 2)
        ]


def shortened(name: str) -> str:
    """A study's name, cut to fit beside a plot."""
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def _draw_or_shade(axes: "Axes", band: pd.DataFrame, number: int, name: str) -> None:
    colour = COLOURS[number % len(COLOURS)]
    if number == 0 and band["label"].isna().any():
        axes.fill_between(band["x"], band["lower"], band["upper"], color=colour, alpha=0.18, lw=0, label=name)
    else:
        draw_band(axes, band, number, colour, name)


def _draw(
    rows: pd.DataFrame, points: pd.DataFrame, labels: tuple[str, str], level: str, figure: "Figure"
) -> None:
    axes = figure.subplots()
    line = rows[rows["interval"] == CONFIDENCE]
    marker = "o" if line["label"].notna().all() else "-"
    axes.plot(line["x"], line["estimate"], marker, color=COLOURS[0], lw=2, label="Pooled")
    for number, (interval, band) in enumerate(rows.groupby("interval", sort=False)):
        kind = {CONFIDENCE: "interval", PREDICTION: "for a new study"}.get(
            str(interval), f"{interval_name(str(interval))} bootstrap"
        )
        _draw_or_shade(axes, band, number, f"{level} {kind}")
    if len(points):
        area = 8 + 150 * (points["std_error"].min() / points["std_error"]) ** 2
        name = "Reported, by precision"
        x = points["x"].to_numpy()
        if marker == "o":  # spread each category's bubbles evenly to the left of its estimate
            x = x - 0.08 - 0.3 * (np.arange(len(x)) * 0.618 % 1)
        axes.scatter(x, points["estimate"], area, "none", edgecolors="#444444", lw=0.8, label=name)
    if marker == "-" and line["x"].max() - line["x"].min() > 5:  # such as years or pupils
        axes.locator_params(axis="x", integer=True)
    axes.set(xlabel=labels[0], ylabel=labels[1])
    figure.legend(loc="outside upper center", ncols=3, fontsize=9)


def curve_plots(view: AnalysisView, response: str) -> list[Plot]:
    """A plot for each stored curve; one that was not asked for is named after its column."""
    table = view.table("curves")
    points = view.table("curve_points")
    plots = []
    for name, rows in table.groupby("curve", sort=False) if len(table) else ():
        asked = view.settings["curves"].get(name)
        x = view.label(asked["x"] if asked else str(name))
        line = rows[rows["interval"] == CONFIDENCE]
        alt = f"{response} against {x}, {curve_range(line)}, with {view.percent} bands."
        own = points[points["curve"] == name] if len(points) else points
        title = str(name) if asked else f"{response} against {x}"
        if not asked and table["curve"].nunique() > 1:
            title += ", with the other moderators at their means or first categories"
        plots.append(
            Plot("curve", title, alt, partial(_draw, rows, own, (x, response), view.percent), (7.0, 4.4))
        )
    return plots
