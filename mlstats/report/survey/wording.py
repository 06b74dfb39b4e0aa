"""Readers' names for a survey table's statistics, groups and flags."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mlstats.naming import capitalised
from mlstats.report.content import AnalysisView
from mlstats.survey.design.scales import domain_of
from mlstats.survey.design.studies import study_and_year
from mlstats.survey.tables.cells import FLAGS
from mlstats.survey.tables.countries import AVERAGE_LABEL
from mlstats.survey.tables.outcomes import OUTCOME
from mlstats.survey.tables.tidy import COLUMNS

_LETTERS = dict(zip(FLAGS, ["", *"abdefghijk", ""], strict=True))  # OECD keeps c for a withheld cell
_WITHHELD = dict.fromkeys(("pisa", "piaac", "talis"), "c") | dict.fromkeys(
    ("timss", "pirls", "icils", "iccs"), "~"
)
_NAMES = {
    "mean": "Mean",
    "sd": "SD",
    "median": "Median",
    "p50": "Median",
    "total": "Total",
    "population": "Population",
    "missing": "% missing",
    "standardised": "In SDs",
}
_SHORTER = {"Percentile ": "P", "at or above ": "≥", "below ": "<", "from ": "", " to ": "–"}
_PATTERNS = [
    (r"p([\d.]+)", r"Percentile \1"),
    (r"p([\d.]+) *- *p([\d.]+)", r"P\1 − P\2"),
    (r"level\((.*)\)", r"% \1"),
    (r"at_least\((.*)\)", r"% at or above \1"),
    (r"below\((.*)\)", r"% below \1"),
    (r"between\((.*), *(.*)\)", r"% from \1 to \2"),
    (r"regression\((.*)\)", r"Regression on \1"),
    (r"logistic\((.*?) *~ *(.*)\)", r"Logistic regression of \1 on \2"),
    (r"quantile_regression\((.*?) *~ *(.*)\)", r"Quantile regression at \1 on \2"),
    (r"wald\((\w+\(.*\))\)", r"Wald tests of \1"),
    (r"components\(random\)", "Variance components, random strata"),
    (r"components\(by_stratum\)", "Variance components in each stratum"),
    (r"components.*", "Variance components, fixed strata"),
]
_OF_COLUMNS = {
    "correlation": "Correlation with {}",
    "missing": "% missing {}",
    "rao_scott": "Rao-Scott test of {}",
    "wald": "Wald test of {}",
}
REGRESSIONS = ("regression(", "logistic(", "quantile_regression(")
TESTS = ("wald(", "rao_scott(")
WITH_TERMS = (*REGRESSIONS, *TESTS, "components")


def unwrapped(statistic: str, wrapper: str) -> str:
    """`mean` from `trend(mean)`."""
    return statistic[len(wrapper) + 1 : -1] if statistic.startswith(wrapper + "(") else statistic


def places(errors: Any) -> int:
    """The decimals that show two digits of a typical standard error, and at least one unless it is large."""
    known = np.asarray(errors, dtype=float)
    known = known[known > 0]
    if not len(known):
        return 1
    return max(int(np.median(known) < 1_000), 1 - math.floor(math.log10(1.5 * np.median(known))))


def _prepared(rows: pd.DataFrame) -> pd.DataFrame:
    """Give an earlier release's rows every column, and each proficiency level a statistic of its own."""
    rows = rows.reindex(columns=list(dict.fromkeys([*rows.columns, *COLUMNS])))
    rows = rows.astype(dict.fromkeys(("statistic", "term", "earlier_cycle"), "str"))
    names = rows["statistic"].unique().tolist()
    if levels := [name for name in names if re.match(r"(trend\()?(difference\()?proficiency", name)]:
        own = rows["statistic"].isin(levels)
        wrappers = rows.loc[own, "statistic"].str.partition("proficiency")[0]
        closing = wrappers.map(lambda text: ")" * (1 + text.count("(")))
        rows.loc[own, "statistic"] = wrappers + "level(" + rows.loc[own, "term"] + closing
        rows.loc[own, "term"] = None
    sorts = {name: name.partition("(")[0] for name in rows["statistic"].unique()}
    sorts = {name: sort if sort in ("difference", "trend") else "estimate" for name, sort in sorts.items()}
    counts = {name: rows[name].astype("Int64") for name in ("n", "schools")}
    return rows.assign(**counts, analysis=rows["statistic"].map(sorts), flag=rows["flag"].fillna(""))


def subset_words(view: AnalysisView) -> str:
    """Such as ", where Sex is Girl"; or nothing."""
    conditions = [
        f"{view.label(name)} is {' or '.join(map(str, kept if isinstance(kept, list) else [kept]))}"
        for name, kept in (view.settings["subset"] or {}).items()
    ]
    return f", where {' and '.join(conditions)}" if conditions else ""


