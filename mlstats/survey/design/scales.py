"""The studies' achievement scales: their plausible values, proficiency levels and linking errors.

docs/statistics/survey-studies.md says where each number came from. What had no source is left out.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mlstats.survey.design.studies import study_and_year

# Each domain's plausible values. TIMSS's and PIRLS's subscales are on the scale of their subject.
_COLUMNS = {
    "mathematics": r"PV\d+MATH|[AB]SM(?!IBM)[A-Z]{3}0?\d",
    "science": r"PV\d+SCIE|[AB]SS(?!IBM)[A-Z]{3}0?\d",
    "reading": r"PV\d+READ|ASR(?!IBM)[A-Z]{3}0?\d",
    "financial literacy": r"PV\d+FLIT",
    "computer and information literacy": r"PV\d+CIL",
    "computational thinking": r"PV\d+CT",
    "civic knowledge": r"PV\d+CIV",
    "literacy": r"PVLIT\d+",
    "numeracy": r"PVNUM\d+",
    "problem solving": r"PVPSL\d+",
}
DOMAINS = tuple(_COLUMNS)
_SHORT = {
    "maths": "mathematics",
    "math": "mathematics",
    "read": "reading",
    "cil": "computer and information literacy",
}
PLAUSIBLE_VALUE = re.compile(r"(?i)PV_?\d+\w*|PV[A-Z_]+\d+|\w+_PV\d+|[AB]S[MSR][A-Z]{3}0?[1-5]|MRPCM\d+")


def domain_of(column: str) -> str | None:
    """The domain that a plausible value is of."""
    return next((name for name, form in _COLUMNS.items() if re.fullmatch(form, column.upper())), None)


def domain_named(name: str) -> str | None:
    """The domain that a user means by a name such as "Maths"."""
    name = name.strip().lower()
    return name if name in _COLUMNS else _SHORT.get(name)


@dataclass(frozen=True)
class Levels:
    """Named levels of a scale, lowest first, each with the score at which it starts."""

    names: Sequence[str]
    cuts: Sequence[float]
    source: str

    def bands(self, cumulative: bool) -> Iterator[tuple[str, float, float]]:
        """Each level's name and limits: alone, or with all those above it."""
        if not cumulative:
            yield f"Below {self.names[0]}", -math.inf, self.cuts[0]
        for name, lower, upper in zip(self.names, self.cuts, [*self.cuts[1:], math.inf], strict=True):
            yield (f"{name} or above", lower, math.inf) if cumulative else (name, lower, upper)


def _levels(names: str, cuts: Sequence[float], source: str) -> Levels:
    return Levels([f"Level {name}" for name in names.split()], cuts, source)


_RALSA = "the R package RALSA"
_EDSURVEY = "the R package EdSurvey"
_PROGRAMS = "three public analysis programs that agree"
_MATHEMATICS = (233.17, 295.47, 357.77, 420.07, 482.38, 544.68, 606.99, 669.30)
_READING = (189.33, 262.04, 334.75, 407.47, 480.18, 552.89, 625.61, 698.32)
_SCIENCE = (260.54, 334.94, 409.54, 484.14, 558.73, 633.33, 707.93)
_BENCHMARKS = Levels(("Low", "Intermediate", "High", "Advanced"), (400, 475, 550, 625), _RALSA)
_SKILLS = _levels("1 2 3 4 5", (176, 226, 276, 326, 376), f"{_EDSURVEY} for the first cycle")

