"""The report's section on survey tables, and its plots."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from textwrap import shorten
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mlstats.report.cells import cells_of
from mlstats.report.content import COLOURS, AnalysisView, Block, Grid, Paragraph, Plot, Section
from mlstats.report.sections.designs import design_methods, references_in, subset_words
from mlstats.report.sections.survey_grids import Wording, item_grids, places

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CELLS = 100
_SORTED_FROM = 20  # a long list of groups, such as countries, is ranked


def leading_rows(wording: Wording, rows: pd.DataFrame) -> pd.DataFrame:
    """The published estimates of the mean, or else of the first simple statistic."""
    rows = wording.of_sort(rows, "estimate")
    rows = rows[rows["term"].isna() & rows["std_error"].notna()]
    names = rows["statistic"].unique().tolist()
    return rows[rows["statistic"] == ("mean" if "mean" in names else names[0])] if names else rows


def _draw_cells(rows: pd.DataFrame, labels: list[str], axis: str, figure: "Figure") -> None:
    axes, places = figure.subplots(), np.arange(len(rows))
    axes.hlines(places, rows["lower"], rows["upper"], COLOURS[0], lw=1.5)
    axes.plot(rows["estimate"], places, "o", color=COLOURS[0], ms=5)
    axes.set_yticks(places, [shorten(label, 55, placeholder="…") for label in labels])
    axes.set(xlabel=axis, ylim=(len(rows) - 0.4, -0.6))


def cell_plots(wording: Wording, rows: pd.DataFrame, title: str) -> Iterator[Plot]:
    """Each cell's leading estimate with its interval, if there are not too many."""
    rows = leading_rows(wording, rows)
    if not 2 <= len(rows) <= _MOST_CELLS:
        return
    if len(rows) >= _SORTED_FROM and len(wording.by) == 1 and rows["response"].isna().all():
        rows = rows.sort_values("estimate", ascending=False)
    name, labels = rows["statistic"].iloc[0], [wording.cell(row) for _, row in rows.iterrows()]
    axis = wording.measure(name)
    low, high = rows["estimate"].argmin(), rows["estimate"].argmax()
    alt = (
        f"{axis} in {len(rows)} groups, with {wording.percent} intervals, from "
        f"{rows['estimate'].iloc[low]:.4g} ({labels[low]}) to {rows['estimate'].iloc[high]:.4g} "
        f"({labels[high]})."
    )
    draw = partial(_draw_cells, rows, labels, axis)
    yield Plot(f"{title}, with {wording.percent} intervals", alt, draw, (7.0, 0.9 + 0.22 * len(rows)))


def _draw_errors(design: pd.Series, model: pd.Series, figure: "Figure") -> None:
    axes, most = figure.subplots(), 1.08 * max(design.max(), model.max())
    axes.plot([0, most], [0, most], "--", color="grey", lw=1, label="Equal")
    axes.plot(
        design, model, "o", color=COLOURS[0], ms=4, alpha=0.7, label="A cell", rasterized=len(model) > 2_000
    )
    axes.set(xlabel="SE from the design", ylabel="SE under the model", xlim=(0, most), ylim=(0, most))
    axes.legend()


def error_plots(wording: Wording) -> Iterator[Plot]:
    """The two standard errors of the plain mean, in every cell that has both."""
    rows, keys = (
        wording.of_sort(wording.rows, "estimate").dropna(subset="std_error"),
        [*wording.by, "item", "response"],
    )
    modelled = rows[rows["term"] == "plain mean"].drop_duplicates(keys)
    both = rows[rows["statistic"] == "mean"].merge(modelled, on=keys, suffixes=("", " modelled"))
    if len(both) >= 3:
        design, model = both["std_error"], both["std_error modelled"]
        alt = (
            f"Standard errors of the mean in {len(both):,} cells. That of the variance-component model is "
            f"typically {(model / design).median():.2f} times that from the design."
        )
        yield Plot(
            "Standard errors of the mean, found in two ways",
            alt,
            partial(_draw_errors, design, model),
            (5.0, 4.0),
        )


_UNFOLDED_ITEMS = 1  # when there are many tables
_FEW_TABLES = 6
_FEW_ROWS = 120
_TERMINAL_ROWS = 16


def _figure(wording: Wording, row: pd.Series) -> str:
    decimals = places([row["std_error"]])
    return f"{row['estimate']:.{decimals}f} (SE {row['std_error']:.{decimals}f})"


