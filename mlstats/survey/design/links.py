"""Choose the weight for joined files, in which a pupil or a school may have several rows."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from mlstats.arrays import Flags
from mlstats.errors import InputError
from mlstats.notes import Note
from mlstats.survey.columns import numbers
from mlstats.survey.design.presets import any_case, resolve
from mlstats.survey.design.sample import Survey
from mlstats.survey.design.specification import SurveyDesign
from mlstats.survey.design.studies import LINK_WEIGHTS, is_linked, preset_named, study_and_year


def _link_weight(data: pd.DataFrame, domains: Collection[str | None], asked: Collection[str]) -> str | None:
    """That of the one subject whose teachers answered; or else that of the outcome's; or else of any."""
    available = any_case(data)
    found = {subject: available[name] for subject, name in LINK_WEIGHTS.items() if name in available}
    subjects = [subject for subject in found if subject != "any"]
    answered = data[list(asked)].notna()
    for name in asked:
        covering = [each for each in subjects if (numbers(data, found[each])[answered[name]] > 0).all()]
        if len(covering) == 1 < len(subjects):
            return found[covering[0]]
    if len(wanted := [subject for subject in subjects if subject in domains]) == 1:
        return found[wanted.pop()]
    if "any" in found or len(found) < 2:
        return next(iter(found.values()), None)
    raise InputError(
        "A pupil has a row for each teacher. Give the design's weight: MATWGT for teachers of mathematics, "
        "or SCIWGT for those of science."
    )


def read_survey(
    data: pd.DataFrame,
    given: SurveyDesign,
    design: SurveyDesign,
    domains: Collection[str | None],
    asked: Collection[str],
) -> tuple[Survey, list[Note]]:
    """Read a resolved design. If pupils are linked to teachers, and no weight was `given`, choose one.

    `domains` are those of the outcomes, and `asked` the columns that make the table's groups.
    """
    survey = None if is_linked(design) else Survey(data, design)
    if given.weight is None and given.unit in (None, "teacher") and (survey is None or _may_be_links(survey)):
        weight = _link_weight(data, domains, asked)
        if weight is not None:
            message = (
                f"A pupil has a row for each teacher, so the weight is {weight}, which shares the pupil's "
                "weight among them. To use another, name it as the design's weight."
            )
            return Survey(data, resolve(replace(given, weight=weight), data)), [Note("link_weight", message)]
    survey = survey or Survey(data, design)
    return survey, list(_repeat_notes(survey, given))


def _may_be_links(survey: Survey) -> bool:
    study, _ = study_and_year(survey.design.preset)
    return survey.pupils is not None and survey.design.unit == "pupil" and study in ("timss", "pirls")


def _repeat_notes(survey: Survey, given: SurveyDesign) -> Iterator[Note]:
    """A study's own weight is of a whole unit, so a unit with several rows counts several times."""
    design = survey.design
    if survey.pupils is None or design.preset is None or design.weight is None or is_linked(design):
        return
    if design.weight.upper() not in preset_named(design.preset, design.unit).columns["weight"]:
        return
    weighted: Flags = survey.weight > 0
    if not (repeated := int((np.bincount(survey.pupils[weighted]) > 1).sum())):
        return
    message = (
        f"{repeated:,} {design.unit}s ('{design.pupil}') have several rows, each with the whole weight "
        f"'{design.weight}', so they count several times."
    )
    if given.unit == "school":
        raise InputError(
            f"{message} Use the school file alone; or remove unit, to report on the rows' own unit."
        )
    yield Note(
        "repeated_units", f"{message} Use a weight that is shared among the rows, or keep one row of each."
    )
