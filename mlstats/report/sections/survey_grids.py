"""Lay out survey tables as an agency would, with readers' names for statistics, groups and flags."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats
from mlstats.report.content import AnalysisView, Grid
from mlstats.survey.tables.cells import FLAGS
from mlstats.survey.tables.tidy import COLUMNS

MARKS = dict(zip(FLAGS, ["‡", *"abcdefghi", ""], strict=True))
_NAMES = {"mean": "Mean", "sd": "SD", "percent": "% of pupils", "median": "Median", "p50": "Median"}
_SHORTER = {"Percentile ": "P", "at or above ": "≥", "below ": "<", "from ": "", " to ": "–"}
_PATTERNS = [
    (r"p([\d.]+)", r"Percentile \1"),
    (r"at_least\((.*)\)", r"% at or above \1"),
    (r"below\((.*)\)", r"% below \1"),
    (r"between\((.*), *(.*)\)", r"% from \1 to \2"),
    (r"regression\((.*)\)", r"Regression on \1"),
    (r"components\(random\)", "Variance components, random strata"),
    (r"components.*", "Variance components, fixed strata"),
]


def unwrapped(statistic: str, wrapper: str) -> str:
    """`mean` from `trend(mean)`."""
    return statistic[len(wrapper) + 1 : -1] if statistic.startswith(wrapper + "(") else statistic


@dataclass(frozen=True)
class Wording:
    """One analysis's stored rows, and what to call things in them."""

    view: AnalysisView

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The summary table; `analysis` is reused to say "estimate", "difference" or "trend"."""
        rows = self.view.table("summary")
        sorts = {name: name.partition("(")[0] for name in rows["statistic"].unique()}
        sorts = {
            name: sort if sort in ("difference", "trend") else "estimate" for name, sort in sorts.items()
        }
        counts = {name: rows[name].astype("Int64") for name in ("n", "schools")}
        return rows.assign(**counts, analysis=rows["statistic"].map(sorts), flag=rows["flag"].fillna(""))

    def of_sort(self, rows: pd.DataFrame, sort: str) -> pd.DataFrame:
        """The estimates, differences or trends among some rows."""
        return rows[rows["analysis"] == sort]

    @cached_property
    def by(self) -> list[str]:
        """The columns of groups, in the user's order."""
        own = [name for name in self.rows if name not in ("analysis", *COLUMNS)]
        return [
            name
            for name in dict.fromkeys([*(self.view.settings["by"] or ()), *own])
            if name in own and self.rows[name].notna().any()
        ]

    @cached_property
    def design(self) -> pd.Series:
        """The stored design."""
        return self.view.table("designs").iloc[0]

    @property
    def outcome(self) -> str:
        """What the scores are called."""
        names, labels = self.view.settings["outcome"] or [], self.view.labels
        if len(names) > 1 or (names and names[0] not in labels):
            first = re.escape(names[0]).replace(r"\*", ".*").replace(r"\?", ".")
            found = next((text for column, text in labels.items() if re.fullmatch(first, column)), None)
            if found:  # such as "Plausible Value 1 in Reading" or "1ST PLAUSIBLE VALUE MATHEMATICS"
                return re.sub(r"(?i)\W*(1st )?plausible value( 1\b)?( in\b)?\W*", " ", found).strip() or found
        return " to ".join(dict.fromkeys(self.view.label(name) for name in names[:1] + names[-1:]))

    @property
    def percent(self) -> str:
        """The confidence level."""
        return f"{100 * self.view.settings['level']:g}%"

    @property
    def percent_base(self) -> str:
        """Of whom a percentage of pupils is taken."""
        if self.view.settings["items"]:
            return "the pupils in the group who responded"
        outer = " and ".join(map(self.view.label, self.by[:-1]))
        return f"the pupils of the same {outer}" if outer else "all pupils"

    def measure(self, name: str) -> str:
        """A statistic with what it is of."""
        return (
            self.statistic(name)
            if name == "percent"
            else f"{self.outcome} ({self.statistic(name).replace('Mean', 'mean')})"
        )

    def statistic(self, name: str) -> str:
        """A statistic's heading."""
        name = unwrapped(name, "trend")
        if name.startswith("difference("):
            name = unwrapped(name, "difference")
        if name.startswith("correlation("):
            return f"Correlation with {self.view.label(unwrapped(name, 'correlation'))}"
        for pattern, heading in _PATTERNS if name not in _NAMES else ():
            if found := re.fullmatch(pattern, name):
                return found.expand(heading)
        return _NAMES.get(name, name)

    def heading(self, name: str) -> str:
        """A statistic's name, short enough for the head of a column."""
        text = self.statistic(name)
        for long, short in _SHORTER.items() if text.startswith(("%", "Percentile")) else ():
            text = text.replace(long, short)
        return text

    def cell(self, row: pd.Series) -> str:
        """A cell's groups and response."""
        parts = [(self.view.label(name), row[name]) for name in self.by]
        parts += [] if pd.isna(row["response"]) else [("response", row["response"])]
        return (
            ", ".join(
                f"{name} {text}" if text[:1].isdigit() and len(text) < 4 else text for name, text in parts
            )
            or "All"
        )

    def flag_note(self, flag: str) -> str:
        """A flag's footnote."""
        if flag != "too_few":
            return f"{MARKS[flag]} {FLAGS[flag]}"
        limits = [(self.design[f"minimum_{name}"], name) for name in ("pupils", "schools", "strata")]
        rule = " or ".join(f"{least:.0f} {name}" for least, name in limits if least)
        terms = " So is a regression term that rests on so small a category." * self._has_regression
        return f"{MARKS[flag]} Withheld: the cell has fewer than {rule}.{terms}"

    @cached_property
    def _has_regression(self) -> bool:
        return any(name.startswith("regression") for name in self.view.settings["statistics"])


