"""Recognise the study, cycle and unit of an official file, from its columns and its name."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from mlstats.io.locations import file_name
from mlstats.survey.design.specification import Unit
from mlstats.survey.design.studies import PRESETS, study_and_year

# IEA's names, such as asgturm7: the population, the kind of file, the country, the study and its cycle.
IEA_NAME = re.compile(r"(?i)([a-z]{3})([a-z]{3})([mrbzic])(\d)\.\w+")
LIKE_A_WEIGHT = re.compile(
    r"(?i)wgt|^w_f|^w_sch|^(spf|orig)wt|^(wt|pweight)$|(sampl|survey|student|pupil|school|final)\w*weight"
)

# Each study's subjects, the main one first, with their plausible values.
_SCALES = {
    "timss": {"mathematics": r"[AB]SMMAT0?\d", "science": r"[AB]SSSCI0?\d"},
    "pirls": {"reading": r"ASRREA0?\d"},
    "pisa": {"reading": r"PV\d+READ", "mathematics": r"PV\d+MATH", "science": r"PV\d+SCIE"},
    "icils": {"computer literacy": r"PV\dCIL", "computational thinking": r"PV\dCT"},
    "iccs": {"civic knowledge": r"PV\dCIV"},
    "piaac": {"literacy": r"PVLIT\d+", "numeracy": r"PVNUM\d+"},
    "naep": {"mathematics": r"MRPCM\d+", "reading": r"RRPCM\d+"},
    "talis": {},
}
# Studies that share their columns; a unit; and the columns that its file has. Earlier rows go first.
_SIGNS: list[tuple[tuple[str, ...], Unit, tuple[str, ...]]] = [
    (("pisa",), "pupil", ("W_FSTUWT", "W_FSTR1|W_FSTURWT1")),
    (("piaac",), "adult", ("SPFWT0", "SPFWT1")),
    (("naep",), "pupil", ("ORIGWT", "SRWT01")),
    (("talis",), "teacher", ("TCHWGT", "TRWGT1")),
    (("talis",), "school", ("SCHWGT", "SRWGT1", "SRWGT100")),
    (("icils", "iccs"), "pupil", ("TOTWGTS", "JKZONES")),
    (("icils", "iccs"), "teacher", ("TOTWGTT", "JKZONET")),
    (("icils", "iccs"), "school", ("TOTWGTC", "JKZONEC")),
    (("timss", "pirls"), "pupil", ("TOTWGT", "JKZONE|JKCZONE")),
    (("timss", "pirls"), "teacher", ("MATWGT|SCIWGT|TCHWGT", "IDSTUD|JKZONE")),
    (("timss", "pirls"), "school", ("SCHWGT", "JKCZONE")),
    (("pisa",), "school", ("W_SCHGRNRABWT|W_FSCHWT|SCWEIGHT", "CNTSCHID|SCHOOLID", "STRATUM")),
    # Teacher and home files have no weights of their own.
    (("timss", "pirls"), "teacher", ("IDTEALIN", "IDCNTRY")),
    (("timss", "pirls"), "pupil", ("IDSTUD", "IDCNTRY", r"ASBH\d\d\w*")),
]
_LETTERS = {"m": "timss", "b": "timss", "z": "timss", "r": "pirls", "i": "icils", "c": "iccs"}
_FIRST_CYCLE = {"iccs": 2}  # CIVED was the first
_QUESTIONS = {  # how the names of questions give the cycle away
    "icils": {r"I[STPI]1G\d": 2013, r"I[STPI]2G\d": 2018, r"I[STPI]3G\d": 2023},
    "talis": {r"B[TC]G\d": 2008, r"T[TC]2G\d": 2013, r"T[TC]3G\d": 2018},
    "piaac": {r"PVAPS\d": 2023},
}
_LIKELIEST = {"timss": 2019, "pirls": 2016, "pisa": 2018, "icils": 2023, "iccs": 2022, "talis": 2018}


@dataclass(frozen=True)
class Assessment:
    """A file that was recognised."""

    study: str
    unit: Unit
    location: str
    headers: Mapping[str, str]  # by their capitals

    def present(self, *names: str) -> list[str]:
        """Those of some columns that the file has."""
        return [self.headers[name] for name in names if name in self.headers]

    def matching(self, pattern: str) -> list[str]:
        """The columns that a regular expression matches."""
        return [header for capitals, header in self.headers.items() if re.fullmatch(pattern, capitals)]

    @property
    def scales(self) -> dict[str, list[str]]:
        """The plausible values of each subject."""
        found = {subject: self.matching(pattern) for subject, pattern in _SCALES[self.study].items()}
        return {subject: values for subject, values in found.items() if len(values) >= 5}

    @property
    def stands_alone(self) -> bool:
        """Whether it has all that its design needs."""
        zones = self.present("JKZONE", "JKCZONE") or self.study not in ("timss", "pirls")
        return bool(zones) and any(map(LIKE_A_WEIGHT.search, self.headers))

    def year(self, frame: pd.DataFrame | None = None) -> int | None:
        """From PISA's cycle column, the names of questions, IEA's file name, or the path."""
        years = [year for study, year in map(study_and_year, PRESETS) if study == self.study and year]
        number = 0
        if frame is not None and (cycles := [name for name in self.present("CYC") if name in frame]):
            number = int(found[1]) if (found := re.match(r"0(\d)", str(frame[cycles[0]].iloc[0]))) else 0
        elif found := re.match(r"(?i)CY0?(\d)", file_name(self.location)):
            number = int(found[1])
        elif (named := IEA_NAME.fullmatch(file_name(self.location))) and _LETTERS[
            named[3].lower()
        ] == self.study:
            number = int(named[4]) + 1 - _FIRST_CYCLE.get(self.study, 1)
        if 0 < number <= len(years):
            return years[number - 1]
        for start, year in _QUESTIONS.get(self.study, {}).items():
            if self.matching(start + r"\w*"):
                return year
        written = re.findall(rf"(?i){self.study}\W?_?(\d{{4}})", self.location)
        written = written or re.findall(r"\d+", file_name(self.location))
        return next((int(year) for year in reversed(written) if int(year) in years), None)

    def likeliest_year(self, frame: pd.DataFrame) -> int | None:
        """A guess; none is needed where every cycle has the same design."""
        if self.present("W_FSTR1", "W_FSCHWT", "SCWEIGHT"):
            return 2012
        zones = [frame[name] for name in self.present("JKZONE", "JKCZONE") if name in frame]
        if zones and zones[0].dtype.kind == "f" and zones[0].max() > 75:
            return {"timss": 2023, "pirls": 2021}[self.study]
        return _LIKELIEST.get(self.study)


def recognise(headers: Sequence[str], location: str) -> Assessment | None:
    """The study and unit whose design columns a file has."""
    by_capitals = {header.upper(): header for header in headers}
    named = IEA_NAME.fullmatch(file_name(location))
    for studies, unit, signs in _SIGNS:
        if all(any(re.fullmatch(sign, name) for name in by_capitals) for sign in signs):
            candidates = [Assessment(study, unit, location, by_capitals) for study in studies]
            return max(
                candidates,
                key=lambda each: (
                    bool(each.scales),
                    bool(named and _LETTERS[named[3].lower()] == each.study),
                    each.study in location.lower(),
                ),
            )
    return None