# study, domain, the first and the last cycle, and the levels
_LEVELS = [
    ("timss", "mathematics", 1995, 2023, _BENCHMARKS),
    ("timss", "science", 1995, 2023, _BENCHMARKS),
    ("pirls", "reading", 2001, 2021, _BENCHMARKS),
    (
        "icils",
        "computer and information literacy",
        2013,
        2023,
        _levels("1 2 3 4", (407.001, 492.001, 576.001, 661.001), _RALSA),
    ),
    ("iccs", "civic knowledge", 2009, 2009, _levels("1 2 3", (395, 479, 563), _RALSA)),
    ("iccs", "civic knowledge", 2016, 2022, _levels("D C B A", (311, 395, 479, 563), f"{_RALSA} for 2016")),
    ("pisa", "mathematics", 2000, 2018, _levels("1 2 3 4 5 6", _MATHEMATICS[2:], _RALSA)),
    ("pisa", "mathematics", 2022, 2022, _levels("1c 1b 1a 2 3 4 5 6", _MATHEMATICS, _PROGRAMS)),
    ("pisa", "reading", 2000, 2006, _levels("1 2 3 4 5", _READING[2:-1], _RALSA)),
    ("pisa", "reading", 2009, 2015, _levels("1b 1a 2 3 4 5 6", _READING[1:], _RALSA)),
    ("pisa", "reading", 2018, 2018, _levels("1c 1b 1a 2 3 4 5 6", _READING, _RALSA)),
    ("pisa", "reading", 2022, 2022, _levels("1c 1b 1a 2 3 4 5 6", _READING, _PROGRAMS)),
    ("pisa", "science", 2006, 2012, _levels("1 2 3 4 5 6", _SCIENCE[1:], _RALSA)),
    ("pisa", "science", 2015, 2018, _levels("1b 1a 2 3 4 5 6", _SCIENCE, _RALSA)),
    ("pisa", "science", 2022, 2022, _levels("1b 1a 2 3 4 5 6", _SCIENCE, _PROGRAMS)),
    (
        "pisa",
        "financial literacy",
        2015,
        2015,
        _levels("1 2 3 4 5", (325.57, 400.33, 475.10, 549.86, 624.63), _RALSA),
    ),
    ("piaac", "literacy", 2012, 2023, _SKILLS),
    ("piaac", "numeracy", 2012, 2023, _SKILLS),
    ("piaac", "problem solving", 2012, 2017, _levels("1 2 3", (241, 291, 341), _EDSURVEY)),
]


def levels_of(preset: str | None) -> dict[str, Levels]:
    """A cycle's levels, by domain."""
    study, year = study_and_year(preset)
    return {
        domain: levels
        for own, domain, first, last, levels in _LEVELS
        if own == study and first <= (year or first) <= last
    }


# By study, domain and later cycle; then by earlier cycle.
_LINKING_ERRORS = {
    ("pisa", "reading", 2015): {2000: 6.8044, 2003: 5.3907, 2006: 6.6064, 2009: 3.4301, 2012: 5.2535},
    ("pisa", "reading", 2018): {2000: 4.04, 2003: 7.77, 2006: 5.24, 2009: 3.52, 2012: 3.74, 2015: 3.93},
    ("pisa", "mathematics", 2015): {2003: 5.6080, 2006: 3.511, 2009: 3.7853, 2012: 3.5462},
    ("pisa", "mathematics", 2018): {2003: 2.80, 2006: 3.18, 2009: 3.54, 2012: 3.34, 2015: 2.33},
    ("pisa", "science", 2015): {2006: 4.4821, 2009: 4.5016, 2012: 3.9228},
    ("pisa", "science", 2018): {2006: 3.47, 2009: 3.59, 2012: 4.01, 2015: 1.51},
    ("pisa", "financial literacy", 2015): {2012: 5.3309},
    ("pisa", "financial literacy", 2018): {2012: 5.55, 2015: 9.37},
    ("icils", "computer and information literacy", 2023): {2013: 4.825},
}


def published_linking_error(one: str | None, other: str | None, domain: str | None) -> float | None:
    """That of a domain's mean between the cycles of two presets, if it is known."""
    (study, year), (other_study, other_year) = study_and_year(one), study_and_year(other)
    if study != other_study or year is None or other_year is None or domain is None:
        return None
    return _LINKING_ERRORS.get((study, domain, max(year, other_year)), {}).get(min(year, other_year))