Columns = list[tuple[str, Any]]
_PAIRS_ACROSS = 5  # less one for each column of groups
_MISSING = "Missing %"
_SHORT = {"percent": ("%", "SE (%)"), "mean": ("Mean", "SE (mean)")}
_VARIANCES = {"var(stratum)": "Stratum", "var(psu)": "PSU", "var(school)": "School", "var(pupil)": "Pupil"}


def places(errors: Any) -> int:
    """The decimals that show two digits of a typical standard error, and at least one."""
    known = np.asarray(errors, dtype=float)
    known = known[known > 0]
    return max(1, 1 - math.floor(math.log10(1.5 * np.median(known)))) if len(known) else 1


def _framed(
    wording: Wording, stub: Columns, figures: Columns, flags: Sequence[set[str]]
) -> tuple[pd.DataFrame, list[str]]:
    """Make the frame, with marks before the figures if any row is flagged, and the marks' footnotes."""
    found = set[str]().union(*flags)
    used = [flag for flag in MARKS if flag and flag in found]
    marks = (
        [("Note", [" ".join(MARKS[flag] for flag in used if flag in own) for own in flags])] if used else []
    )
    columns = [*stub, *marks, *figures]
    frame = pd.DataFrame(dict(enumerate(values for _, values in columns)), copy=False)
    frame.columns = [heading for heading, _ in columns]
    return frame, [*map(wording.flag_note, used)]


def _stub(wording: Wording, rows: pd.DataFrame) -> Columns:
    columns = [(wording.view.label(name), rows[name].array) for name in wording.by]
    return columns + ([("Response", rows["response"].array)] if rows["response"].notna().any() else [])


class Across:
    """Spreads one item's estimates over a row for each cell."""

    def __init__(self, wording: Wording, rows: pd.DataFrame) -> None:
        self.wording, self.numbers = wording, dict[tuple[str, ...], int]()
        keys = zip(*(map(str, rows[name].tolist()) for name in (*wording.by, "response")), strict=True)
        self.cell = np.array([self.numbers.setdefault(key, len(self.numbers)) for key in keys])
        self.cells = rows.iloc[np.unique(self.cell, return_index=True)[1]]
        self.names, self.terms, self.flags = (rows[name].to_numpy() for name in ("statistic", "term", "flag"))
        self.values = np.array([rows["estimate"], rows["std_error"]])

    def figures(self, chosen: Flags) -> Floats:
        """The estimates and standard errors of some rows, at most one in each cell."""
        values = np.full((2, len(self.cells)), np.nan)
        values[:, self.cell[chosen]] = self.values[:, chosen]
        return values

    def missing(self) -> Floats:
        """The percentage without a response, once for each group."""
        missing, seen = self.cells["missing_percent"].to_numpy(copy=True), set()
        for place, key in enumerate(self.numbers):
            if key[:-1] in seen:
                missing[place] = np.nan
            elif not np.isnan(missing[place]):
                seen.add(key[:-1])
        return missing

    def grid(
        self, title: str, names: Sequence[str], columns: Columns, decimals: Mapping[str, int], note: str
    ) -> Grid:
        """The table of the statistics `names`."""
        flags, shown = [set[str]() for _ in self.numbers], np.isin(self.names, names)
        for place, flag in zip(self.cell[shown], self.flags[shown], strict=True):
            flags[place].add(flag)
        counts = [("Pupils", self.cells["n"].array)]
        frame, notes = _framed(self.wording, _stub(self.wording, self.cells), counts + columns, flags)
        return Grid(title, frame, notes + [note] * bool(note), decimals)


