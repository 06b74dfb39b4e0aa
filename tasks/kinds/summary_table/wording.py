"""Readers' names for statistics, groups and flags."""

import re
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from mlstats.survey.findings import FLAGS
from schemas.kinds.summary_table import SUMMARY
from tasks.report.content import AnalysisView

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
        own = [name for name in self.rows if name not in ("analysis", *SUMMARY.columns)]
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
