"""Plots of survey tables."""

from collections.abc import Iterator
from functools import partial
from textwrap import shorten
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tasks.kinds.summary_table.wording import Wording
from tasks.report.content import COLOURS, Plot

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
        f"{rows['estimate'].iloc[low]:.4g} "
        f"({labels[low]}) to {rows['estimate'].iloc[high]:.4g} ({labels[high]})."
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