def _findings(wording: Wording, first: pd.DataFrame) -> Iterator[str]:
    rows, leading = wording.rows, leading_rows(wording, first)
    if len(leading):
        name, item = leading["statistic"].iloc[0], leading["item"].iloc[0]
        what = wording.measure(name)
        what += "" if pd.isna(item) else f", by “{wording.view.label(item)}”"
        low, high = (leading.iloc[at] for at in (leading["estimate"].argmin(), leading["estimate"].argmax()))
        if low["estimate"] == high["estimate"]:
            yield f"{what}: {_figure(wording, low)}."
        else:
            yield (
                f"{what}: from {_figure(wording, low)} for {wording.cell(low)} to {_figure(wording, high)} "
                f"for {wording.cell(high)}."
            )
    adjusted, size = wording.view.settings["adjust"], 1 - wording.view.settings["level"]
    for sort in ("difference", "trend"):
        if len(p := wording.of_sort(rows, sort)["p_adjusted" if adjusted else "p_value"].dropna()):
            yield (
                f"Significant at the {100 * size:g}% level{' after adjustment' if adjusted else ''}: "
                f"{(p < size).sum():,} of {len(p):,} {sort}{'s' * (len(p) > 1)}."
            )


def _counts(wording: Wording) -> str:
    rows = wording.rows
    items, withheld = rows["item"].nunique(), int((rows["flag"] == "too_few").sum())
    return (
        f"{len(rows):,} estimate{'s' * (len(rows) != 1)}"
        + (f" for {items:,} item{'s' * (items > 1)}" if items else "")
        + subset_words(wording.view)
        + (f"; {withheld:,} withheld." if withheld else ".")
    )


def _methods(wording: Wording) -> str:
    settings, names = wording.view.settings, set(wording.rows["statistic"])
    rules = {
        "satterthwaite": "Satterthwaite's degrees of freedom",
        "johnson-rust": "the degrees of freedom of Johnson and Rust (1992)",
        "design": "the design's degrees of freedom",
    }
    sentences = [
        design_methods(wording.design),
        f"Intervals and tests use t with {rules[wording.design['df_rule']]}.",
    ]
    if any(wording.statistic(name).startswith(("Percentile", "Median")) for name in names):
        sentences.append("A percentile is the first score whose cumulative share of the weight reaches it.")
        if wording.design["method"] == "taylor":
            sentences.append("Its standard error follows Woodruff (1952).")
    if any(name.startswith("components") for name in names):
        sentences.append(
            "The variance-component model of Longford (1992) was fitted to each cell by maximum likelihood, "
            "with weights normalised to the cell's size. Its model mean gives less weight to large clusters; "
            "the plain mean is the usual one, with its standard error under the model."
        )
    if settings["differences"]:
        sentences.append("Differences within a sample allow for the covariance of the two estimates.")
    if settings["average"]:
        sentences.append("The average counts each country once, and treats their samples as independent.")
    if trend := settings["trend"]:
        given = trend["linking_error"]
        errors = (
            ", ".join(f"{name} {error:g}" for name, error in given.items())
            if isinstance(given, dict)
            else f"{given:g}"
        )
        sentences.append(
            f"A trend's variance adds those of both cycles and the squared linking error ({errors})."
        )
    if settings["adjust"]:
        sentences.append(
            "The tests of each statistic in a table are adjusted together, following Benjamini and "
            "Hochberg (1995)."
        )
    return " ".join(sentences)


def _fits_terminal(grid: Grid) -> bool:
    if len(grid.frame) > _TERMINAL_ROWS:
        return False
    cells = cells_of(grid)
    columns = zip(cells.headings, *([cell.text for cell in row] for row in cells.rows), strict=True)
    return sum(max(map(len, column)) + 2 for column in columns) <= 82


def section(view: AnalysisView) -> Section:
    """A table for each item; all but the first are folded if there are many."""
    wording = Wording(view)
    if view.table("summary").empty:
        return Section(["No item has any response."], [], design_methods(wording.design))
    groups = " and ".join(map(view.label, wording.by))
    items = list(wording.rows.groupby("item", sort=False, dropna=False))
    blocks: list[Block] = [Paragraph(_counts(wording), headline=True)]
    for number, (item, rows) in enumerate(items):
        subject = (wording.outcome or "Pupils") if pd.isna(item) else view.label(item)
        title = f"{subject}, by {groups}" if groups else subject
        grids = list(item_grids(wording, rows, title))
        if number >= _UNFOLDED_ITEMS and len(items) * len(grids) > _FEW_TABLES:
            fold = subject if subject == item else f"{subject} ({item})"
            blocks += [replace(grid, group=fold) for grid in grids]
        else:
            headline, more = number == 0 and _fits_terminal(grids[0]), grids[1:]
            if len(more) > _FEW_TABLES or sum(len(grid.frame) for grid in more) > _FEW_ROWS:
                more = [replace(grid, group=f"{subject}: further tables") for grid in more]
            main = grids[0] if len(grids[0].frame) <= _FEW_ROWS else replace(grids[0], group=subject)
            blocks += [replace(main, headline=headline), *cell_plots(wording, rows, title), *more]
    methods = _methods(wording)
    findings = [*_findings(wording, items[0][1])] or [_counts(wording)]
    return Section(findings, [*blocks, *error_plots(wording)], methods, references_in(methods))
