"""The tables of a national report: a league, comparisons of countries, levels, groups across, and trends."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mlstats.report.content import Entry, Grid, Plot
from mlstats.report.survey.plots import gap_plot, league_plot, level_plot, percentile_plot, trend_plots
from mlstats.report.survey.sheet import ABOVE, BELOW, Figure, Key, Pair, Sheet, Slot
from mlstats.report.survey.wording import REGRESSIONS, WITH_TERMS, Wording
from mlstats.survey.tables.outcomes import OUTCOME

_PAIRS_ACROSS = 10
_MOST_GROUPS_ACROSS = 8
_MOST_COMPARED = 45  # countries in one part of the matrix
_MOST_TREND_TABLES = 4
_BANDS = ("level(", "below(", "between(", "at_least(")

Shown = Iterator[Grid | Plot]


def _in_runs(groups: Sequence[Sequence[Pair]]) -> list[list[Pair]]:
    """Gather groups of columns into tables that fit a page. A group is split only if it must be."""
    tables: list[list[Pair]] = []
    for group in groups:
        for first in range(0, len(group), _PAIRS_ACROSS):
            part = list(group[first : first + _PAIRS_ACROSS])
            if tables and len(tables[-1]) + len(part) <= _PAIRS_ACROSS:
                tables[-1] += part
            else:
                tables.append(part)
    return tables


def _grids(
    sheet: Sheet,
    title: str,
    tables: Sequence[Sequence[Pair]],
    lines: Sequence[Key],
    notes: Sequence[str],
    ranks: Sequence[str] = (),
) -> Shown:
    for number, pairs in enumerate(tables):
        own = [f"% is the weighted share of {sheet.wording.percent_base}."] * any(
            each.slot.plain == "percent" for each in pairs
        )
        if any(each.slot.plain == "standardised" for each in pairs):
            own.append("A difference in SDs is divided by the root mean square of the two groups' SDs.")
        yield sheet.grid(title + ", continued" * (number > 0), pairs, lines, [*notes, *own], ranks)


def _direction(figure: Figure | None, sign: int = 1) -> str:
    return "" if figure is None or not figure.significant else ABOVE if sign * figure.estimate > 0 else BELOW


def _with_average_marks(sheet: Sheet, pairs: Sequence[Pair]) -> tuple[list[Pair], list[str]]:
    """Mark each country that differs from the first average that countries were compared with."""
    wording = sheet.wording
    versus = [
        slot.versus
        for slot in sheet.figures
        if slot.compared == wording.country and wording.is_average(slot.versus)
    ]
    if not versus:
        return list(pairs), []
    marked = []
    for pair in pairs:
        slot = pair.slot._replace(
            statistic=f"difference({pair.slot.statistic})", compared=str(wording.country), versus=versus[0]
        )
        marked.append(
            replace(pair, marks={key: _direction(each) for key, each in sheet.figures.get(slot, {}).items()})
        )
    note = (
        f"{ABOVE} Significantly above, and {BELOW} significantly below, {versus[0]}, "
        f"{wording.significantly}. The test allows for a country's own part in the average."
    )
    return marked, [note]


def _leading(slots: Sequence[Slot]) -> Slot:
    return next((slot for slot in slots if slot.statistic == "mean"), slots[0])


def _league(sheet: Sheet, title: str, slots: Sequence[Slot]) -> Shown:
    """Statistics across the page; with ranks, if each line is a country."""
    first = _leading(slots)
    lines = sheet.ranked(sheet.values(first, sheet.lines))
    pairs = [Pair([], sheet.wording.heading(slot.statistic), slot) for slot in dict.fromkeys([first, *slots])]
    pairs[:1], notes = _with_average_marks(sheet, pairs[:1])
    ranks = []
    if sheet.country is not None and len(sheet.down) == 1:
        scores = sheet.values(first, lines)
        counted = np.isfinite(scores) & [not (sheet.is_average(key) or sheet.is_apart(key)) for key in lines]
        ranks = [
            str(1 + (scores[counted] > score).sum()) if has else ""
            for score, has in zip(scores, counted, strict=True)
        ]
    if any(slot.statistic[1:2].isdigit() for slot in slots):
        notes.append("P marks a percentile.")
    yield from _grids(sheet, title, _in_runs([pairs]), lines, notes, ranks)
    yield from percentile_plot(sheet, title, lines) or league_plot(sheet, title, first, lines)
    if ranks:
        yield from _matrix(sheet, title, first, lines)


def _matrix(sheet: Sheet, title: str, slot: Slot, lines: Sequence[Key]) -> Shown:
    """Each country against each other one."""
    wording = sheet.wording
    countries = [key for key in lines if not sheet.is_average(key)]

    def versus(one: Key, other: Key) -> Figure | None:
        gap = Slot(f"difference({slot.statistic})", compared=str(wording.country), versus=other[0])
        return sheet.figures.get(gap, {}).get(one)

    def mark(one: Key, other: Key) -> str:
        figure = versus(one, other) or versus(other, one)
        if figure is None or math.isnan(figure.std_error):
            return ""
        return _direction(figure, 1 if versus(one, other) else -1) or "·"

    if len(countries) < 3 or not all(
        versus(a, b) or versus(b, a) for a in countries[:3] for b in countries[:3] if a != b
    ):
        return
    first = sheet.grid(title, [Pair([], wording.heading(slot.statistic), slot)], countries)
    for start in range(0, len(countries), _MOST_COMPARED):
        others = range(start, min(start + _MOST_COMPARED, len(countries)))
        marks = {
            str(at + 1): [Entry(math.nan, 0, mark(key, countries[at])) for key in countries] for at in others
        }
        numbers = pd.Series([str(at + 1) for at in range(len(countries))], name="")
        note = (
            f"Read along a row: its country is significantly above ({ABOVE}) or below ({BELOW}) that of the "
            f"column, or is not significantly different (·), {wording.significantly}."
        )
        yield replace(
            first,
            title=f"{title}: each country compared with each other{', continued' * (start > 0)}",
            frame=pd.concat([numbers, first.frame, pd.DataFrame(marks)], axis=1),
            footnotes=[note, *first.footnotes],
            spanners=[[""] * 4 + ["Compared with the country of this number"] * len(others)],
            stub=2,
        )


def _cut_notes(wording: Wording) -> list[str]:
    levels = wording.view.table("proficiency_levels")
    if len(levels) and wording.outcome_name:
        levels = levels[levels["outcome"] == wording.outcome_name]
    if not len(levels):
        return []
    starts = {
        name.removesuffix(" or above"): cut
        for name, cut in zip(levels["level"], levels["lower"], strict=True)
        if cut > -math.inf
    }
    cuts = ", ".join(f"{name} at {cut:g}" for name, cut in starts.items())
    return [
        f"The levels start at these scores: {cuts}. The cuts are those given by {levels['source'].iloc[0]}."
    ]


def _levels(sheet: Sheet, title: str, slots: Sequence[Slot], first: Slot | None) -> Shown:
    """Percentages at levels, and then those at or above them. Countries are in the order of `first`."""
    wording = sheet.wording
    shares = np.array([sheet.values(slot, sheet.lines) for slot in slots])
    ends = np.flatnonzero(np.abs(np.nanmax(np.cumsum(np.nan_to_num(shares), axis=0) - 100, axis=1)) < 1e-6)
    count = int(ends[0]) + 1 if len(ends) and not slots[0].statistic.startswith("at_least") else 0
    order = (
        np.arange(count) @ shares[:count]
        if count
        else shares[0] * (-1 if "below" in slots[0].statistic else 1)
    )
    lines = sheet.ranked(order if first is None else sheet.values(first, sheet.lines))
    pairs = [Pair([wording.heading(slot.statistic).removeprefix("% ")], "%", slot) for slot in slots]
    notes = _cut_notes(wording) if any(slot.statistic.startswith("level(") for slot in slots) else []
    heading = f"{title}: percentage of {wording.units} at each level"
    yield from _grids(sheet, heading, _in_runs([pairs[:count], pairs[count:]]), lines, notes)
    if count > 1:
        yield from level_plot(sheet, heading, slots[:count], lines)


def _groups_across(sheet: Sheet, title: str) -> Shown:
    """Each group's statistics side by side, and then the differences between groups."""
    wording = sheet.wording
    names = [slot.plain for slot in sheet.figures if not slot.plain.startswith(WITH_TERMS) and not slot.cycle]
    names = sorted(dict.fromkeys(names), key=lambda name: name != "percent")
    groups = list(dict.fromkeys(slot.group for slot in sheet.estimates))
    if not names:
        return
    above = wording.column(str(sheet.across)) if any(group.isdigit() for group in groups) else ""
    parts = []
    for name in names:
        heading = "%" if name == "percent" else wording.heading(name)
        own = [Pair([above, group], heading, Slot(name, group=group)) for group in groups]
        own, notes = _with_average_marks(sheet, [pair for pair in own if pair.slot in sheet.figures])
        gaps = sheet.gaps(name) if name != "percent" or len(names) == 1 else []
        parts.append(
            own
            + [
                Pair(["Difference" * bool(above), f"{slot.group} − {slot.versus}"], heading, slot)
                for slot in gaps
            ]
        )
    tables = [
        sorted(
            pairs, key=lambda pair: (bool(pair.slot.versus), groups.index(pair.slot.group), pair.slot.versus)
        )
        for pairs in _in_runs(parts)
    ]
    main = "mean" if "mean" in names else names[0]
    gaps = [slot for slot in sheet.gaps(main) if slot.group == groups[-1]] or sheet.gaps(main)
    if gaps:
        lines = sheet.ranked(sheet.values(gaps[0], sheet.lines))
    else:
        lines = sorted(sheet.lines, key=lambda key: (sheet.is_apart(key), sheet.is_average(key)))
    yield from _grids(sheet, title, tables, lines, notes)
    if gaps:
        yield from gap_plot(sheet, title, gaps[0], lines)


