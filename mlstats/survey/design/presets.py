"""How a preset completes a design, and finds its columns."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import pandas as pd

from mlstats.data.frames import require_columns
from mlstats.errors import InputError, listing, suggestion
from mlstats.survey.columns import expand, require_whole_series
from mlstats.survey.design.specification import COLUMN_KEYS, Reweighted, SurveyDesign, Unit, require_complete
from mlstats.survey.design.studies import LINK_WEIGHTS, Preset, is_linked, preset_named, units_of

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
    return None if design.preset is None else preset_named(design.preset, design.unit)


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


def unit_of_file(design: SurveyDesign, available: Mapping[str, str]) -> Unit:
    """The first unit whose weight the file has. A link's weight, if the design names one, goes before."""
    units = units_of(str(design.preset))
    named = (design.weight or "").upper()
    if named in LINK_WEIGHTS.values() and is_linked(replace(design, unit="teacher")):
        return "teacher"
    main = next(iter(units))
    for unit, preset in units.items():
        weights = preset.columns["weight"]
        if any(name in available for name in weights) and (unit == main or not named or named in weights):
            return unit
    return main


def _preset_columns(given: SurveyDesign, design: SurveyDesign, available: Mapping[str, str]) -> SurveyDesign:
    preset = preset_named(str(design.preset), design.unit)
    supplied = design.replicate_weights is not None
    found: dict[str, Any] = {}
    for key, names in preset.columns.items():
        if getattr(design, key) is None:
            found[key] = next((available[name] for name in names if name in available), None)
            if found[key] is None and key == "weight" and not names:
                raise InputError(
                    f"{design.preset} has no weight for {design.unit}s. Give the design's weight, such as "
                    "that of the school."
                )
            zoned = not supplied and (key == "psu" or (key == "strata" and preset.design.method != "taylor"))
            if found[key] is None and (key == "weight" or zoned):
                raise InputError(
                    f"The preset {design.preset} needs the column {names[0]}, in any letter case."
                    f"{suggestion(names[0], available.values())} If it has another name, give that as the "
                    f"design's {key}{', with its replicate_weights' * (supplied and key == 'weight')}."
                    + preset.advice
                    * (key == "weight")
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
    available = any_case(data) if given.preset else {}
    if given.preset and given.unit is None:
        given = replace(given, unit=unit_of_file(given, available))
    design = with_conventions(given)
    preset = preset_of(given)
    if preset:
        design = _preset_columns(given, design, available)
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
