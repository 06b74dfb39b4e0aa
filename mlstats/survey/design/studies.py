"""The designs of the large assessments, for each kind of unit that they have a file of."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from mlstats.errors import InputError, listing, suggestion
from mlstats.survey.design.specification import SurveyDesign, Unit, VarianceMethod


@dataclass(frozen=True)
class Preset:
    """A study's conventions. `columns` lists, for keys of the design, the names that files use."""

    design: SurveyDesign
    columns: Mapping[str, tuple[str, ...]]
    plausible_values: int = 0
    replicates: tuple[str, int] | None = None  # the format and number of supplied replicate weights
    minimum: Mapping[str, int] = field(default_factory=dict)
    benchmarks: tuple[int, ...] = ()
    scale_columns: tuple[str, ...] = ()  # where each country states its replication method
    advice: str = ""  # for a file without the weight

    def replicate_columns(self) -> list[str]:
        """The supplied replicate weights, as the study names them."""
        form, count = self.replicates or ("", 0)
        return [form.format(number) for number in range(1, count + 1)]

    def all_columns(self) -> list[str]:
        """Every column that the preset may look for."""
        named = [name for names in self.columns.values() for name in names]
        return [*named, *self.replicate_columns(), *self.scale_columns]


# A file is taken to be of the first unit whose weight it has. So pupils who are joined to their
# schools or homes keep their own weight, and so do teachers who are joined to their schools.
Units = Mapping[Unit, Preset]

# In TIMSS and PIRLS these share a pupil's weight among the pupil's teachers of a subject, or of any.
LINK_WEIGHTS = {"any": "TCHWGT", "mathematics": "MATWGT", "science": "SCIWGT"}


def _of_other_unit(pupils: Preset, **columns: tuple[str, ...]) -> Preset:
    """Where a school did not answer, its zone has one half. IEA's replicates double or drop that half."""
    design = replace(pupils.design, single_psu="adjust")
    return replace(pupils, design=design, columns={**pupils.columns, **columns})


def _iea(method: VarianceMethod, zones: int, variance: Literal["all", "first"] = "all") -> Units:
    columns = {
        "weight": ("TOTWGT",),
        "strata": ("JKZONE",),
        "psu": ("JKREP", "JKINDIC"),
        "school": ("IDSCHOOL",),
        "pupil": ("IDSTUD",),
        "country": ("IDCNTRY", "CTY"),
    }
    pupils = Preset(
        SurveyDesign(method=method, zones=zones, sampling_variance=variance),
        columns,
        5,
        benchmarks=(400, 475, 550, 625),
        advice=" A teacher or home file has no weights: join it to the pupils, or to their links.",
    )
    return {
        "pupil": pupils,
        "teacher": _of_other_unit(pupils, weight=tuple(LINK_WEIGHTS.values())),
        "school": _of_other_unit(
            pupils, weight=("SCHWGT",), strata=("JKCZONE",), psu=("JKCREP",), pupil=("IDSCHOOL",)
        ),
    }


def _icils() -> Units:
    columns = {
        "weight": ("TOTWGTS",),
        "strata": ("JKZONES",),
        "psu": ("JKREPS",),
        "school": ("IDSCHOOL",),
        "pupil": ("IDSTUD",),
        "country": ("IDCNTRY", "CNTRY", "COUNTRY"),
    }
    pupils = Preset(SurveyDesign(method="jk2-half", zones=75), columns, 5)
    return {
        "pupil": pupils,
        "teacher": _of_other_unit(
            pupils, weight=("TOTWGTT",), strata=("JKZONET",), psu=("JKREPT",), pupil=("IDTEACH",)
        ),
        "school": _of_other_unit(
            pupils, weight=("TOTWGTC",), strata=("JKZONEC",), psu=("JKREPC",), pupil=("IDSCHOOL",)
        ),
    }