def scores_label(view: AnalysisView, names: Collection[str]) -> str:
    """What to call a score, given its column, its plausible values or a pattern for them."""
    names = list(names)
    labels = view.labels
    if len(names) > 1 or (names and names[0] not in labels):
        first = re.escape(names[0]).replace(r"\*", ".*").replace(r"\?", ".")
        found = next((text for column, text in labels.items() if re.fullmatch(first, column)), None)
        if found:  # such as "Plausible Value 1 in Reading" or "1ST PLAUSIBLE VALUE MATHEMATICS"
            ordinal = r"(?i)\W*((1st )?plausible value( 1\b)?( in\b)?|1st pv\b)\W*"
            return re.sub(ordinal, " ", found).strip() or found
    example = names[0].replace("*", "1").upper() if names and (len(names) > 1 or "*" in names[0]) else ""
    if (domain := domain_of(example)) and not re.match("[AB]S(?!MMAT|SSCI|RREA)", example):  # no subscale
        return domain.capitalize()
    return " to ".join(dict.fromkeys(view.label(name) for name in names[:1] + names[-1:]))


@dataclass(frozen=True)
class Wording:
    """One analysis's stored rows, or those of one of its outcomes, and what to call things in them."""

    view: AnalysisView
    outcome_name: str | None = None

    def _rows_of(self, table: str) -> pd.DataFrame:
        rows = _prepared(self.view.table(table))
        return rows if self.outcome_name is None or rows.empty else rows[rows[OUTCOME] == self.outcome_name]

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The summary table; `analysis` is reused to say "estimate", "difference" or "trend"."""
        return self._rows_of("summary")

    @cached_property
    def earlier(self) -> pd.DataFrame:
        """The estimates of earlier cycles."""
        return self._rows_of("earlier_cycles")

    def of_sort(self, rows: pd.DataFrame, sort: str) -> pd.DataFrame:
        """The estimates, differences or trends among some rows."""
        return rows[rows["analysis"] == sort]

    @cached_property
    def outcomes(self) -> list[str]:
        """The names of the outcomes, if they have any."""
        if OUTCOME not in self.rows or OUTCOME in (self.view.settings["by"] or ()):
            return []
        return list(self.rows[OUTCOME].dropna().unique())

    @cached_property
    def by(self) -> list[str]:
        """The columns of groups, in the user's order."""
        own = [name for name in self.rows if name not in ("analysis", *COLUMNS)]
        return [
            name
            for name in dict.fromkeys([*(self.view.settings["by"] or ()), *own])
            if name in own and self.rows[name].notna().any() and not (name == OUTCOME and self.outcome_name)
        ]

    @cached_property
    def design(self) -> pd.Series:
        """The stored design."""
        return self.view.table("designs").iloc[0]

    def of_design(self, key: str) -> Any:
        """A fact of the design; None if it is missing, or an earlier release did not store it."""
        return None if pd.isna(value := self.design.get(key)) else value

    @property
    def layout(self) -> Mapping[str, Any]:
        """The user's wishes."""
        return self.view.settings.get("layout") or {}

    @property
    def units(self) -> str:
        """What the rows of the data are, in the plural."""
        return f"{self.of_design('unit') or 'pupil'}s"

    @property
    def country(self) -> str | None:
        """The column of `by` that names countries."""
        return name if (name := self.of_design("country")) in self.by else None

    @cached_property
    def _sets(self) -> dict[str, list[str]]:
        stored = self.view.table("averages")
        found = dict[str, list[str]]()
        for name, country in (
            zip(stored["average"].fillna(""), stored["country"], strict=True) if len(stored) else ()
        ):
            found.setdefault(name, []).append(country)
        return found

    @property
    def averages(self) -> dict[str, list[str]]:
        """The countries of each average."""
        return {name: own for name, own in self._sets.items() if name}

    @property
    def apart(self) -> list[str]:
        """The countries to list beneath the others."""
        return self._sets.get("", [])

    def is_average(self, group: str) -> bool:
        """Whether a value of the country's column names an average."""
        return group in self.averages or (group == AVERAGE_LABEL and not self.averages)

    @property
    def outcome(self) -> str:
        """What the scores are called."""
        names = [self.outcome_name] if self.outcome_name else self.outcomes
        if not names:
            return scores_label(self.view, self.view.settings["outcome"] or [])
        text = " and ".join(scores_label(self.view, [name]) if "*" in name else name for name in names)
        return capitalised(text)

    def column(self, name: str) -> str:
        """A column of groups."""
        if found := re.fullmatch(r"quantile_groups\( *([^,]+?) *, *(\d+) *\)", name):
            parts = {"2": "Half", "3": "Third", "4": "Quarter", "5": "Fifth", "10": "Tenth"}
            return f"{parts.get(found[2], 'Group')} of {self.view.label(found[1])}"
        return name.capitalize() if name in (OUTCOME, "response") else self.view.label(name)

    @property
    def percent(self) -> str:
        """The confidence level."""
        return self.view.percent

    @property
    def p_column(self) -> str:
        """The p-values that decide significance."""
        return "p_adjusted" if self.view.settings["adjust"] else "p_value"

    @property
    def size(self) -> float:
        """That of the tests."""
        return float(1 - self.view.settings["level"])

    @property
    def significantly(self) -> str:
        """Such as "at the 5% level"."""
        return (
            f"at the {100 * self.size:g}% level{' after adjustment' if self.view.settings['adjust'] else ''}"
        )

    @property
    def percent_base(self) -> str:
        """Of whom a percentage is taken."""
        scored = f"a value of {self.outcome}" if self._lacking("missing_rows") else ""
        if self.view.settings["items"]:
            return f"the {self.units} in the group who responded" + f" and have {scored}" * bool(scored)
        within = [name for name in self.by if name not in (self.country, OUTCOME)]
        outer = [name for name in self.by if name not in (*within[-1:], OUTCOME)]
        base = (
            f"the {self.units} of the same {' and '.join(map(self.column, outer))}"
            if outer
            else f"all {self.units}"
        )
        needed = [
            f"a value of {self.column(name)}" for name in within[-1:] if self._lacking("missing_group", name)
        ]
        needed += [scored] * bool(scored)
        return base + f" with {' and '.join(needed)}" * bool(needed)

    def _lacking(self, code: str, column: str | None = None) -> bool:
        notes = self.view.table("notes")
        messages = notes.loc[notes["code"] == code, "message"] if len(notes) else []
        return any(column is None or f"'{column}'" in message for message in messages)

    def measure(self, name: str) -> str:
        """A statistic with what it is of."""
        if name == "percent" or not self.outcome:
            return self.statistic(name)
        return f"{self.outcome} ({self.statistic(name).replace('Mean', 'mean')})"

    def statistic(self, name: str) -> str:
        """A statistic's heading."""
        name = unwrapped(unwrapped(name, "trend"), "difference")
        if name in _NAMES or name == "percent":
            return _NAMES.get(name, f"% of {self.units}")
        for pattern, heading in _PATTERNS:
            if found := re.fullmatch(pattern, name):
                return found.expand(heading)
        function = name.partition("(")[0]
        columns = (self.view.label(each.strip(" `")) for each in unwrapped(name, function).split(","))
        return _OF_COLUMNS[function].format(" and ".join(columns)) if function in _OF_COLUMNS else name

    def heading(self, name: str) -> str:
        """A statistic's name, short enough for the head of a column."""
        text = self.statistic(name)
        for long, short in _SHORTER.items() if text.startswith(("%", "Percentile")) else ():
            text = text.replace(long, short)
        return text

    def _group(self, column: str, value: str) -> str:
        """A group by itself. A mere number needs its column's name."""
        if not (value[:1].isdigit() and len(value) < 4):
            return value
        name = "response" if column == "response" else self.column(column)
        is_part = column.startswith("quantile_groups(") and " of " in name
        return name.replace(" of ", f" {value} of ", 1) if is_part else f"{name} {value}"

    def cell(self, row: pd.Series) -> str:
        """A cell's groups and response."""
        columns = [*self.by, *["response"] * pd.notna(row["response"])]
        return ", ".join(self._group(column, row[column]) for column in columns) or "All"

    @cached_property
    def marks(self) -> dict[str, str]:
        """Each flag's symbol, from the gravest. That for a withheld cell is the study's own."""
        study, _ = study_and_year(self.of_design("preset"))
        return _LETTERS | {"too_few": self.layout.get("withheld") or _WITHHELD.get(study, "‡")}

    def flag_note(self, flag: str) -> str:
        """A flag's footnote."""
        if flag != "too_few":
            return f"{self.marks[flag]} {FLAGS[flag].replace('pupils', self.units)}"
        limits = [(self.design[f"minimum_{name}"], name) for name in ("pupils", "schools", "strata")]
        rule = " or ".join(f"{least:.0f} {name}" for least, name in limits if least).replace(
            "pupils", self.units
        )
        regression = any(name.startswith(REGRESSIONS) for name in self.view.settings["statistics"])
        terms = " So is a regression term that rests on so small a category." * regression
        return f"{self.marks[flag]} Withheld: the cell has fewer than {rule}.{terms}"

    def flag_notes(self, flags: Collection[str]) -> list[str]:
        """The footnotes of the flags that a table shows."""
        return [self.flag_note(flag) for flag in self.marks if flag and flag in flags]
