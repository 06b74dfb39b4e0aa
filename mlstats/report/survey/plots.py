"""The usual figures of a survey report: a league, percentile bars, stacked levels, gaps and trend lines."""

import re
from collections.abc import Sequence
from functools import partial
from textwrap import shorten
from typing import TYPE_CHECKING

import numpy as np

from mlstats.report.content import COLOURS, Plot
from mlstats.report.figures import GREY, panel_plot
from mlstats.report.survey.sheet import Key, Sheet, Slot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LINES = 100
_MOST_TRENDS_TOGETHER = 7
_PANELS = 24


def _size(lines: Sequence[Key]) -> tuple[float, float]:
    return 7.0, 1.3 + 0.2 * len(lines)


def _axes(figure: "Figure", sheet: Sheet, lines: Sequence[Key], label: str) -> "Axes":
    """Axes with a row for each line, from the top, and averages in bold."""
    axes = figure.subplots()
    axes.set_yticks(
        range(len(lines)), [shorten(sheet.name(key), 45, placeholder="…") for key in lines], fontsize=9
    )
    axes.set(xlabel=label, ylim=(len(lines) - 0.4, -0.6), axisbelow=True)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x", color="#e4e4e4")
    for place, (key, text) in enumerate(zip(lines, axes.get_yticklabels(), strict=True)):
        text.set_fontweight("bold" if sheet.is_average(key) else "normal")
        if place and sheet.is_apart(key) > sheet.is_apart(lines[place - 1]):
            axes.axhline(place - 0.5, color=GREY, lw=0.7)
    return axes


def _range(sheet: Sheet, slot: Slot, lines: Sequence[Key]) -> str:
    values = sheet.values(slot, lines)
    low, high = int(np.nanargmin(values)), int(np.nanargmax(values))
    return (
        f"from {values[low]:.4g} ({sheet.name(lines[low])}) to {values[high]:.4g} ({sheet.name(lines[high])})"
    )


def _can_draw(sheet: Sheet, slot: Slot, lines: Sequence[Key], least: int = 2) -> bool:
    return len(lines) <= _MOST_LINES and np.isfinite(sheet.values(slot, lines)).sum() >= least


def _draw_league(sheet: Sheet, slot: Slot, lines: Sequence[Key], figure: "Figure") -> None:
    axes = _axes(figure, sheet, lines, sheet.wording.measure(slot.statistic))
    places = np.arange(len(lines))
    estimates = sheet.values(slot, lines)
    colours = [COLOURS[sheet.is_average(key)] for key in lines]
    axes.hlines(
        places, sheet.values(slot, lines, "lower"), sheet.values(slot, lines, "upper"), colours, lw=1.5
    )
    axes.scatter(estimates, places, 22, colours)
    for key, estimate in zip(lines, estimates, strict=True):
        if sheet.is_average(key) and len(key) == 1:
            axes.axvline(estimate, color=COLOURS[1], lw=0.7, ls="--")


def league_plot(sheet: Sheet, title: str, slot: Slot, lines: Sequence[Key]) -> list[Plot]:
    """Each line's estimate and interval."""
    if not _can_draw(sheet, slot, lines):
        return []
    percent = sheet.wording.percent
    alt = f"{sheet.wording.measure(slot.statistic)} with {percent} intervals, {_range(sheet, slot, lines)}."
    return [
        Plot(
            "league",
            f"{title}, with {percent} intervals",
            alt,
            partial(_draw_league, sheet, slot, lines),
            _size(lines),
        )
    ]


def _draw_percentiles(sheet: Sheet, slots: Sequence[Slot], lines: Sequence[Key], figure: "Figure") -> None:
    axes = _axes(figure, sheet, lines, sheet.wording.outcome)
    places = np.arange(len(lines))
    count = len(slots) // 2
    for depth in range(count):
        low, high = (sheet.values(slots[at], lines) for at in (depth, -1 - depth))
        pale = 0.75 * (count - 1 - depth) / count + 0.15
        colour = tuple(pale + (1 - pale) * part for part in (0.0, 0.447, 0.698))
        label = " to ".join(sheet.wording.heading(slots[at].statistic) for at in (depth, -1 - depth))
        axes.barh(places, high - low, 0.66, low, color=colour, label=label)
    if len(slots) % 2:
        label = sheet.wording.heading(slots[count].statistic)
        axes.plot(sheet.values(slots[count], lines), places, "|", color=COLOURS[4], ms=9, mew=2, label=label)
    if Slot("mean") in sheet.figures:
        low, high = (sheet.values(Slot("mean"), lines, part) for part in ("lower", "upper"))
        axes.barh(
            places, high - low, 0.66, low, color="black", label=f"Mean, {sheet.wording.percent} interval"
        )
    axes.use_sticky_edges = False
    figure.legend(loc="outside upper center", ncols=4, fontsize=9)


def percentile_plot(sheet: Sheet, title: str, lines: Sequence[Key]) -> list[Plot]:
    """Bars between percentiles, if there are at least two."""
    shares = {
        float(found[1] or 50): slot
        for slot in sheet.estimates
        if (found := re.fullmatch(r"p([\d.]+)|median", slot.statistic))
    }
    slots = [shares[share] for share in sorted(shares)]
    if len(slots) < 2 or not _can_draw(sheet, slots[0], lines, 1):
        return []
    alt = f"Bars between percentiles. The lowest runs {_range(sheet, slots[0], lines)}."
    return [
        Plot(
            "percentiles",
            f"{title}: the spread of scores",
            alt,
            partial(_draw_percentiles, sheet, slots, lines),
            _size(lines),
        )
    ]