def _pisa(plausible_values: int, replicates: str) -> Units:
    school = ("CNTSCHID", "SCHOOLID")
    shared = {"school": school, "country": ("CNT", "CNTRYID", "COUNTRY")}
    columns = {
        "weight": ("W_FSTUWT",),
        "strata": ("WVARSTRR",),
        "psu": ("UNIT", "VAR_UNIT", "RANDUNIT"),
        "pupil": ("CNTSTUID", "STIDSTD"),
    }
    minimum = {"pupils": 30, "schools": 5}
    # The school and teacher files have no replicate weights.
    linearised = SurveyDesign(method="taylor", single_psu="adjust")
    sampled = shared | {"strata": ("STRATUM",), "psu": school}
    of_schools = {"weight": ("W_SCHGRNRABWT", "W_FSCHWT", "SCWEIGHT", "WNRSCHBW"), "pupil": school}
    return {
        "pupil": Preset(
            SurveyDesign(method="brr", fay=0.5), columns | shared, plausible_values, (replicates, 80), minimum
        ),
        "school": Preset(linearised, of_schools | sampled, minimum={"schools": 5}),
        "teacher": Preset(linearised, {"weight": (), "pupil": ("CNTTCHID",)} | sampled, minimum=minimum),
    }


def _talis() -> Units:
    design = SurveyDesign(method="brr", fay=0.5)
    shared = {"school": ("IDSCHOOL",), "country": ("CNTRY", "IDCNTRY")}
    teachers = {"weight": ("TCHWGT",), "pupil": ("IDTEACH",)} | shared
    schools = {"weight": ("SCHWGT",), "pupil": ("IDSCHOOL",)} | shared
    return {
        "teacher": Preset(design, teachers, 0, ("TRWGT{}", 100), {"pupils": 30, "schools": 10}),
        "school": Preset(design, schools, 0, ("SRWGT{}", 100), {"schools": 10}),
    }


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
    {"pupils": 30},
    scale_columns=("VEMETHODN", "VEFAYFAC", "VENREPS"),
)
_NAEP = Preset(
    SurveyDesign(method="jk2-half", sampling_variance="first", df="johnson-rust"),
    {"weight": ("ORIGWT",), "strata": ("REPGRP1",), "psu": ("JKUNIT",), "school": ("SCRPSU", "SCHID")},
    0,  # 5 until 2011, and 20 since
    ("SRWT{:02}", 62),
    {"pupils": 62, "strata": 5},
)
_STUDIES: list[tuple[str, tuple[int, ...] | range, Units]] = [
    ("timss", (1995, 1999, 2003, 2007, 2011), _iea("jk2-half", 75, "first")),
    ("timss", (2015, 2019), _iea("jk2-full", 75)),
    ("timss", (2023,), _iea("jk2-full", 125)),
    ("pirls", (2001, 2006, 2011), _iea("jk2-half", 75, "first")),
    ("pirls", (2016,), _iea("jk2-full", 75)),
    ("pirls", (2021,), _iea("jk2-full", 125)),
    ("icils", (2013, 2018, 2023), _icils()),
    ("iccs", (2009, 2016, 2022), _icils()),
    ("pisa", range(2000, 2013, 3), _pisa(5, "W_FSTR{}")),
    ("pisa", (2015, 2018, 2022), _pisa(10, "W_FSTURWT{}")),
    ("talis", (2008, 2013, 2018), _talis()),
    ("piaac", (2012, 2014, 2017, 2023), {"adult": _PIAAC}),
    ("naep", range(1990, 2025), {"pupil": _NAEP}),
]
PRESETS = {f"{study}-{year}": units for study, years, units in _STUDIES for year in years}
PRESETS |= {"piaac": PRESETS["piaac-2012"], "naep": PRESETS["naep-2024"]}


def study_and_year(preset: str | None) -> tuple[str, int | None]:
    """Such as ("timss", 2019); the study is empty if there is no preset."""
    study, _, year = (preset or "").strip().lower().partition("-")
    return study, int(year) if year.isdigit() else None


def units_of(name: str) -> Units:
    """Find a study and year, in any letter case."""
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


def preset_named(name: str, unit: Unit | None = None) -> Preset:
    """A study's conventions for one unit; by default for its main one."""
    units = units_of(name)
    if unit is not None and unit not in units:
        raise InputError(f"{name} has no unit '{unit}'. Its units are {listing(units)}.")
    return next(iter(units.values())) if unit is None else units[unit]


def is_linked(design: SurveyDesign) -> bool:
    """Whether a row is a pupil with one of the pupil's teachers."""
    return design.unit == "teacher" and study_and_year(design.preset)[0] in ("timss", "pirls")


def counted_unit(design: SurveyDesign) -> str:
    """What the figures are of. TIMSS and PIRLS sample no teachers, and report on their pupils."""
    return "pupil" if is_linked(design) else design.unit or "pupil"
