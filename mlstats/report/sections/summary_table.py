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
from mlstats.report.findings.surveys import leading_rows, table_findings, test_findings
from mlstats.report.survey.designs import design_methods
from mlstats.report.survey.details import item_grids
from mlstats.report.survey.published import outcomes_across, published
from mlstats.report.survey.wording import Wording, subset_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CELLS = 100
_SORTED_FROM = 20  # a long list of groups, such as countries, is ranked


def _draw_cells(rows: pd.DataFrame, labels: list[str], axis: str, figure: "Figure") -> None:
    axes = figure.subplots()
    places = np.arange(len(rows))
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
    name = rows["statistic"].iloc[0]
    labels = [wording.cell(row) for _, row in rows.iterrows()]
    axis = wording.measure(name)
    low = rows["estimate"].argmin()
    high = rows["estimate"].argmax()
    alt = (
        f"{axis} in {len(rows)} groups, with {wording.percent} intervals, from "
        f"{rows['estimate'].iloc[low]:.4g} ({labels[low]}) to {rows['estimate'].iloc[high]:.4g} "
        f"({labels[high]})."
    )
    draw = partial(_draw_cells, rows, labels, axis)
    yield Plot(
        "estimates", f"{title}, with {wording.percent} intervals", alt, draw, (7.0, 0.9 + 0.22 * len(rows))
    )


def _draw_errors(design: pd.Series, model: pd.Series, figure: "Figure") -> None:
    axes = figure.subplots()
    most = 1.08 * max(design.max(), model.max())
    axes.plot([0, most], [0, most], "--", color="grey", lw=1, label="Equal")
    axes.plot(
        design, model, "o", color=COLOURS[0], ms=4, alpha=0.7, label="A cell", rasterized=len(model) > 2_000
    )
    axes.set(xlabel="SE from the design", ylabel="SE under the model", xlim=(0, most), ylim=(0, most))
    axes.legend()


def error_plots(wording: Wording) -> Iterator[Plot]:
    """The two standard errors of the plain mean, in every cell that has both."""
    rows = wording.of_sort(wording.rows, "estimate").dropna(subset="std_error")
    keys = [*wording.by, "item", "response"]
    modelled = rows[rows["term"] == "plain mean"].drop_duplicates(keys)
    both = rows[rows["statistic"] == "mean"].merge(modelled, on=keys, suffixes=("", " modelled"))
    if len(both) >= 3:
        design, model = both["std_error"], both["std_error modelled"]
        alt = (
            f"Standard errors of the mean in {len(both):,} cells. That of the variance-component model is "
            f"typically {(model / design).median():.2f} times that from the design."
        )
        yield Plot(
            "errors",
            "Standard errors of the mean, found in two ways",
            alt,
            partial(_draw_errors, design, model),
            (5.0, 4.0),
        )


_UNFOLDED_ITEMS = 1  # when there are many tables
_FEW_TABLES = 6
_FEW_ROWS = 120
_TERMINAL_ROWS = 16
_TERMINAL_LEAGUE = 40
_MOST_PUBLISHED_ITEMS = 12  # unless a layout is given


def _counts(wording: Wording) -> str:
    rows = wording.rows
    items = rows["item"].nunique()
    withheld = int((rows["flag"] == "too_few").sum())
    return (
        f"{len(rows):,} estimate{'s' * (len(rows) != 1)}"
        + (f" for {items:,} item{'s' * (items > 1)}" if items else "")
        + subset_words(wording.view)
        + (f"; {withheld:,} withheld." if withheld else ".")
    )


_METHODS = {
    "logistic(": "Logistic regressions maximise the weighted likelihood.",
    "quantile_regression(": "Quantile regressions minimise the weighted check loss, in every replicate.",
    "rao_scott(": "Association is tested by Pearson's statistic with the second-order Rao-Scott correction.",
    "wald(": "Wald tests use the design's covariance matrix, and are referred to F.",
}


def _linking_errors(wording: Wording) -> str:
    """Those that were given, or were built in."""
    used = wording.rows["linking_error"]
    if used.notna().any():
        return ", ".join(f"{error:.5g}" for error in used[used > 0].unique()[:12]) or "0"
    trend = wording.view.settings["trend"]
    given = trend["linking_error"] if isinstance(trend, dict) else None
    if isinstance(given, dict):
        return ", ".join(f"{name} {error}" for name, error in given.items())
    return "none was known" if given is None else f"{given:g}"


