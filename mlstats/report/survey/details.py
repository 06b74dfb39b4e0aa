"""Survey tables in full: a row for each cell or estimate, with its counts, interval and test."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats
from mlstats.report.content import Grid
from mlstats.report.survey.wording import TESTS, WITH_TERMS, Wording, places

Columns = list[tuple[str, Any]]
_PAIRS_ACROSS = 5  # less one for each column of groups
_MISSING = "Missing %"
_ON_OTHER_ROWS = ("correlation(", "missing")  # so their counts are not those of a mean
_SHORT = {"percent": ("%", "SE (%)"), "mean": ("Mean", "SE (mean)")}
_VARIANCES = {"var(stratum)": "Stratum", "var(psu)": "PSU", "var(school)": "School", "var(pupil)": "Pupil"}


def _framed(
    wording: Wording, stub: Columns, figures: Columns, flags: Sequence[set[str]]
) -> tuple[pd.DataFrame, list[str]]:
    """Make the frame, with marks before the figures if any row is flagged, and the marks' footnotes."""
    found = set[str]().union(*flags)
    used = [flag for flag in wording.marks if flag and flag in found]
    marks = (
        [("Note", [" ".join(wording.marks[flag] for flag in used if flag in own) for own in flags])]
        if used
        else []
    )
    columns = [*stub, *marks, *figures]
    frame = pd.DataFrame(dict(enumerate(values for _, values in columns)), copy=False)
    frame.columns = [heading for heading, _ in columns]
    return frame, wording.flag_notes(used)


def _stub(wording: Wording, rows: pd.DataFrame) -> Columns:
    columns = [(wording.column(name), rows[name].array) for name in wording.by]
    return columns + ([("Response", rows["response"].array)] if rows["response"].notna().any() else [])


class Across:
    """Spreads one item's estimates over a row for each cell."""

    def __init__(self, wording: Wording, rows: pd.DataFrame) -> None:
        self.wording = wording
        self.numbers = dict[tuple[str, ...], int]()
        keys = zip(*(map(str, rows[name].tolist()) for name in (*wording.by, "response")), strict=True)
        self.cell = np.array([self.numbers.setdefault(key, len(self.numbers)) for key in keys])
        self.cells = rows.iloc[np.unique(self.cell, return_index=True)[1]]
        self.names, self.terms, self.flags = (rows[name].to_numpy() for name in ("statistic", "term", "flag"))
        self.counts = rows[["n", "schools"]]
        self.lacking = rows["missing_percent"].to_numpy()
        self.values = np.array([rows["estimate"], rows["std_error"]])

    def figures(self, chosen: Flags) -> Floats:
        """The estimates and standard errors of some rows, at most one in each cell."""
        values = np.full((2, len(self.cells)), np.nan)
        values[:, self.cell[chosen]] = self.values[:, chosen]
        return values

    def missing(self) -> Floats:
        """The percentage without a response, once for each group."""
        missing = np.full(len(self.cells), np.nan)
        seen = set()
        np.fmax.at(missing, self.cell, self.lacking)
        by_response = self.cells["response"].notna().any()
        last = [name for name in self.wording.by if name != self.wording.country][-1:]
        divided = len(self.wording.by) if by_response or not last else self.wording.by.index(last[0])
        for place, key in enumerate(self.numbers):
            group = key[:divided] + key[divided + 1 :]
            if group in seen:
                missing[place] = np.nan
            elif not np.isnan(missing[place]):
                seen.add(group)
        return missing

    def grid(
        self,
        title: str,
        names: Sequence[str],
        columns: Columns,
        decimals: Mapping[str, int],
        note: str,
        schools: bool = False,
    ) -> Grid:
        """The table of the statistics `names`."""
        flags = [set[str]() for _ in self.numbers]
        shown = np.isin(self.names, names)
        for place, flag in zip(self.cell[shown], self.flags[shown], strict=True):
            flags[place].add(flag)
        first = np.flatnonzero(shown)[::-1]  # each cell's counts are those behind its first figure here
        counts = self.counts.iloc[first].groupby(self.cell[first]).last().reindex(range(len(self.cells)))
        named = {self.wording.units.capitalize(): counts["n"]}
        if schools and counts["schools"].notna().any():
            named.setdefault("Schools", counts["schools"])
        columns = [(heading, own.array) for heading, own in named.items()] + columns
        frame, notes = _framed(self.wording, _stub(self.wording, self.cells), columns, flags)
        return Grid(title, frame, notes + [note] * bool(note), decimals)