def _regressions(sheet: Sheet, title: str) -> Shown:
    lines = sorted(sheet.lines, key=lambda key: (sheet.is_apart(key), sheet.is_average(key)))
    for name in dict.fromkeys(
        slot.statistic for slot in sheet.estimates if slot.statistic.startswith(REGRESSIONS)
    ):
        slots = [slot for slot in sheet.estimates if slot.statistic == name]
        heading = "Log odds" if name.startswith("logistic") else "Estimate"
        pairs = [Pair([sheet.wording.view.label(slot.term)], heading, slot) for slot in slots]
        yield from _grids(sheet, f"{title}. {sheet.wording.statistic(name)}", _in_runs([pairs]), lines, [])


def _trends(sheet: Sheet, title: str) -> Shown:
    """Each cycle's estimate, from the earliest, and then the change since each."""
    wording = sheet.wording
    trends = [slot for slot in sheet.figures if slot.statistic == f"trend({slot.plain})" and not slot.term]
    cycles = list(dict.fromkeys(slot.cycle for slot in trends if slot.cycle))
    cycles = sorted(cycles, key=int) if all(map(str.isdigit, cycles)) else cycles
    names = sorted(
        dict.fromkeys(slot.plain for slot in trends if slot.cycle), key=lambda name: name != "mean"
    )
    latest = wording.of_design("cycle")
    for name in names[:_MOST_TREND_TABLES]:
        slots = [*(Slot(name, cycle=cycle) for cycle in cycles), Slot(name)]
        changes = [Slot(f"trend({name})", cycle=cycle) for cycle in cycles]
        pairs = [Pair([slot.cycle or latest], wording.heading(name), slot) for slot in slots]
        pairs += [Pair([f"{latest} − {slot.cycle}"], "Change", slot) for slot in changes]
        lines = sheet.ranked(sheet.values(Slot(name), sheet.lines))
        lines = [key for key in lines if any(key in sheet.figures.get(slot, {}) for slot in changes)]
        heading = f"{title}: trends" + f" in {wording.statistic(name)}" * (name != "mean")
        yield from _grids(sheet, heading, _in_runs([pairs]), lines, [])
        if name == names[0]:
            yield from trend_plots(sheet, heading, slots, [*cycles, latest], lines)


