"""The designs of the large assessments, by study and year."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from mlstats.errors import InputError, suggestion
from mlstats.survey.design import SurveyDesign


@dataclass(frozen=True)
class Preset:
    """A study's conventions. `columns` lists, for keys of the design, the names that files use."""

    design: SurveyDesign
    columns: Mapping[str, tuple[str, ...]]
    plausible_values: int
    replicates: tuple[str, int] | None = None  # the format and number of supplied replicate weights
    minimum: Mapping[str, int] = field(default_factory=dict)
    benchmarks: tuple[int, ...] = ()
    scale_columns: tuple[str, ...] = ()  # where each country states its replication method

    def replicate_columns(self) -> list[str]:
        """The supplied replicate weights, as the study names them."""
        form, count = self.replicates or ("", 0)
        return [form.format(number) for number in range(1, count + 1)]

    def all_columns(self) -> list[str]:
        """Every column that the preset may look for."""
        named = [name for names in self.columns.values() for name in names]
        return [*named, *self.replicate_columns(), *self.scale_columns]


def _iea(method: str, zones: int, variance: str = "all") -> Preset:
    columns = {
        "weight": ("TOTWGT",),
        "strata": ("JKZONE",),
        "psu": ("JKREP",),
        "school": ("IDSCHOOL",),
        "pupil": ("IDSTUD",),
        "country": ("IDCNTRY", "CTY"),
    }
    design = SurveyDesign(method=method, zones=zones, sampling_variance=variance)
    return Preset(design, columns, 5, benchmarks=(400, 475, 550, 625))


_ICILS = Preset(
    SurveyDesign(method="jk2-half", zones=75),
    {
        "weight": ("TOTWGTS",),
        "strata": ("JKZONES",),
        "psu": ("JKREPS",),
        "school": ("IDSCHOOL",),
        "pupil": ("IDSTUD",),
        "country": ("IDCNTRY", "CNTRY", "COUNTRY"),
    },
    5,
)
_PISA = Preset(
    SurveyDesign(method="brr", fay=0.5),
    {
        "weight": ("W_FSTUWT",),
        "strata": ("WVARSTRR",),
        "psu": ("UNIT", "VAR_UNIT", "RANDUNIT"),
        "school": ("CNTSCHID", "SCHOOLID"),
        "pupil": ("CNTSTUID", "STIDSTD"),
        "country": ("CNT", "CNTRYID", "COUNTRY"),
    },
    10,
    ("W_FSTURWT{}", 80),
    {"pupils": 30, "schools": 5},
)
_PIAAC = Preset(
    SurveyDesign(),
    {
        "weight": ("SPFWT0",),
        "strata": ("VARSTRAT",),
        "psu": ("VARUNIT",),
        "pupil": ("SEQID",),
        "country": ("CNTRYID", "CNTRYID_E"),
    },
    10,
    ("SPFWT{}", 80),
    scale_columns=("VEMETHODN", "VEFAYFAC", "VENREPS"),
)
_NAEP = Preset(
    SurveyDesign(method="jk2-half", sampling_variance="first", df="johnson-rust"),
    {"weight": ("ORIGWT",), "strata": ("REPGRP1",), "psu": ("JKUNIT",), "school": ("SCRPSU", "SCHID")},
    0,  # 5 until 2011, and 20 since
    ("SRWT{:02}", 62),
    {"pupils": 62, "strata": 5},
)
_STUDIES = [
    ("timss", (1995, 1999, 2003, 2007, 2011), _iea("jk2-half", 75, "first")),
    ("timss", (2015, 2019), _iea("jk2-full", 75)),
    ("timss", (2023,), _iea("jk2-full", 125)),
    ("pirls", (2001, 2006, 2011), _iea("jk2-half", 75, "first")),
    ("pirls", (2016,), _iea("jk2-full", 75)),
    ("pirls", (2021,), _iea("jk2-full", 125)),
    ("icils", (2013, 2018, 2023), _ICILS),
    ("iccs", (2009, 2016, 2022), _ICILS),
    ("pisa", range(2000, 2013, 3), replace(_PISA, plausible_values=5, replicates=("W_FSTR{}", 80))),
    ("pisa", (2015, 2018, 2022), _PISA),
    ("piaac", (2012, 2014, 2017, 2023), _PIAAC),
    ("naep", range(1990, 2025), _NAEP),
]
PRESETS = {f"{study}-{year}": preset for study, years, preset in _STUDIES for year in years}
PRESETS |= {"piaac": _PIAAC, "naep": _NAEP}


def preset_named(name: str) -> Preset:
    """Find a preset, in any letter case."""
    key = str(name).strip().lower()
    if key not in PRESETS:
        same = [known for known in PRESETS if known.partition("-")[0] == key.partition("-")[0]]
        studies = ", ".join(dict.fromkeys(study for study, _, _ in _STUDIES))
        raise InputError(
            f"There is no preset '{name}'."
            + (
                f" That study has {', '.join(same)}."
                if same
                else f"{suggestion(key, PRESETS)} Give a study ({studies}) and a year, as in timss-2019."
            )
        )
    return PRESETS[key]
