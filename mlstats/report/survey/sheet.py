"""One item's estimates, arranged with some groups down the page and one across it."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from mlstats.report.content import Entry, Grid
from mlstats.report.survey.wording import Wording, places, unwrapped
from mlstats.survey.tables.tidy import TOTAL_LABEL

Key = tuple[str, ...]  # a line's groups
SIGNIFICANT, ABOVE, BELOW, EMPTY = "*", "▲", "▼", "–"
_RATIOS = ("correlation(", "standardised")


class Figure(NamedTuple):
    """One stored estimate."""

    estimate: float
    std_error: float
    lower: float
    upper: float
    significant: bool
    flag: str


class Slot(NamedTuple):
    """What a column of figures holds; a part that does not apply is empty."""

    statistic: str
    term: str = ""
    group: str = ""
    compared: str = ""
    versus: str = ""
    cycle: str = ""

    @property
    def plain(self) -> str:
        """The statistic itself, whether or not this is a difference or a trend."""
        return unwrapped(unwrapped(self.statistic, "trend"), "difference")


@dataclass(frozen=True)
class Pair:
    """Two columns of a table: estimates, and their standard errors."""

    spanners: Sequence[str]
    heading: str
    slot: Slot
    marks: Mapping[Key, str] = field(default_factory=dict)  # besides those of flags and tests


def _applies(slot: Slot, key: Key) -> bool:
    """A total is no share of anything."""
    return slot.plain != "percent" or key[-1:] != (TOTAL_LABEL,)


class Sheet:
    """Figures by slot, and then by line."""

    def __init__(self, wording: Wording, rows: pd.DataFrame, down: Sequence[str], across: str | None) -> None:
        self.wording = wording
        self.down = down
        self.across = across
        self.figures: dict[Slot, dict[Key, Figure]] = {}

        def texts(name: str | None) -> list[str]:
            return rows[name].astype("str").fillna("").tolist() if name else [""] * len(rows)

        keys = list(zip(*map(texts, down), strict=True)) if down else [()] * len(rows)
        slots = map(Slot, *map(texts, ("statistic", "term", across, "compared", "versus", "earlier_cycle")))
        numbers = (rows[name].tolist() for name in ("estimate", "std_error", "lower", "upper"))
        significant = (rows[wording.p_column] < wording.size).tolist()
        for key, slot, figure in zip(
            keys, slots, map(Figure, *numbers, significant, texts("flag")), strict=True
        ):
            self.figures.setdefault(slot, {})[key] = figure
        self.lines = list(dict.fromkeys(keys))
        self.estimates = [slot for slot in self.figures if slot.statistic == slot.plain and not slot.cycle]
        self.country = down.index(wording.country) if wording.country in down else None

    def values(self, slot: Slot, lines: Sequence[Key], part: str = "estimate") -> np.ndarray:
        """One part of a slot's figures; NaN where a line has none."""
        own = self.figures.get(slot, {})
        return np.array([getattr(own[key], part) if key in own else math.nan for key in lines], dtype=float)

    def gaps(self, statistic: str) -> list[Slot]:
        """The differences in a statistic between the groups that go across."""
        name = f"difference({statistic})"
        return [
            slot
            for slot in self.figures
            if slot.statistic == name and slot.compared == self.across and not slot.cycle
        ]

    def is_average(self, key: Key) -> bool:
        """Whether a line is an average of countries."""
        return self.country is not None and self.wording.is_average(key[self.country])

    def is_apart(self, key: Key) -> bool:
        """Whether a line goes beneath the others."""
        return self.country is not None and key[self.country] in self.wording.apart

    def ranked(self, scores: np.ndarray) -> list[Key]:
        """The lines, with countries from the highest score, and then those that have none or are apart."""
        if self.country is None:
            return self.lines
        countries = [key[self.country] for key in self.lines]
        means = pd.Series(scores).groupby(countries).mean().fillna(-math.inf)
        order = sorted(
            range(len(countries)),
            key=lambda at: (self.is_apart(self.lines[at]), -means[countries[at]], countries[at]),
        )
        return [self.lines[at] for at in order]

    def name(self, key: Key) -> str:
        """A line's name in a figure."""
        return ", ".join(key) or "All"

    def _decimals(self, slot: Slot) -> tuple[int, int]:
        """Those of an estimate, and of its standard error. Studies print whole scores."""
        alike = [
            own for other, own in self.figures.items() if (other.plain, other.term) == (slot.plain, slot.term)
        ]
        errors = [figure.std_error for own in alike for figure in own.values()]
        of_error = places(errors)
        wanted = self.wording.layout.get("decimals")
        if slot.plain.startswith(_RATIOS) or slot.term:
            return (2, 2) if slot.plain.startswith(_RATIOS) else (of_error, of_error)
        if self.wording.statistic(slot.plain).startswith("%"):
            of_error = 1
        elif wanted is None and of_error == 1 and self.wording.of_design("preset"):
            wanted = 0
        return (of_error, of_error) if wanted is None else (wanted, max(wanted, of_error))

    def _entries(self, pair: Pair, lines: Sequence[Key]) -> tuple[list[Entry], list[Entry]]:
        own = self.figures.get(pair.slot, {})
        decimals, of_error = self._decimals(pair.slot)
        estimates, errors = [], []
        for key in lines:
            if figure := own.get(key):
                mark = (
                    pair.marks.get(key, "")
                    + SIGNIFICANT * figure.significant
                    + self.wording.marks[figure.flag]
                )
                estimates.append(Entry(figure.estimate, decimals, mark))
            else:
                estimates.append(Entry(math.nan, decimals, EMPTY * _applies(pair.slot, key)))
            errors.append(Entry(figure.std_error if figure else math.nan, of_error, bracketed=True))
        return estimates, errors

    def _footnotes(self, pairs: Sequence[Pair], lines: Collection[Key], notes: Iterable[str]) -> list[str]:
        shown = [
            self.figures.get(pair.slot, {}).get(key)
            for pair in pairs
            for key in lines
            if _applies(pair.slot, key)
        ]
        found = [
            "Standard errors are in brackets. Figures are rounded, so some may seem not to add up.",
            *notes,
        ]
        if any(figure and figure.significant for figure in shown):
            found.append(f"{SIGNIFICANT} Significantly different from zero, {self.wording.significantly}.")
        if None in shown:
            found.append(f"{EMPTY} There are no data.")
        found += self.wording.flag_notes({figure.flag for figure in shown if figure})
        return [*found, *self.average_notes(lines), *self.wording.layout.get("footnotes", ())]

    def average_notes(self, lines: Collection[Key]) -> list[str]:
        """Say which countries are in each average that some lines show."""
        if self.country is None:
            return []
        everyone = [key[self.country] for key in self.lines if not self.is_average(key)]
        shown = {key[self.country] for key in lines}
        notes = []
        for name, members in self.wording.averages.items():
            others = sorted(set(everyone) - set(members))
            which = (
                f", all but {', '.join(others)}" if len(others) < len(members) else f" ({', '.join(members)})"
            )
            if name in shown:
                count = f"{len(members)} {'country' if len(members) == 1 else 'countries'}"
                notes.append(f"{name} is the mean of {count}{which * bool(others)}, each counting once.")
        return notes

    def grid(
        self,
        title: str,
        pairs: Sequence[Pair],
        lines: Sequence[Key],
        notes: Iterable[str] = (),
        ranks: Sequence[str] = (),
    ) -> Grid:
        """Set some pairs of columns beside the lines' names."""
        stub = [("Rank", list(ranks))] if ranks else []
        for place, name in enumerate(self.down):
            # The groups of an outer column are named once.
            repeats = [
                at > 0 and key[: place + 1] == lines[at - 1][: place + 1] for at, key in enumerate(lines)
            ]
            stub.append(
                (
                    self.wording.column(name),
                    ["" if same else key[place] for key, same in zip(lines, repeats, strict=True)],
                )
            )
        headings = [heading for heading, _ in stub]
        columns: list[Sequence[object]] = [column for _, column in stub]
        for pair in pairs:
            headings += [pair.heading, "(SE)"]
            columns += self._entries(pair, lines)
        frame = pd.DataFrame(dict(enumerate(columns)), dtype=object).set_axis(headings, axis=1)
        tiers = zip(*(pair.spanners for pair in pairs), strict=True)
        spanners = [
            [""] * len(stub) + [text for text in tier for _ in range(2)] for tier in tiers if any(tier)
        ]
        return Grid(
            title,
            frame,
            self._footnotes(pairs, lines, notes),
            spanners=spanners,
            stub=max(len(stub), 1),
            strong=[at for at, key in enumerate(lines) if self.is_average(key)],
            rules=[
                at for at in range(1, len(lines)) if self.is_apart(lines[at]) > self.is_apart(lines[at - 1])
            ],
        )
