"""Blocks and wording for the tables of a bootstrap."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mlstats.errors import listing
from mlstats.report.content import COLOURS, AnalysisView, Block, Grid, Plot, headed
from mlstats.report.figures import Panel, panel_plot
from mlstats.report.sections.fitted.families import is_discrete

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCHEMES = {
    "residual": "resampled the residuals of every level, centred and reflated to the fitted covariances "
    "(Carpenter et al. 2003)",
    "parametric": "drew normal effects and errors with the fitted covariances (Carpenter et al. 2003)",
    "conditional": "kept the shrunken random effects and drew normal errors (Wang et al.)",
    "cluster": "resampled {units} with replacement{strata}, counting one drawn twice as two (Wang et al.)",
    "randomised-cluster": "resampled {units} with replacement{strata}; shuffling the rows of each leaves the "
    "likelihood as it is, so this is the cluster bootstrap (Wang et al.)",
    "two-stage": "resampled {units} with replacement{strata}, and then, within each, the units or rows of "
    "the next level",
    "wild": "multiplied each top-level unit's departures from the fixed part by a draw from "
    "{multipliers}'s distribution",
}
_DISCRETE_SCHEMES = {
    "residual": "resampled the effects of each level above the first, centred and reflated to the fitted "
    "covariances (Carpenter et al. 2003), drew the response from its family",
    "parametric": "drew normal effects with the fitted covariances, then the response from its family",
    "conditional": "kept the shrunken random effects, drew the response from its family",
}
_INTERVALS = {
    "normal": "Normal intervals are centred on the estimate less its bootstrap bias.",
    "bca": "BCa intervals take their acceleration from a jackknife (Wang et al.).",
    "studentised": "Studentised intervals use each replicate's model-based standard errors, from the average "
    "information for the random part.",
}


def interval_name(interval: str) -> str:
    """What readers call a kind of interval."""
    return {"bc": "BC", "bca": "BCa"}.get(interval, interval)


def units_name(view: AnalysisView, level: str | None) -> str:
    """What readers call the units of a level; None is the top one."""
    return view.names.units(level) if level else "top-level units"


def scheme_text(view: AnalysisView, scheme: Mapping[str, Any]) -> str:
    """What a replicate did, in the past tense."""
    return (_SCHEMES | _DISCRETE_SCHEMES if is_discrete(view) else _SCHEMES)[scheme["method"]].format(
        units=units_name(view, scheme.get("level")),
        strata=f" within strata of {view.label(scheme['strata'])}" if scheme.get("strata") else "",
        multipliers=(scheme.get("multipliers") or "mammen").capitalize(),
    )


def interval_sentences(intervals: Sequence[str]) -> list[str]:
    """What needs saying about how the intervals were made."""
    return [text for interval, text in _INTERVALS.items() if interval in intervals]


def bootstrap_methods(view: AnalysisView) -> list[str]:
    """Sentences for the methods paragraph."""
    if not (chosen := view.settings.get("bootstrap")):
        return []
    first = (
        f"Each of {chosen['replicates']:,} bootstrap replicates {scheme_text(view, chosen)}, "
        f"and refitted the model (seed {view.seed})."
    )
    return [first, *interval_sentences(chosen["intervals"])]


def _bootstrap_intervals(view: AnalysisView) -> list[tuple[str, pd.DataFrame]]:
    if view.table("bootstrap").empty:
        return []
    groups = view.table("intervals").groupby("interval", sort=False)
    return [(str(interval), rows) for interval, rows in groups if interval != "profile"]


def interval_footnotes(view: AnalysisView, table: pd.DataFrame) -> list[str]:
    """Why intervals are missing, or need care."""
    return [
        f"{opening} {listing(map(view.names.term, rows['term']), most=10)}: {text}."
        for column, opening in (("reason", "No interval for"), ("caution", "Take care with"))
        for text, rows in table.groupby(column)
        if text
    ]


def _simulation_error(table: pd.DataFrame) -> list[str]:
    widths = (table["upper"] - table["lower"]).replace(0, np.nan)
    shares = pd.concat([table["lower_mcse"] / widths, table["upper_mcse"] / widths]).dropna()
    if shares.empty:
        return []
    return [
        f"An end's Monte Carlo error is typically {shares.median():.1%} of the width, and at most "
        f"{shares.max():.1%}."
    ]


def draw_distribution(values: pd.Series, estimate: float, limits: Sequence[float], axes: "Axes") -> None:
    """A histogram of replicates, with a solid line at the estimate and a dashed one at each limit."""
    low = values.min()
    high = values.max()
    bins = int(np.clip(len(values) ** 0.5, 5, 40)) if high - low > 1e-12 * abs(high) else 1
    axes.stairs(*np.histogram(values, bins), fill=True, color=COLOURS[5])
    axes.axvline(estimate, color=COLOURS[6], lw=1.5)
    for limit in filter(pd.notna, limits):
        axes.axvline(limit, color=COLOURS[1], ls="--", lw=1.2)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


def _distribution_plot(view: AnalysisView, interval: str) -> list[Plot]:
    estimates = view.table("bootstrap").set_index("term")["estimate"]
    limits = view.bootstrap_limits
    drawn = view.table("replicates").dropna(subset="value").groupby("term", sort=False)["value"]
    panels: list[Panel] = [
        (view.names.term(str(term)), partial(draw_distribution, values, estimates[term], limits[term]))
        for term, values in drawn
        if term in limits
    ]
    skews = drawn.skew().loc[lambda skews: skews.index.isin(list(limits))].dropna()
    alt = "Histograms of the bootstrap replicates of each term."
    if len(skews):
        most = skews.abs().idxmax()
        alt += f" The most skewed is {view.names.term(most)}, with skewness {skews[most]:.1f}."
    title = (
        f"Bootstrap distributions, with the estimates (solid) and {interval_name(interval)} limits (dashed)"
    )
    return [panel_plot("distribution", title, alt, panels, height=1.45)] if panels else []


def bootstrap_blocks(view: AnalysisView) -> list[Block]:
    """A table for each kind of interval, and the distributions of the replicates."""
    summary = view.table("bootstrap")
    kinds = _bootstrap_intervals(view)
    blocks = list[Block]()
    if not kinds:
        return blocks
    first = summary.iloc[0]
    percent = view.percent
    counts = (
        f"{first['replicates']:,} replicates: {first['failed']:,} failed, {first['singular']:,} on "
        "the boundary."
    )
    for interval, limits in kinds:
        table = limits.merge(summary[["term", "bias", "std_error"]], on="term")
        title = (
            f"{first['method'].capitalize()} bootstrap, with {percent} {interval_name(interval)} intervals"
        )
        frame = headed(
            table, term="Term", estimate="Estimate", bias="Bias", std_error="SE", lower="Lower", upper="Upper"
        )
        blocks.append(
            Grid(
                title,
                frame,
                [counts, *_simulation_error(table), *interval_footnotes(view, table)],
                headline=True,
            )
        )
    return [*blocks, *_distribution_plot(view, kinds[0][0])]