def _across(wording: Wording, rows: pd.DataFrame, dimensions: Sequence[str]) -> str | None:
    """The user's choice; or the last column that divides a country, if another is left to go down."""
    if (wanted := wording.layout.get("across")) in dimensions:
        return str(wanted)
    within = [name for name in dimensions if name != wording.country]
    if len(dimensions) < 2 or rows[within[-1]].nunique() > _MOST_GROUPS_ACROSS:
        return None
    return within[-1]


def _dimensions(wording: Wording, rows: pd.DataFrame) -> list[str]:
    return [*wording.by, *["response"] * bool(rows["response"].notna().any())]


def outcomes_across(wording: Wording, rows: pd.DataFrame, title: str) -> Shown:
    """Several outcomes side by side, with the differences between them."""
    rows = rows[~rows["statistic"].str.contains(r"level\(|percent|trend\(")]
    down = [name for name in _dimensions(wording, rows) if name != OUTCOME]
    yield from _groups_across(Sheet(wording, rows, down, OUTCOME), title)


def published(wording: Wording, rows: pd.DataFrame, title: str) -> Shown:
    """The tables and figures of one item and outcome; none if a plain list of its cells is as good."""
    dimensions = _dimensions(wording, rows)
    across = _across(wording, rows, dimensions)
    earlier = wording.earlier[wording.earlier["item"].isin(rows["item"].unique())]
    sheet = Sheet(wording, pd.concat([rows, earlier]) if len(earlier) else rows, dimensions, None)
    simple = [slot for slot in sheet.estimates if not slot.statistic.startswith(WITH_TERMS)]
    bands = [slot for slot in simple if slot.statistic.startswith(_BANDS)]
    bands = bands if len(bands) > 1 else []
    scores = [slot for slot in simple if slot not in bands]
    wanted = bool(wording.layout) or (sheet.country is not None and len(sheet.lines) > 1)
    worthwhile = wanted or bool(bands) or not earlier.empty
    if worthwhile and sheet.country is None and len(dimensions) == 1 and not across:
        compared = (rows["compared"] == dimensions[0]).any()
        across = dimensions[0] if compared and len(sheet.lines) <= _MOST_GROUPS_ACROSS else None
    yield from _trends(sheet, title)
    if across:
        kept = rows[
            ~rows["statistic"].isin(
                [form.format(slot.statistic) for slot in bands for form in ("{}", "difference({})")]
            )
        ]
        yield from _groups_across(
            Sheet(wording, kept, [name for name in dimensions if name != across], across), title
        )
    elif scores and worthwhile:
        yield from _league(sheet, title, scores)
    if bands:
        yield from _levels(sheet, title, bands, Slot("mean") if Slot("mean") in scores else None)
    if wanted:
        yield from _regressions(sheet, title)
