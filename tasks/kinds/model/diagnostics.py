"""Caterpillar, QQ and zeta plots."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from mlstats.display import format_number
from tasks.report.bootstraps import interval_footnotes
from tasks.report.content import COLOURS, AnalysisView, Block, Grid, headed
from tasks.report.panels import GREY, Panel, panel_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_UNITS = 400  # in a caterpillar; more are thinned evenly by rank
_MOST_NAMED = 30


def _effect_name(view: AnalysisView, level: object, effect: object) -> str:
    if level == "Residual":
        return "Level-1 residuals"
    return f"{view.label(str(level))}: {'intercept' if effect == 'Intercept' else view.label(str(effect))}"


def _draw_caterpillar(rows: pd.DataFrame, z: float, named: bool, axes: "Axes") -> None:
    ranks = np.unique(np.linspace(0, len(rows) - 1, _MOST_UNITS).round().astype(int))
    estimate, margin = rows["estimate"].to_numpy()[ranks], z * rows["std_error"].to_numpy()[ranks]
    apart = np.abs(estimate) > margin
    for chosen, colour in ((~apart, COLOURS[5]), (apart, COLOURS[1])):  # one line each, broken by NaN
        ends = np.column_stack([estimate - margin, estimate + margin, np.full(len(ranks), np.nan)])[chosen]
        axes.plot(np.repeat(ranks[chosen] + 1, 3), ends.ravel(), color=colour, lw=min(1.5, 70 / len(ranks)))
    axes.plot(ranks + 1, estimate, "o" if len(ranks) <= 60 else "-", color=COLOURS[6], ms=2.5, lw=1.2)
    axes.axhline(0, color=GREY, lw=0.8)
    if named:
        axes.set_xticks(ranks + 1, [unit[:20] for unit in rows["unit"]], rotation=90)


def caterpillar_plots(view: AnalysisView) -> list[Block]:
    """Each level's shrunken effects in rank order; an effect without variance is left out."""
    table, level = view.table("effects"), view.settings["level"]
    if table.empty or not view.settings["diagnostics"]:
        return []
    groups = [
        (key, rows) for key, rows in table.groupby(["level", "effect"], sort=False) if rows["estimate"].any()
    ]
    z, panels, facts = special.ndtri(0.5 + level / 2), list[Panel](), []
    for key, rows in groups:
        name, apart = _effect_name(view, *key), (rows["estimate"].abs() > z * rows["std_error"]).sum()
        named = len(rows) <= _MOST_NAMED and len(groups) <= 2
        shown = name if len(rows) <= _MOST_UNITS else f"{name} ({_MOST_UNITS} of {len(rows):,} shown)"
        panels.append((shown, partial(_draw_caterpillar, rows.sort_values("estimate"), z, named)))
        low, high = map(format_number, (rows["estimate"].min(), rows["estimate"].max()))
        facts.append(
            f"{name} runs from {low} to {high}, and {apart:,} of {len(rows):,} intervals exclude zero."
        )
    title = f"Shrunken effects with {100 * level:g}% intervals; those that exclude zero are orange"
    labels = ("Units in rank order", "Effect")
    return (
        [panel_plot(title, " ".join(["Caterpillar plots.", *facts]), panels, labels, 2.5)] if panels else []
    )


def _draw_quantiles(rows: pd.DataFrame, axes: "Axes") -> None:
    """The band holds 95% of each order statistic, whose tail share follows a beta distribution."""
    count, x = int(rows["n"].iloc[0]), rows["theoretical"].to_numpy()
    ranks = rows["share"].to_numpy() * count + 0.5
    shares = special.betaincinv(ranks, count + 1 - ranks, np.array([[0.025], [0.975]]))
    normal = rows["distribution"].iloc[0] == "normal"
    band = special.ndtri(shares) if normal else special.chdtri(int(rows["df"].iloc[0]), 1 - shares)
    axes.fill_between(x, band[0], band[1], color="#dddddd", lw=0)
    axes.plot(x[[0, -1]], x[[0, -1]], color=GREY, lw=0.8)
    axes.plot(x, rows["observed"], "o", color=COLOURS[0], ms=2.5)


def quantile_plots(view: AnalysisView) -> list[Block]:
    """Normal QQ plots at each level, and the chi-square one of the lowest level's units."""
    table, panels, facts = view.table("quantiles"), list[Panel](), []
    if table.empty:
        return []
    for (level, effect, distribution), rows in table.groupby(["level", "effect", "distribution"], sort=False):
        name = _effect_name(view, level, effect)
        if distribution != "normal":
            name = (
                f"{view.label(str(level))}: Mahalanobis distances, against χ² on {int(rows['df'].iloc[0])} df"
            )
        far = rows.iloc[int(np.argmax((rows["observed"] - rows["theoretical"]).abs()))]
        facts.append(f"{name}: {far['observed']:.1f} where {far['theoretical']:.1f} is expected.")
        panels.append((name, partial(_draw_quantiles, rows)))
    alt = " ".join(["QQ plots. The largest departures are these.", *facts])
    title = "QQ plots of standardised residuals, with pointwise 95% bands for normal data"
    return [panel_plot(title, alt, panels, ("Expected quantile", "Observed quantile"), 2.2)]


def _draw_zeta(rows: pd.DataFrame, z: float, limits: pd.Series, axes: "Axes") -> None:
    axes.plot(rows["value"], rows["zeta"], color=COLOURS[0])
    for height in (-z, 0, z):
        axes.axhline(height, color=GREY, lw=0.5)
    for limit in limits.dropna():
        axes.axvline(limit, color=COLOURS[1], ls="--", lw=1.2)


def profile_blocks(view: AnalysisView) -> list[Block]:
    """The intervals and their zeta plots. A variance whose SD was profiled is plotted as that SD."""
    if not view.settings["profile"]:
        return []
    table, zeta, level = view.table("intervals"), view.table("zeta"), view.settings["level"]
    table = table[table["interval"] == "profile"]
    limits, z = table.set_index("term")[["lower", "upper"]], special.ndtri(0.5 + level / 2)
    panels: list[Panel] = [
        (str(term), partial(_draw_zeta, rows, z, limits.loc[term]))
        for term, rows in zeta.groupby("term", sort=False)
        if not (str(term).startswith("var(") and f"sd{str(term)[3:]}" in limits.index)
    ]
    title = f"{100 * level:g}% profile-likelihood intervals, by {view.settings['profile']['method'].upper()}"
    frame = headed(table, term="Term", estimate="Estimate", lower="Lower", upper="Upper")
    blocks: list[Block] = [Grid(title, frame, interval_footnotes(table), headline=True)]
    if panels:
        alt = f"Zeta against the value of each of {len(panels)} terms, with the limits of the table above."
        title = "Zeta plots, with the limits dashed; a straight line means that normal theory suits the term"
        blocks.append(panel_plot(title, alt, panels, ("", "ζ")))
    return blocks
