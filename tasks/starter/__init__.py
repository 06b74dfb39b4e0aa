"""Write a first analysis file from what a data file holds, and check that it runs."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mlstats.errors import InputError, Problems
from mlstats.io.files import read_tables
from mlstats.io.locations import file_name, is_url, resolve, without_credentials
from mlstats.io.raw import Selection
from schemas.source import Source
from tasks.reading.analysis import complaint, parse_plan
from tasks.reading.dataset import Dataset, empty_dataset, typed_dataset
from tasks.starter.assessments import recognise, survey_remarks
from tasks.starter.models import id_rank, propose_models
from tasks.starter.text import Proposal, render
from tasks.validate import load_inputs

_SAMPLE_COLUMNS = 300  # of a file that is not recognised


def _source(location: str, form: Mapping[str, Any]) -> Source:
    try:
        return Source.model_validate({**form, "path": location})
    except ValidationError as invalid:
        raise InputError(f"--set {invalid.errors()[0]['loc'][0]}: {complaint(invalid.errors()[0])}") from None


def _look(source: Source, location: str, names: list[str], problems: list[str]) -> Dataset:
    selection = Selection(names, [name for name in names if id_rank(name) is not None])
    tables, hashes = read_tables(source, location, selection)
    return typed_dataset(empty_dataset("data", source, tables, hashes), tables, selection, problems)


def _proposals(source: Source, location: str, problems: list[str]) -> Iterator[tuple[Proposal, Dataset]]:
    """From the fullest to the plainest, with the data. Columns that cannot be read go to `problems`."""
    tables, _ = read_tables(source, location, Selection([]))
    headers = list(empty_dataset("data", source, tables, {}).available)
    if assessment := recognise(headers):
        dataset = _look(source, location, assessment.columns, problems)
        yield from ((proposal, dataset) for proposal in assessment.proposals(dataset, location))
    dataset = _look(source, location, headers[:_SAMPLE_COLUMNS], problems)
    for proposal in propose_models(dataset.frame):
        yield replace(proposal, remarks=[*survey_remarks(headers), *proposal.remarks]), dataset


def _path_from(output: Path, location: str) -> str:
    if is_url(location):
        return without_credentials(location)
    path, here = Path(location).parent.resolve() / Path(location).name, output.parent.resolve()
    if path.parts[:2] != here.parts[:2]:  # they share no folder, so will not be moved together
        return path.as_posix()
    return Path(os.path.relpath(path, here)).as_posix()


def starter_text(data_file: str, output: Path, form: Mapping[str, Any]) -> tuple[str, list[str]]:
    """An analysis file for `output`, and what to check in it. `form` holds keys of the data set."""
    location, problems, failure = resolve(data_file), list[str](), "it has no column of scores."
    keys = {"path": _path_from(output, location), **form}
    for proposal, dataset in _proposals(_source(location, form), location, problems):
        text = render(proposal, keys, dataset, problems)
        try:
            load_inputs(parse_plan(str(output), text, {"pupils": location}))
        except InputError as error:
            failure = str(error)
        else:
            return text, [*proposal.remarks, *dict.fromkeys(problems)]
    raise Problems(problems or [f"No analysis of {file_name(location)} can be proposed: {failure}"])