def _methods(wording: Wording) -> str:
    settings = wording.view.settings
    names = set(wording.rows["statistic"])
    rules = {
        "satterthwaite": "Satterthwaite's degrees of freedom",
        "johnson-rust": "the degrees of freedom of Johnson and Rust (1992)",
        "design": "the design's degrees of freedom",
    }
    rule = wording.design["df_rule"]
    sentences = [
        design_methods(wording.design),
        f"Intervals and tests use {f't with {rules[rule]}' if rule in rules else 'the normal distribution'}.",
    ]
    if any(wording.statistic(name).startswith(("Percentile", "Median")) for name in names):
        sentences.append("A percentile is the first score whose cumulative share of the weight reaches it.")
        if wording.design["method"] == "taylor" or settings["design"].get("percentiles") == "woodruff":
            sentences.append("Its standard error follows Woodruff (1952).")
    if any(name.startswith("components") for name in names):
        sentences.append(
            "The variance-component model of Longford (1992) was fitted to each cell by maximum likelihood, "
            "with weights normalised to the cell's size. Its model mean gives less weight to large clusters; "
            "the plain mean is the usual one, with its standard error under the model."
        )
    sentences += [text for start, text in _METHODS.items() if any(name.startswith(start) for name in names)]
    if any(name.startswith("quantile_groups") for name in wording.by):
        again = "" if wording.design["method"] == "taylor" else ", and again in each replicate"
        sentences.append(
            f"Groups of an index are cut at its weighted percentiles within each country{again}."
        )
    if settings["differences"]:
        sentences.append("Differences within a sample allow for the covariance of the two estimates.")
    if settings["average"]:
        sentences.append("The average counts each country once, and treats their samples as independent.")
    if settings["trend"]:
        sentences.append(
            "A trend's variance adds those of both cycles and the squared linking error "
            f"({_linking_errors(wording)})."
        )
    if settings["adjust"]:
        sentences.append(
            "The tests of each statistic in a table are adjusted together, following Benjamini and "
            "Hochberg (1995)."
        )
    return " ".join(sentences)


def _fits_terminal(grid: Grid) -> bool:
    if len(grid.frame) > (_TERMINAL_LEAGUE if grid.stub else _TERMINAL_ROWS):
        return False
    cells = cells_of(grid)
    columns = zip(cells.full_headings, *([cell.text for cell in row] for row in cells.rows), strict=True)
    return sum(max(map(len, column)) + 2 for column in columns) <= 82


def _titles(wording: Wording, item: object) -> tuple[str, str]:
    """A table's subject, and its title."""
    subject = wording.outcome or wording.units.capitalize()
    if isinstance(item, str):
        subject = wording.view.label(item) + f", with {subject}" * bool(wording.outcome_name)
    groups = " and ".join(
        wording.column(name) for name in wording.by if name != "outcome" or not wording.outcomes
    )
    return subject, f"{subject}, by {groups}" if groups else subject


def _with_headline(blocks: list[Block], grids: list[Grid]) -> list[Block]:
    """Mark for the terminal the first of some grids that fits it."""
    chosen = next(filter(_fits_terminal, grids), None)
    return [replace(chosen, headline=True) if chosen and block is chosen else block for block in blocks]


def _outcome_blocks(wording: Wording) -> Iterator[Block]:
    """The tables of each item; all but the first are folded if there are many."""
    items = list(wording.rows.groupby("item", sort=False, dropna=False))
    for number, (item, rows) in enumerate(items):
        subject, title = _titles(wording, item)
        grids = list(item_grids(wording, rows, title))
        main = (
            list(published(wording, rows, title))
            if wording.layout or len(items) <= _MOST_PUBLISHED_ITEMS
            else []
        )
        if number >= _UNFOLDED_ITEMS and len(items) * len(grids) > _FEW_TABLES and not wording.layout:
            fold = subject if subject == item else f"{subject} ({item})"
            yield from (replace(grid, group=fold) for grid in [*main, *grids] if isinstance(grid, Grid))
            continue
        blocks: list[Block]
        if main:
            tests = [grid for grid in grids if {"F", "Model mean"} & set(grid.frame.columns)]
            rest = [
                replace(grid, group=f"{subject}: counts, intervals and tests")
                for grid in grids
                if all(grid is not own for own in tests)
            ]
            blocks = [*main, *tests, *rest]
            first = [each for each in (main[0], *rest[:1]) if isinstance(each, Grid)]
        else:
            more = grids[1:]
            if len(more) > _FEW_TABLES or sum(len(grid.frame) for grid in more) > _FEW_ROWS:
                more = [replace(grid, group=f"{subject}: further tables") for grid in more]
            first = [
                grid if len(grid.frame) <= _FEW_ROWS else replace(grid, group=subject) for grid in grids[:1]
            ]
            blocks = [*first, *cell_plots(wording, rows, title), *more]
        yield from _with_headline(blocks, first if number == 0 else [])
    yield from error_plots(wording)


def section(view: AnalysisView) -> Section:
    """The outcomes side by side if there are several, and then the tables of each."""
    wording = Wording(view)
    if view.table("summary").empty:
        return Section(["No item has any response."], [], design_methods(wording.design))
    blocks: list[Block] = [Paragraph(_counts(wording), headline=True)]
    if len(wording.outcomes) > 1 and not view.settings["items"]:
        blocks += outcomes_across(wording, wording.rows, _titles(wording, None)[1])
    findings: list[str] = []
    for own in [Wording(view, name) for name in wording.outcomes] or [wording]:
        blocks += _outcome_blocks(own)
        findings += table_findings(own, own.rows[own.rows["item"].isin(own.rows["item"][:1])])
    findings += test_findings(wording)
    return Section(findings or [_counts(wording)], blocks, _methods(wording))
