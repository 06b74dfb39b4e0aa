"""A review's further analyses: subgroups, the cumulative result and publication bias."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from mlstats.display import format_number
from mlstats.meta.bias.regression import ENOUGH_STUDIES
from mlstats.report.content import COLOURS, AnalysisView, Block, Grid, Plot, headed
from mlstats.report.figures import GREY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ESTIMATE = {"estimate": "Estimate", "std_error": "SE", "lower": "Lower", "upper": "Upper"}
_CONTOURS = ((0.01, "#C8C8C8", "0.01 < p < 0.05"), (0.05, "#E6E6E6", "0.05 < p < 0.1"), (0.1, "white", ""))
_MOST_NAMED = 40  # steps of a cumulative plot


def subgroup_grids(view: AnalysisView) -> list[Block]:
    """A table for each column of subgroups."""
    table = view.table("subgroups")
    tests = view.table("tests")
    grids = list[Block]()
    for by, rows in table.groupby("by", sort=False) if len(table) else ():
        name = view.label(str(by))
        frame = headed(
            rows, subgroup=name, n_studies="Studies", n_effects="Effects", **_ESTIMATE, p_value="p"
        )
        test = tests[tests["hypothesis"] == f"Same effect at each {by}"].iloc[0]
        note = (
            f"That the means are the same: p {format_number(test['p_value'], 'p_value')}, by {test['test']}."
        )
        grids.append(
            Grid(f"Subgroups by {name}, with {view.percent} intervals", frame, [note], headline=True)
        )
    return grids


def _draw_cumulative(rows: pd.DataFrame, labels: tuple[str, str], figure: "Figure") -> None:
    axes = figure.subplots()
    steps = rows["n_studies"].to_numpy(float)
    axes.axvline(0, color=GREY, lw=0.8)
    axes.axvline(rows["estimate"].iloc[-1], color=COLOURS[1], lw=0.8, ls="--")
    if len(rows) <= _MOST_NAMED:
        axes.hlines(steps, rows["lower"], rows["upper"], COLOURS[0], lw=1.2)
        axes.plot(rows["estimate"], steps, "s", color=COLOURS[0], ms=4)
        axes.set_yticks(steps, "+ " + rows["study"].str[:36] + " (" + rows["value"] + ")", fontsize=9)
    else:
        axes.fill_betweenx(steps, rows["lower"], rows["upper"], color=COLOURS[0], alpha=0.18, lw=0)
        axes.plot(rows["estimate"], steps, color=COLOURS[0])
        shown = rows.iloc[np.linspace(0, len(rows) - 1, 12).round().astype(int)]
        axes.set_yticks(
            shown["n_studies"].to_numpy(float),
            [f"{value} ({count})" for value, count in zip(shown["value"], shown["n_studies"], strict=True)],
        )
        axes.set_ylabel(f"{labels[1]} (studies so far)")
    # The first few intervals can be so long that they would flatten the rest.
    later = rows.iloc[min(3, len(rows) - 1) :]
    lower = min(later["lower"].min(), rows["estimate"].min(), 0)
    upper = max(later["upper"].max(), rows["estimate"].max(), 0)
    margin = 0.15 * (upper - lower)
    axes.set(xlabel=labels[0], xlim=(lower - margin, upper + margin), ylim=(steps[-1] + 0.7, steps[0] - 0.7))


def cumulative_blocks(view: AnalysisView, terms: dict[str, str]) -> list[Block]:
    """A plot and its table for each term, which `terms` names."""
    table = view.table("cumulative")
    blocks = list[Block]()
    for term, name in terms.items() if len(table) else ():
        rows = table[table["term"] == term].dropna(subset=["estimate", "lower"])
        if rows.empty:
            continue
        by = view.label(view.settings["cumulative"]["by"])
        title = f"{name} as studies are added by {by}, with {view.percent} intervals"
        first, last = (format_number(value) for value in rows["estimate"].iloc[[0, -1]])
        alt = f"Cumulative plot: the pooled estimate moves from {first} to {last} as the studies are added."
        height = 1.0 + 0.22 * len(rows) if len(rows) <= _MOST_NAMED else 5.0
        frame = headed(rows, study="Study added", value=by, **_ESTIMATE)
        blocks.append(
            Plot("cumulative", title, alt, partial(_draw_cumulative, rows, (name, by)), (7.0, height))
        )
        blocks.append(
            Grid(f"Cumulative estimates: {view.names.term(term)}", frame, group="Cumulative estimates")
        )
    return blocks


def _draw_contours(
    rows: pd.DataFrame, filled: pd.DataFrame, pooled: float, name: str, figure: "Figure"
) -> None:
    axes = figure.subplots()
    base = 1.08 * rows["std_error"].max()
    for p_value, colour, label in _CONTOURS:
        reach = -special.ndtri(p_value / 2) * base
        axes.fill([-reach, 0, reach], [base, 0, base], color=colour, lw=0, label=label or None)
    axes.axvline(pooled, color=COLOURS[1], lw=1, ls="--", label="Pooled")
    area = 24 if len(rows) < 100 else 10
    axes.scatter(
        rows["estimate"], rows["std_error"], area, COLOURS[0], lw=0, alpha=0.8, label="Effect", zorder=3
    )
    if len(filled):
        axes.scatter(
            filled["estimate"],
            filled["std_error"],
            area,
            "white",
            edgecolors="black",
            lw=0.7,
            label="Filled in",
            zorder=3,
        )
    axes.set(xlabel=name, ylabel="Standard error", ylim=(base, 0))
    figure.legend(loc="outside upper center", ncols=5, fontsize=9)


def bias_blocks(view: AnalysisView, name: str) -> list[Block]:
    """The methods side by side, and the contour-enhanced funnel plot."""
    table, rows = view.table("publication_bias"), view.table("effect_rows")
    if table.empty:
        return []
    studies = rows["study"].nunique()
    notes = [f"{row['method']}: {row['detail'].rstrip('.')}." for _, row in table.iterrows() if row["detail"]]
    notes.append(
        "p tests that there is no asymmetry, or no selection. Read the rows as a sensitivity analysis."
    )
    if studies < ENOUGH_STUDIES:
        notes.insert(0, f"With only {studies} studies, none of these methods means much.")
    frame = headed(table, method="Method", **_ESTIMATE, bias_p_value="p")
    significant = ((rows["estimate"] / rows["std_error"]).abs() > special.ndtri(0.975)).sum()
    alt = f"Contour-enhanced funnel plot: {significant:,} of {len(rows):,} effects have p below 0.05."
    draw = partial(_draw_contours, rows, view.table("filled_studies"), table["estimate"].iloc[0], name)
    return [
        Grid(
            f"Publication bias: the mean effect by each method, with {view.percent} intervals",
            frame,
            notes,
            headline=True,
        ),
        Plot(
            "contours",
            "Contour-enhanced funnel plot: effects in the white centre have p above 0.1",
            alt,
            draw,
            (7.0, 4.0),
        ),
    ]