def _estimate_grid(across: Across, title: str, names: Sequence[str], first: bool) -> Grid:
    columns = Columns()
    decimals = {_MISSING: 1}
    notes = []
    for name in names:
        heading = across.wording.heading(name)
        values = across.figures(across.names == name)
        pair = _SHORT.get(name, (heading, f"SE ({heading})"))
        columns += zip(pair, values, strict=True)
        decimals |= dict.fromkeys(pair, 1 if heading.startswith("%") else places(values[1]))
    if any(heading[:1] == "P" and heading[1:2].isdigit() for heading, _ in columns):
        notes.append("P marks a percentile.")
    if "percent" in names:
        notes.append(f"% is the weighted share of {across.wording.percent_base}.")
    if first and not np.isnan(missing := across.missing()).all():
        columns.append((_MISSING, missing))
        notes.append(f"{_MISSING} is the weighted share of each group with no response.")
    return across.grid(title, names, columns, decimals, " ".join(notes), first)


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
        stub.append(("Term", rows["term"].array))
    headings = {"estimate": "Estimate", "std_error": "SE", "lower": "Lower", "upper": "Upper"}
    columns = [(heading, rows[name].array) for name, heading in headings.items()]
    note = f"Lower and Upper are {wording.percent} confidence limits."
    if rows["p_value"].notna().any():
        adjusted = bool(wording.view.settings["adjust"])
        columns.append(("p", rows["p_adjusted" if adjusted else "p_value"].array))
        note += " p is adjusted by Benjamini and Hochberg's method." * adjusted
    if rows["statistic"].iloc[0].startswith("logistic("):
        columns.append(("Odds ratio", np.exp(rows["estimate"].where(rows["term"] != "Intercept").to_numpy())))
        note += " Estimates are log odds."
    columns += [(wording.units.capitalize(), rows["n"].array)] * (rows["analysis"].iloc[0] == "estimate")
    frame, notes = _framed(wording, stub, columns, [{flag} for flag in rows["flag"].tolist()])
    return Grid(title, frame, [*notes, note])


def _test_grid(wording: Wording, rows: pd.DataFrame, title: str) -> Grid:
    stub = _stub(wording, rows)
    if rows["term"].notna().any():
        stub.append(("Term", rows["term"].array))
    headings = {"estimate": "F", "numerator_df": "df", "df": "Denominator df", wording.p_column: "p"}
    columns = [(heading, rows[name].array) for name, heading in headings.items()]
    columns.append((wording.units.capitalize(), rows["n"].array))
    frame, notes = _framed(wording, stub, columns, [{flag} for flag in rows["flag"].tolist()])
    return Grid(title, frame, notes, {"F": 2, "Denominator df": 0})


def item_grids(wording: Wording, rows: pd.DataFrame, title: str) -> Iterator[Grid]:
    """Every table of one item."""
    estimates = wording.of_sort(rows, "estimate")
    yield from _estimate_grids(wording, estimates, title) if len(estimates) else ()
    others = pd.concat([wording.of_sort(rows, "difference"), wording.of_sort(rows, "trend")])
    for (sort, cycle, compared, name), own in others.groupby(
        ["analysis", "earlier_cycle", "compared", "statistic"], sort=False, dropna=False
    ):
        parts = [wording.statistic(name)]
        parts += [] if pd.isna(compared) else [f"differences by {wording.column(compared)}"]
        if sort == "trend":
            parts.append(
                f"change since {wording.view.settings['trend']['data'] if pd.isna(cycle) else cycle}"
            )
        yield long_grid(wording, own, f"{title}. {': '.join(parts)}")


def _estimate_grids(wording: Wording, estimates: pd.DataFrame, title: str) -> Iterator[Grid]:
    across = Across(wording, estimates)
    names = sorted(dict.fromkeys(across.names), key=lambda name: name != "percent")
    simple = [name for name in names if not name.startswith((*WITH_TERMS, *_ON_OTHER_ROWS))]
    size = max(2, _PAIRS_ACROSS - len(_stub(wording, estimates)))
    for first in range(0, len(simple), size):
        heading = title + ", continued" * (first > 0)
        yield _estimate_grid(across, heading, simple[first : first + size], first == 0)
    for name in (name for name in names if name not in simple):
        heading = f"{title}. {wording.statistic(name)}"
        if name.startswith(_ON_OTHER_ROWS):
            yield _estimate_grid(across, heading, [name], False)
        elif name.startswith(TESTS):
            yield _test_grid(wording, estimates[across.names == name], heading)
        elif name.startswith("components") and "by_stratum" not in name:
            yield _components_grid(across, heading, name)
        else:
            yield long_grid(wording, estimates[across.names == name], heading)
