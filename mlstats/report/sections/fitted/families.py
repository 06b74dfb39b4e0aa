"""What a discrete response adds to a model's section: ratios, marginal effects and probabilities."""

from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mlstats.display import format_number
from mlstats.report.content import COLOURS, AnalysisView, Block, Grid, Paragraph, Plot, headed
from mlstats.report.figures import GREY, Panel, panel_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LIMITS = {"estimate": "Estimate", "lower": "Lower", "upper": "Upper"}
_UNITS = {
    "typical": ("In a typical unit", COLOURS[0], "-"),
    "averaged": ("Averaged over units", COLOURS[1], "--"),
}
_MOST_PLOTTED = 40


def is_discrete(view: AnalysisView) -> bool:
    """Whether the analysis has a family other than the Gaussian."""
    return view.family != "gaussian"


def _outcome(view: AnalysisView) -> str:
    return "expected count" if view.link == "log" else "probability"


def family_facts(view: AnalysisView) -> list[Block]:
    """The family, and what its coefficients are of."""
    if not is_discrete(view):
        return []
    facts = view.table("families").iloc[0]
    name = facts["family"].replace("_", " ").capitalize()
    return [Paragraph(f"{name} response, {facts['link']} link. {facts['response']}.", headline=True)]


def family_methods(view: AnalysisView) -> str:
    """Sentences for the methods paragraph, each with a space before it."""
    if not is_discrete(view):
        return ""
    facts = view.table("families").iloc[0]
    text = f" The response has the {facts['family'].replace('_', ' ')} family, with a {facts['link']} link."
    if facts["approximation"]:
        text += f" Random effects were integrated out by {facts['approximation']}."
        if view.settings["quadrature"] == "auto" and "quadrature" in facts["approximation"]:
            text += " Points were added until the estimates stopped moving."
    if (view.table("estimates")["kind"] == "icc").any():
        text += " ICCs are on the latent scale."
    if len(view.table("marginal_effects")):
        text += (
            " Marginal effects are averaged over the rows and the random effects, with delta-method errors."
        )
    return text


def _draw_ratios(rows: pd.DataFrame, label: str, figure: "Figure") -> None:
    from matplotlib import ticker

    axes = figure.subplots()
    places = -np.arange(len(rows))
    axes.axvline(1, color=GREY, lw=0.8)
    axes.hlines(places, rows["lower"], rows["upper"], COLOURS[0])
    axes.plot(rows["estimate"], places, "o", color=COLOURS[0])
    axes.set(xscale="log", xlabel=label, ylim=(places[-1] - 0.6, 0.6))
    axes.set_yticks(places, [fill(term, 45) for term in rows["term"]], fontsize=9)
    low, high = axes.get_xlim()
    if high / low < 4:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6))
    else:
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 500 else (1,)))
    axes.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axes.xaxis.set_minor_locator(ticker.NullLocator())


def _ratio_blocks(view: AnalysisView) -> list[Block]:
    table = view.table("ratios")
    if table.empty:
        return []
    median = table["kind"].str.startswith("median")
    kind = table["kind"].iloc[0].removeprefix("median ")
    footnotes = [
        f"A ratio compares rows of the same unit. A median {kind} is between the higher and "
        "the lower of two units taken at random."
    ] * bool(median.any())
    frame = headed(table, term="Term", **_LIMITS, p_value="p")
    title = f"{kind.capitalize()}s, with {view.percent} intervals"
    blocks: list[Block] = [Grid(title, frame, footnotes, headline=True)]
    rows = table[~median & (table["lower"] > 0) & np.isfinite(table["upper"])][:_MOST_PLOTTED]
    if len(rows):
        rows = rows.assign(term=rows["term"].map(view.names.each(rows["term"])))
        ends = (rows.loc[rows["estimate"].idxmin()], rows.loc[rows["estimate"].idxmax()])
        low, high = (f"{row['estimate']:.3g} for {row['term']}" for row in ends)
        alt = f"{kind.capitalize()}s with their intervals, from {low} to {high}."
        draw = partial(_draw_ratios, rows, f"{kind.capitalize()} (log scale)")
        blocks.append(Plot("ratios", title, alt, draw, (7.0, 1.0 + 0.28 * len(rows))))
    return blocks


