"""Recognise the files of TIMSS, PIRLS and PISA by their columns, and propose a summary table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from mlstats.errors import listing
from mlstats.io.locations import file_name
from mlstats.survey.design.studies import PRESETS
from tasks.reading.dataset import Dataset
from tasks.starter.models import propose_hierarchy
from tasks.starter.text import Proposal

# study, subject, its plausible values, and a design column that the study has
_SCALES = (
    ("timss", "mathematics", r"[AB]SMMAT0?\d", "JKZONE"),
    ("timss", "science", r"[AB]SSSCI0?\d", "JKZONE"),
    ("pirls", "reading", r"ASRREA0?\d", "JKZONE"),
    ("pisa", "reading", r"PV\d+READ", "W_FSTUWT"),
    ("pisa", "mathematics", r"PV\d+MATH", "W_FSTUWT"),
    ("pisa", "science", r"PV\d+SCIE", "W_FSTUWT"),
)
_COUNTRIES = ("CNT", "IDCNTRY")
_IDS = ("IDSCHOOL", "IDCLASS", "IDSTUD", "CNTSCHID", "CNTSTUID", "SCHOOLID", "STIDSTD")
_SEXES = ("ITSEX", "ST004D01T", "ST04Q01", "FEMALE")
_WEIGHTS = ("TOTWGT", "W_FSTUWT", "MATWGT", "SCIWGT", "TCHWGT")  # the last three are of pupil-teacher links
_LIKE_A_WEIGHT = (
    r"(?i)wgt|^w_f|^(spf|orig)wt|^(wt|pweight)$|(sampl|survey|student|pupil|school|final)\w*weight"
)
_LIKE_A_PLAUSIBLE_VALUE = r"(?i)pv_?\d+\w*|pv[a-z_]+\d+|\w+_pv\d+|[ab]s[msr]{2}[a-z]{2}0\d|mrpcm\d+"
_LIKELIEST = {"timss": 2019, "pirls": 2016, "pisa": 2018}


@dataclass(frozen=True)
class Assessment:
    """A study that was recognised."""

    study: str
    subject: str
    values: list[str]  # plausible values
    headers: dict[str, str]  # by their capitals

    def _present(self, names: Sequence[str]) -> list[str]:
        return [self.headers[name] for name in names if name in self.headers]

    @property
    def columns(self) -> list[str]:
        """Those to look at."""
        return [*self._present([*_COUNTRIES, *_IDS, *_SEXES, *_WEIGHTS, "CYC", "JKZONE"]), *self.values]

    def _year(self, dataset: Dataset, location: str) -> int | None:
        """From PISA's cycle column, IEA's file names (asgturm7 is the seventh TIMSS), or the path."""
        years = [int(name[-4:]) for name in PRESETS if name.startswith(f"{self.study}-")]
        cycles = [
            str(dataset.frame[name].iloc[0]) for name in self._present(["CYC"]) if name in dataset.frame
        ]
        found = (
            re.match(r"0(\d)", cycles[0])
            if cycles
            else re.match(r"(?i)[ab]s[agt][a-z]{3}[mrbz](\d)\.", file_name(location))
        )
        if found and 0 < int(found[1]) <= len(years):
            return years[int(found[1]) - 1]
        written = re.findall(rf"(?i){self.study}\W?_?(\d{{4}})", location) or re.findall(
            r"\d+", file_name(location)
        )
        return next((int(year) for year in reversed(written) if int(year) in years), None)

    def _assumed_year(self, dataset: Dataset) -> int:
        if self.study == "pisa":
            return 2012 if len(self.values) == 5 else _LIKELIEST["pisa"]
        zones = dataset.frame.get(self.headers["JKZONE"])
        many_zones = zones is not None and zones.dtype.kind == "f" and zones.max() > 75
        return {"timss": 2023, "pirls": 2021}[self.study] if many_zones else _LIKELIEST[self.study]

    def proposals(self, dataset: Dataset, location: str) -> Iterator[Proposal]:
        """A table of the scale, by country and sex where the file has them."""
        frame, year = dataset.frame, self._year(dataset, location)
        remarks = [f"This is a {self.study.upper()} {year} file."]
        if year is None:
            year = self._assumed_year(dataset)
            remarks = [
                f"This is a {self.study.upper()} file, but nothing in it gives the year, and {year} is "
                "assumed. Check the design: the standard errors depend on it."
            ]
        design: Any = f"{self.study}-{year}"
        weight = self._present(_WEIGHTS)[0]
        if weight.upper() not in _WEIGHTS[:2]:
            design = {"preset": design, "weight": weight}
        countries = [
            name for name in self._present(_COUNTRIES) if name in frame and frame[name].nunique() > 1
        ]
        by = [*countries[:1], *self._present(_SEXES)[:1]]
        analysis = {"kind": "summary_table", "data": "pupils", "outcome": self.values, "design": design}
        analysis |= {"by": by, "totals": True} if by else {}
        analysis["statistics"] = ["mean", "sd", "percent"] if by else ["mean", "sd"]
        keys = propose_hierarchy(
            frame[[name for name in self._present([*_COUNTRIES, *_IDS]) if name in frame]]
        )
        keys.pop("filter", None)  # every row stays in the design
        if isinstance(design, dict):  # a pupil has a row for each teacher
            keys = {"filter": f"{weight} > 0"}
        for data in (keys, {}):
            yield Proposal(
                self.subject, data, analysis, "items: [a column, another]  # a table for each", remarks
            )


def survey_remarks(headers: Sequence[str]) -> list[str]:
    """What to say of an unweighted model of one column, if the file has weights or plausible values."""
    weights = [name for name in headers if re.search(_LIKE_A_WEIGHT, name)]
    weights.sort(key=lambda name: name.upper() not in _WEIGHTS)
    values = [name for name in headers if re.fullmatch(_LIKE_A_PLAUSIBLE_VALUE, name)]
    signs = [f"weights ({listing(weights, most=3)})"] if weights else []
    faults = ["is unweighted"] if weights else []
    if len(values) > 1:
        signs.append(f"plausible values ({listing(values, most=3)})")
        faults.append("uses at most one plausible value")
    remark = (
        f"This looks like a survey with {' and '.join(signs)}. The proposed model {' and '.join(faults)}, so "
        "do not report it. Use kind: survey_model for a multilevel model, or kind: summary_table with the "
        "sample's design for means and percentages."
    )
    return [remark] if signs else []


def recognise(headers: Sequence[str]) -> Assessment | None:
    """The study whose plausible values, weight and design columns a file has."""
    by_capitals = {header.upper(): header for header in headers}
    for study, subject, pattern, marker in _SCALES:
        values = [header for capitals, header in by_capitals.items() if re.fullmatch(pattern, capitals)]
        if len(values) >= 5 and marker in by_capitals and by_capitals.keys() & _WEIGHTS:
            return Assessment(study, subject, values, by_capitals)
    return None
