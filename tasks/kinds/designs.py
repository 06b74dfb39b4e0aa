"""Complete a design with what the data set says of its pupils and files."""

from dataclasses import replace

import pandas as pd

from mlstats.data.units import unit_codes
from mlstats.notes import Note
from mlstats.survey.design.presets import preset_of, resolve
from mlstats.survey.design.specification import SurveyDesign
from tasks.reading.dataset import Dataset

_PUPIL = " pupil"  # a column that no file has


def _with_files(design: SurveyDesign, column: str) -> tuple[SurveyDesign, Note]:
    """An international study has a file for each country. Other files may be parts of one sample."""
    if (preset := preset_of(design)) and (names := preset.columns.get("country")):
        message = f"The data has no {names[0]}, so each file ('{column}') is taken to be a country."
        return replace(design, country=column), Note("files_as_countries", message)
    message = (
        f"The files are taken to be parts of one sample. If each is a sample of its own, make '{column}' the "
        "design's country."
    )
    return design, Note("no_country", message)


def completed(design: SurveyDesign, dataset: Dataset) -> tuple[pd.DataFrame, SurveyDesign, list[Note]]:
    """The frame and the design to analyse, and what was assumed."""
    frame = dataset.frame
    source = dataset.source
    notes = []
    found = resolve(design, frame)
    files = source.file_column
    if found.country is None and files and files in frame and frame[files].nunique() > 1:
        design, note = _with_files(design, files)
        notes.append(note)
    if found.pupil is None and source.id:
        pupils = pd.Series(unit_codes(frame, source.levels), frame.index).where(
            frame[source.id].notna().to_numpy()
        )
        frame = pd.concat([frame, pupils.rename(_PUPIL)], axis=1)
        design = replace(design, pupil=_PUPIL)
    return frame, design, notes