def _effect_blocks(view: AnalysisView) -> list[Block]:
    table = view.table("marginal_effects")
    if table.empty:
        return []
    names = {"term": "Term", "category": "Category"} if table["category"].notna().any() else {"term": "Term"}
    frame = headed(
        table, **names, estimate="Estimate", std_error="SE", lower="Lower", upper="Upper", p_value="p"
    )
    footnote = "A number's effect is a slope, and a category's is the change from the reference."
    title = f"Average marginal effects on the {_outcome(view)}, with {view.percent} intervals"
    return [Grid(title, frame, [footnote])]


def _proportional_odds_blocks(view: AnalysisView) -> list[Block]:
    table = view.table("proportional_odds")
    if table.empty:
        return []
    footnotes = ["Each is a likelihood-ratio test against a coefficient at every threshold."]
    footnotes += [f"{view.names.term(str(row.term))}: {row.note}." for row in table.itertuples() if row.note]
    frame = headed(table, term="Term", statistic="Statistic", df="df", p_value="p")
    return [Grid("Tests of proportional odds", frame, footnotes, {"Statistic": 2}, headline=True)]


def _draw_prediction(rows: pd.DataFrame, top: float, legend: bool, axes: "Axes") -> None:
    for number, (units, band) in enumerate(rows.groupby("units", sort=False)):
        name, colour, style = _UNITS[str(units)]
        if band["label"].notna().all():
            x = band["x"] + 0.12 * number
            axes.vlines(x, band["lower"], band["upper"], colour)
            axes.plot(x, band["estimate"], "os"[number], color=colour, label=name)
            axes.set_xticks(band["x"], band["label"])
            axes.set_xlim(-0.5, len(band) - 0.5)
        else:
            axes.fill_between(band["x"], band["lower"], band["upper"], color=colour, alpha=0.15, lw=0)
            axes.plot(band["x"], band["estimate"], style, color=colour, lw=2, label=name)
    axes.set_ylim(0, top)
    if legend and rows["units"].nunique() > 1:
        axes.figure.legend(loc="outside upper center", ncols=2, fontsize="small")


def prediction_plots(view: AnalysisView) -> list[Block]:
    """Each curve in a typical unit and averaged over units, with a panel for each category."""
    table = view.table("predictions")
    plots: list[Block] = []
    for name, rows in table.groupby("curve", sort=False) if len(table) else ():
        x = view.label(view.settings["curves"][name]["x"])
        panels: list[Panel] = []
        facts = []
        top = 1.05 * np.nan_to_num(rows[["estimate", "upper"]].to_numpy(float), posinf=0).max() or 1.0
        for category, own in rows.groupby(rows["category"].fillna(""), sort=False):
            panels.append((str(category), partial(_draw_prediction, own, top, not panels)))
            first, last = own.loc[own["units"] == "typical", "estimate"].iloc[[0, -1]]
            facts.append(
                f"{category}{': ' * bool(category)}from {format_number(first)} to {format_number(last)}"
            )
        alt = f"The {_outcome(view)} against {x}. In a typical unit, {'; '.join(facts)}."
        title = f"{name}: the {_outcome(view)}, with pointwise {view.percent} intervals"
        height = 3.6 if len(panels) == 1 else 2.4
        plots.append(panel_plot("curve", title, alt, panels, (x, _outcome(view).capitalize()), height))
    return plots


def family_blocks(view: AnalysisView) -> list[Block]:
    """Everything on the response's own scale."""
    if not is_discrete(view):
        return []
    return [
        *_ratio_blocks(view),
        *_effect_blocks(view),
        *_proportional_odds_blocks(view),
        *prediction_plots(view),
    ]