def _draw_levels(sheet: Sheet, slots: Sequence[Slot], lines: Sequence[Key], figure: "Figure") -> None:
    from matplotlib import colormaps

    axes = _axes(figure, sheet, lines, f"% of {sheet.wording.units}")
    left = np.zeros(len(lines))
    colours = [COLOURS[4], *colormaps["Blues"](np.linspace(0.25, 1.0, len(slots) - 1))]
    for slot, colour in zip(slots, colours, strict=True):
        shares = np.nan_to_num(sheet.values(slot, lines))
        label = sheet.wording.heading(slot.statistic).removeprefix("% ")
        axes.barh(
            np.arange(len(lines)), shares, 0.72, left, color=colour, label=label, edgecolor="white", lw=0.3
        )
        left = left + shares
    axes.set_xlim(0, 100)
    figure.legend(loc="outside upper center", ncols=5, fontsize=9)


def level_plot(sheet: Sheet, title: str, slots: Sequence[Slot], lines: Sequence[Key]) -> list[Plot]:
    """Stacked bars of levels that total 100%."""
    if not _can_draw(sheet, slots[0], lines, 1):
        return []
    alt = f"Stacked bars of {len(slots)} levels. The lowest runs {_range(sheet, slots[0], lines)}."
    return [Plot("levels", title, alt, partial(_draw_levels, sheet, slots, lines), _size(lines))]


def _draw_gaps(sheet: Sheet, slot: Slot, lines: Sequence[Key], figure: "Figure") -> None:
    label = f"{sheet.wording.statistic(slot.plain)}: {slot.group} − {slot.versus}"
    axes = _axes(figure, sheet, lines, label)
    places = np.arange(len(lines))
    gaps = sheet.values(slot, lines)
    significant = sheet.values(slot, lines, "significant") == 1
    for own, colour, name in (
        (significant, COLOURS[0], "Significant"),
        (~significant, "#c9dcea", "Not significant"),
    ):
        if own.any():
            axes.barh(places[own], gaps[own], 0.66, color=colour, label=name)
    limits = [sheet.values(slot, lines, part) for part in ("lower", "upper")]
    axes.hlines(places, limits[0], limits[1], "black", lw=0.8, label=f"{sheet.wording.percent} interval")
    axes.axvline(0, color="black", lw=0.8)
    figure.legend(loc="outside upper center", ncols=3, fontsize=9)


def gap_plot(sheet: Sheet, title: str, slot: Slot, lines: Sequence[Key]) -> list[Plot]:
    """One difference between groups in each line."""
    if not _can_draw(sheet, slot, lines):
        return []
    gap = f"{slot.group} − {slot.versus}"
    alt = f"Bars of the difference {gap}, {_range(sheet, slot, lines)}."
    return [Plot("gaps", f"{title}: {gap}", alt, partial(_draw_gaps, sheet, slot, lines), _size(lines))]


def _draw_trend(sheet: Sheet, slots: Sequence[Slot], cycles: Sequence[str], key: Key, axes: "Axes") -> None:
    times = np.array(list(map(int, cycles)) if all(map(str.isdigit, cycles)) else range(len(cycles)))
    estimate, lower, upper = (
        np.concatenate([sheet.values(slot, [key], part) for slot in slots])
        for part in ("estimate", "lower", "upper")
    )
    known = np.flatnonzero(np.isfinite(estimate))
    known = known[np.argsort(times[known])]
    errors = np.nan_to_num([estimate - lower, upper - estimate])[:, known].clip(0)
    axes.errorbar(times[known], estimate[known], errors, marker="o", ms=4, capsize=2, label=sheet.name(key))
    axes.set_xticks(times, cycles)
    axes.margins(x=0.1)


def _draw_trends(
    sheet: Sheet, slots: Sequence[Slot], cycles: Sequence[str], lines: Sequence[Key], figure: "Figure"
) -> None:
    axes = figure.subplots()
    for key in lines:
        _draw_trend(sheet, slots, cycles, key, axes)
    axes.set_ylabel(sheet.wording.statistic(slots[0].plain))
    if len(lines) > 1:
        figure.legend(loc="outside right upper", fontsize=9)


def trend_plots(
    sheet: Sheet, title: str, slots: Sequence[Slot], cycles: Sequence[str], lines: Sequence[Key]
) -> list[Plot]:
    """A line over the cycles for each cell: together if they are few, and otherwise in panels."""
    if not _can_draw(sheet, slots[-1], lines, 1):
        return []
    title = f"{title}, with {sheet.wording.percent} intervals"
    alt = f"Lines over {len(cycles)} cycles. The latest estimates run {_range(sheet, slots[-1], lines)}."
    if len(lines) <= _MOST_TRENDS_TOGETHER:
        return [Plot("trends", title, alt, partial(_draw_trends, sheet, slots, cycles, lines))]
    panels = [(sheet.name(key), partial(_draw_trend, sheet, slots, cycles, key)) for key in lines]
    labels = ("", sheet.wording.statistic(slots[0].plain))
    return [
        panel_plot(
            "trends", title + ", continued" * (first > 0), alt, panels[first : first + _PANELS], labels, 1.2
        )
        for first in range(0, len(panels), _PANELS)
    ]
