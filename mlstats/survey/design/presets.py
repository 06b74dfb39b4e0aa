"""The designs of the large assessments, and how a preset completes a design and finds its columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

import pandas as pd

from mlstats.data.frames import require_columns
from mlstats.errors import InputError, listing, suggestion
from mlstats.survey.columns import expand, require_whole_series
from mlstats.survey.design.specification import (
    COLUMN_KEYS,
    Reweighted,
    SurveyDesign,
    VarianceMethod,
    require_complete,
)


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


def _iea(method: VarianceMethod, zones: int, variance: Literal["all", "first"] = "all") -> Preset:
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


DesignLike = SurveyDesign | Mapping[str, Any] | str
_KEYS = [field.name for field in fields(SurveyDesign)]


def as_design(design: DesignLike) -> SurveyDesign:
    """Accept a design, a mapping of its keys or a preset's name."""
    if isinstance(design, str):
        return SurveyDesign(preset=design)
    if isinstance(design, Mapping):
        if unknown := sorted(design.keys() - set(_KEYS), key=str):
            key = unknown[0]
            raise InputError(f"A design has no key '{key}'.{suggestion(str(key), _KEYS)}")
        return SurveyDesign(**design)
    if not isinstance(design, SurveyDesign):
        raise InputError(
            f"design must be a preset such as 'pisa-2018' or a SurveyDesign, not {design!r:.60}."
        )
    return design


def preset_of(design: SurveyDesign) -> Preset | None:
    """The design's preset, if it has one."""
    return None if design.preset is None else preset_named(design.preset)


def with_conventions(design: SurveyDesign) -> SurveyDesign:
    """Fill in all that the preset says, but for the columns that must be looked for."""
    preset = preset_of(design)
    if preset is None:
        return design
    inherited = {key: getattr(preset.design, key) for key in _KEYS if getattr(design, key) is None}
    if design.method in (None, preset.design.method):
        if preset.replicates and design.replicate_weights is None:
            inherited["replicate_weights"] = preset.replicate_columns()
    else:
        inherited.pop("fay", None)
    return replace(design, **inherited)


def any_case(data: pd.DataFrame) -> dict[str, str]:
    """The columns by their names in capitals; one already in capitals is preferred."""
    names = data.columns.to_numpy().tolist()
    found = dict(zip(map(str.upper, map(str, names)), names, strict=True))
    return found if len(found) == len(names) else found | {name: name for name in names if name in found}


def _preset_columns(given: SurveyDesign, design: SurveyDesign, data: pd.DataFrame) -> SurveyDesign:
    preset, available = preset_named(str(design.preset)), any_case(data)
    supplied = design.replicate_weights is not None
    found: dict[str, Any] = {}
    for key, names in preset.columns.items():
        if getattr(design, key) is None:
            found[key] = next((available[name] for name in names if name in available), None)
            if found[key] is None and (key == "weight" or (key in ("strata", "psu") and not supplied)):
                raise InputError(
                    f"The preset {design.preset} needs the column {names[0]}, in any letter case."
                    f"{suggestion(names[0], data.columns)} If it has another name, give that as the "
                    f"design's {key}{', with its replicate_weights' * (supplied and key == 'weight')}."
                )
    if supplied and given.replicate_weights is None:
        wanted = preset.replicate_columns()
        if absent := [name for name in wanted if name not in available]:
            raise InputError(
                f"The preset {design.preset} needs the replicate weights {wanted[0]} to {wanted[-1]}, but "
                f"the data lacks {listing(absent)}. Restore what is missing, or check the preset's year."
            )
        found["replicate_weights"] = [available[name] for name in wanted]
        if given.weight is not None and given.weight.upper() not in preset.columns["weight"]:
            return _reweighted(replace(design, **found), preset.columns["weight"][0], available)
    return replace(design, **found)


def _reweighted(design: SurveyDesign, original: str, available: Mapping[str, str]) -> Reweighted:
    if original not in available:
        raise InputError(
            f"The replicate weights of {design.preset} go with {original}, which is needed to rescale them "
            f"to '{design.weight}'. Restore it; or, if they already go with '{design.weight}', name them as "
            "the design's replicate_weights."
        )
    return Reweighted(**vars(design), original_weight=available[original])


def _is_one_pattern(given: str | Sequence[str], data: pd.DataFrame) -> bool:
    names = [given] if isinstance(given, str) else list(given)
    return len(names) == 1 and names[0] not in data.columns


def resolve(given: DesignLike, data: pd.DataFrame) -> SurveyDesign:
    """Return the design with every column named as in `data`, and patterns expanded."""
    require_columns(data, [])
    if data.empty:
        raise InputError("The data has no rows.")
    given = as_design(given)
    design, preset = with_conventions(given), preset_of(given)
    if preset:
        design = _preset_columns(given, design, data)
    elif design.school is None and "sch" in str(design.psu).lower():
        design = replace(design, school=design.psu)
    if (replicates := given.replicate_weights) is not None:
        names = [name for name in expand(data, replicates, "replicate_weights") if name != design.weight]
        if len(names) < 2:
            raise InputError("replicate_weights must name at least two columns besides the weight.")
        if _is_one_pattern(replicates, data):
            require_whole_series(names, "replicate weights")
        if design.weight is None:
            raise InputError("replicate_weights need weight, the column of full-sample weights.")
        design = replace(design, replicate_weights=names)
    if not (preset and preset.scale_columns and design.method is None):
        require_complete(design)
    named = [*(getattr(design, key) for key in COLUMN_KEYS), design.population]
    require_columns(data, [name for name in named if isinstance(name, str)])
    return design


def plausible_columns(data: pd.DataFrame, given: Any, setting: str, preset: Preset | None) -> list[str]:
    """The columns of one variable. A pattern must find all its plausible values."""
    names = expand(data, given, setting)
    if not names:
        raise InputError(f"{setting} names no column.")
    if _is_one_pattern(given, data):
        require_whole_series(names, "plausible values")
        if preset and preset.plausible_values not in (0, len(names)):
            raise InputError(
                f"The pattern of {setting} finds {len(names)} plausible values ({names[0]} to {names[-1]}), "
                f"but the study has {preset.plausible_values}. Restore what is missing, or list the columns "
                "to use."
            )
    return names
