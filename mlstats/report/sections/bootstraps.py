"""Blocks and wording for the tables that `bootstrap_tables` writes."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mlstats.errors import listing
from mlstats.report.content import COLOURS, AnalysisView, Block, Grid, Plot, headed
from mlstats.report.figures import Panel, panel_plot
from mlstats.report.sections.families import is_discrete

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CARPENTER = (
    "Carpenter, J. R., Goldstein, H. and Rasbash, J. (2003). A novel bootstrap procedure for assessing "
    "the relationship between class size and achievement. Applied Statistics, 52, 431-443."
)
WANG = (
    "Wang, X., Reiser, M., Wilcox, J. and Gray, S. A comparison of bootstrap methods for mixed model "
    "analysis of longitudinal data."
)
_SCHEMES = {
    "residual": "resampled the residuals of every level, centred and reflated to the fitted covariances "
    "(Carpenter et al. 2003)",
    "parametric": "drew normal effects and errors with the fitted covariances (Carpenter et al. 2003)",
    "conditional": "kept the shrunken random effects and drew normal errors (Wang et al.)",
    "cluster": "resampled {units} with replacement{strata}, counting one drawn twice as two (Wang et al.)",
    "randomised-cluster": "resampled {units} with replacement{strata}; shuffling the rows of each leaves the "
    "likelihood as it is, so this is the cluster bootstrap (Wang et al.)",
    "two-stage": "resampled {units} with replacement{strata}, and then, within each, the units or rows of "
    "the next level (Wang et al.)",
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


def units_name(level: str | None) -> str:
    """What readers call the units of a level; None is the top one."""
    return "rows" if level == "Residual" else f"{level or 'top-level'} units"


def scheme_text(scheme: Mapping[str, Any], discrete: bool = False) -> str:
    """What a replicate did, in the past tense."""
    return (_SCHEMES | _DISCRETE_SCHEMES if discrete else _SCHEMES)[scheme["method"]].format(
        units=units_name(scheme.get("level")),
        strata=f" within strata of {scheme['strata']}" if scheme.get("strata") else "",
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
        f"Each of {chosen['replicates']:,} bootstrap replicates {scheme_text(chosen, is_discrete(view))}, "
        f"and refitted the model (seed {view.seed})."
    )
    return [first, *interval_sentences(chosen["intervals"])]


def cited(methods: str) -> list[str]:
    """The references that a methods paragraph cites."""
    return [work for work in (CARPENTER, WANG) if f"({work.partition(',')[0]} et al." in methods]


def _bootstrap_intervals(view: AnalysisView) -> list[tuple[str, pd.DataFrame]]:
    if view.table("bootstrap").empty:
        return []
    groups = view.table("intervals").groupby("interval", sort=False)
    return [(str(interval), rows) for interval, rows in groups if interval != "profile"]


def first_intervals(view: AnalysisView) -> dict[Any, tuple[Any, Any]]:
    """Each term's limits, by the first kind of bootstrap interval."""
    return {
        row.term: (row.lower, row.upper)
        for _, rows in _bootstrap_intervals(view)[:1]
        for row in rows.itertuples()
    }


def interval_footnotes(table: pd.DataFrame) -> list[str]:
    """Why intervals are missing, or need care."""
    return [
        f"{opening} {listing(rows['term'], most=10)}: {text}."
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


def _draw_distribution(values: pd.Series, estimate: float, limits: tuple[float, float], axes: "Axes") -> None:
    low, high = values.min(), values.max()
    bins = int(np.clip(len(values) ** 0.5, 5, 40)) if high - low > 1e-12 * abs(high) else 1
    axes.stairs(*np.histogram(values, bins), fill=True, color=COLOURS[5])
    axes.axvline(estimate, color=COLOURS[6], lw=1.5)
    for limit in filter(pd.notna, limits):
        axes.axvline(limit, color=COLOURS[1], ls="--", lw=1.2)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


def _distribution_plot(view: AnalysisView, interval: str) -> list[Plot]:
    estimates, limits = view.table("bootstrap").set_index("term")["estimate"], first_intervals(view)
    drawn = view.table("replicates").dropna(subset="value").groupby("term", sort=False)["value"]
    panels: list[Panel] = [
        (str(term), partial(_draw_distribution, values, estimates[term], limits[term]))
        for term, values in drawn
        if term in limits
    ]
    skews = drawn.skew().loc[[term for term, _ in panels]].dropna()
    alt = "Histograms of the bootstrap replicates of each term."
    if len(skews):
        alt += f" The most skewed is {skews.abs().idxmax()}, with skewness {skews[skews.abs().idxmax()]:.1f}."
    title = (
        f"Bootstrap distributions, with the estimates (solid) and {interval_name(interval)} limits (dashed)"
    )
    return [panel_plot(title, alt, panels, height=1.45)] if panels else []


def bootstrap_blocks(view: AnalysisView) -> list[Block]:
    """A table for each kind of interval, and the distributions of the replicates."""
    summary, kinds, blocks = view.table("bootstrap"), _bootstrap_intervals(view), list[Block]()
    if not kinds:
        return blocks
    first, percent = summary.iloc[0], f"{100 * view.settings['level']:g}%"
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
            Grid(title, frame, [counts, *_simulation_error(table), *interval_footnotes(table)], headline=True)
        )
    return [*blocks, *_distribution_plot(view, kinds[0][0])]