def _estimate_grid(across: Across, title: str, names: Sequence[str], first: bool) -> Grid:
    columns, decimals, notes = Columns(), {_MISSING: 1}, []
    if first and across.cells["schools"].notna().any():
        columns.append(("Schools", across.cells["schools"].array))
    for name in names:
        heading, values = across.wording.heading(name), across.figures(across.names == name)
        pair = _SHORT.get(name, (heading, f"SE ({heading})"))
        columns += zip(pair, values, strict=True)
        decimals |= dict.fromkeys(pair, 1 if heading.startswith("%") else places(values[1]))
    if any(heading.startswith("P") for heading, _ in columns):
        notes.append("P marks a percentile.")
    if "percent" in names:
        notes.append(f"% is the weighted share of {across.wording.percent_base}.")
    if first and not np.isnan(missing := across.missing()).all():
        columns.append((_MISSING, missing))
        notes.append(f"{_MISSING} is the share of each group with no response.")
    return across.grid(title, names, columns, decimals, " ".join(notes))


def _components_grid(across: Across, title: str, name: str) -> Grid:
    def term(text: str) -> Floats:
        return across.figures((across.names == name) & (across.terms == text))

    plain, model = term("plain mean"), term("model mean")
    columns = [
        ("Mean", plain[0]),
        ("Design SE", across.figures(across.names == "mean")[1]),
        ("Model SE", plain[1]),
    ]
    columns += [("Model mean", model[0]), ("Its SE", model[1])]
    decimals = {heading: places(plain[1]) + ("SE" in heading) for heading, _ in columns}
    columns += [(heading, term(text)[0]) for text, heading in _VARIANCES.items()]
    decimals |= dict.fromkeys(_VARIANCES.values(), places(term("var(pupil)")[1]))
    columns = [column for place, column in enumerate(columns) if not place or not np.isnan(column[1]).all()]
    note = "Model SE is that of the plain weighted mean under the model. The last columns are variances."
    return across.grid(title, [name], columns, decimals, note)


def long_grid(wording: Wording, rows: pd.DataFrame, title: str) -> Grid:
    """A row for each estimate, with its interval and any test."""
    stub = _stub(wording, rows)
    if rows["versus"].notna().any():
        stub.append(("Minus", rows["versus"].array))
    if rows["term"].notna().any():
        stub.append(("Term", [wording.view.label(term) for term in rows["term"]]))
    headings = {"estimate": "Estimate", "std_error": "SE", "lower": "Lower", "upper": "Upper"}
    columns = [(heading, rows[name].array) for name, heading in headings.items()]
    note = f"Lower and Upper are {wording.percent} confidence limits."
    if rows["p_value"].notna().any():
        adjusted = bool(wording.view.settings["adjust"])
        columns.append(("p", rows["p_adjusted" if adjusted else "p_value"].array))
        note += " p is adjusted by Benjamini and Hochberg's method." * adjusted
    columns += [("Pupils", rows["n"].array)] * (rows["analysis"].iloc[0] == "estimate")
    frame, notes = _framed(wording, stub, columns, [{flag} for flag in rows["flag"].tolist()])
    return Grid(title, frame, [*notes, note])


def item_grids(wording: Wording, rows: pd.DataFrame, title: str) -> Iterator[Grid]:
    """Every table of one item."""
    estimates = wording.of_sort(rows, "estimate")
    across = Across(wording, estimates)
    names = sorted(dict.fromkeys(across.names), key=lambda name: name != "percent")
    simple = [name for name in names if not name.startswith(("regression", "components"))]
    size = max(2, _PAIRS_ACROSS - len(_stub(wording, estimates)))
    for first in range(0, len(simple), size):
        heading = title + ", continued" * (first > 0)
        yield _estimate_grid(across, heading, simple[first : first + size], first == 0)
    for name in (name for name in names if name not in simple):
        heading = f"{title}. {wording.statistic(name)}"
        if name.startswith("components"):
            yield _components_grid(across, heading, name)
        else:
            yield long_grid(wording, estimates[across.names == name], heading)
    if len(estimates) == len(rows):
        return
    others = pd.concat([wording.of_sort(rows, "difference"), wording.of_sort(rows, "trend")])
    for (sort, compared, name), own in others.groupby(
        ["analysis", "compared", "statistic"], sort=False, dropna=False
    ):
        parts = [wording.statistic(name)] + (
            [] if pd.isna(compared) else [f"differences by {wording.view.label(compared)}"]
        )
        parts += [f"change since {wording.view.settings['trend']['data']}"] if sort == "trend" else []
        yield long_grid(wording, own, f"{title}. {': '.join(parts)}")
