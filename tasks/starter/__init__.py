"""Write a first analysis file from what a data file or a folder holds, and check that it runs."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mlstats.errors import InputError, Problems
from mlstats.io.examples import example_at
from mlstats.io.files import read_tables
from mlstats.io.keys import complaint
from mlstats.io.locations import file_name, is_url, resolve
from mlstats.io.raw import Selection
from mlstats.io.redaction import without_credentials
from schemas.source import Source
from tasks.reading.analysis import parse_plan
from tasks.reading.dataset import Dataset, empty_dataset, typed_dataset
from tasks.starter.assessments import (
    first_question,
    headline,
    plausible_value_remarks,
    survey_weights,
    telling_columns,
    weighted_proposals,
)
from tasks.starter.folders import headers_of, official_sets, partners
from tasks.starter.models import id_rank, propose_models
from tasks.starter.recognition import Assessment, recognise
from tasks.starter.text import Proposal, render, render_several
from tasks.validate import load_inputs

_SAMPLE_COLUMNS = 300  # of a file that is not recognised


def _source(location: str | list[str], form: Mapping[str, Any]) -> Source:
    try:
        return Source.model_validate({**form, "path": location})
    except ValidationError as invalid:
        raise InputError(f"--set {invalid.errors()[0]['loc'][0]}: {complaint(invalid.errors()[0])}") from None


def _look(
    location: str | list[str], form: Mapping[str, Any], names: list[str], problems: list[str]
) -> Dataset:
    source = _source(location, form)
    selection = Selection(names, [name for name in names if id_rank(name) is not None])
    tables, hashes = read_tables(source, location, selection)
    return typed_dataset(empty_dataset("data", source, tables, hashes), tables, selection, problems)


def _path_from(output: Path, location: str) -> str:
    if is_url(location) or example_at(location):
        return without_credentials(location)
    path = Path(location).parent.resolve() / Path(location).name
    here = output.parent.resolve()
    if path.parts[:2] != here.parts[:2]:  # they share no folder, so will not be moved together
        return path.as_posix()
    return Path(os.path.relpath(path, here)).as_posix()


def _joined(
    assessment: Assessment, dataset: Dataset, output: Path, form: Mapping[str, Any]
) -> Iterator[Proposal]:
    """Give a teacher or home file its weights, from the files beside it."""
    answers = first_question(assessment, dataset.frame)
    own = "homes" if assessment.unit == "pupil" else "teachers"

    def keys(each: Assessment, other: str, on: str, **join: bool) -> dict[str, Any]:
        return {
            "path": _path_from(output, each.location),
            "join": {"data": other, "on": ["IDCNTRY", on], **join},
        }

    def proposal(weighted: Assessment, others: dict[str, Any]) -> Proposal:
        frame = _look(weighted.location, form, telling_columns(weighted), []).frame
        found = headline(replace(weighted, unit=assessment.unit), frame, answers)
        analysis = {**found.analysis, "data": next(iter(others))}
        remarks = [*found.remarks, f"It has no weights, so it is joined to {file_name(weighted.location)}."]
        return replace(found, data={}, analysis=analysis, remarks=remarks, data_name=own, others=others)

    if assessment.unit == "pupil":
        for pupils in partners(assessment, "pupils", form):
            yield proposal(pupils, {"pupils": keys(pupils, own, "IDSTUD")})
        return
    is_links = bool(assessment.present("IDSTUD"))
    own = "links" if is_links else own
    for links in [assessment] if is_links else partners(assessment, "links", form):
        between = {} if is_links else {"links": keys(links, own, "IDTEALIN")}
        if links.stands_alone:
            yield proposal(links, between)
        for pupils in partners(assessment, "pupils", form):
            yield proposal(pupils, {"pupils": keys(pupils, "links", "IDSTUD", many=True), **between})


def _proposals(
    location: str, output: Path, form: Mapping[str, Any], problems: list[str]
) -> Iterator[tuple[Proposal, Dataset]]:
    """From the fullest to the plainest, with the data. Columns that cannot be read go to `problems`."""
    headers = headers_of(_source(location, form), location)
    if assessment := recognise(headers, location):
        dataset = _look(location, form, telling_columns(assessment), problems)
        if not assessment.stands_alone:
            yield from ((proposal, dataset) for proposal in _joined(assessment, dataset, output, form))
            raise InputError(
                f"{file_name(location)} is a file of {assessment.study.upper()} without the weights and "
                "zones that its tables need. Put it in one folder with the same country's pupil file and, "
                "for teachers, its file of pupil-teacher links."
            )
        proposal = headline(assessment, dataset.frame)
        yield from ((each, dataset) for each in (proposal, replace(proposal, data={})))
        return  # any other design would give other standard errors than the study's
    dataset = _look(location, form, headers[:_SAMPLE_COLUMNS], problems)
    if survey_weights(headers):
        yield from ((proposal, dataset) for proposal in weighted_proposals(dataset.frame, headers))
        return
    for proposal in propose_models(dataset.frame):
        yield replace(proposal, remarks=[*plausible_value_remarks(headers), *proposal.remarks]), dataset


def _folder_text(folder: str, output: Path, form: Mapping[str, Any]) -> tuple[str, list[str]]:
    """A headline table for each study, cycle and unit in a folder."""
    proposals: dict[str, Proposal] = {}
    remarks = []
    for each in official_sets(Path(folder), form):
        locations = [each.pattern] if each.pattern else [path.as_posix() for path in each.paths]
        paths = [_path_from(output, location) for location in locations]
        files = ", ".join(map(file_name, locations))
        try:
            frame = _look(locations, form, telling_columns(each.assessment), []).frame
            found = headline(each.assessment, frame)
            name = f"{found.analysis['design']['preset']} {found.data_name}"
            name += f" {len(proposals) + 1}" * (name in proposals)
            keys = {"path": paths[0] if len(paths) == 1 else paths, **form}
            found = replace(
                found, name=name, data_name=name, data=keys, analysis={**found.analysis, "data": name}
            )
            load_inputs(parse_plan(str(output), render_several([found], [])))
        except InputError as error:
            remarks.append(f"Left out {files}: {error}")
        else:
            proposals[name] = found
            remarks += [f"{files}: {remark}" for remark in found.remarks]
    if not proposals:
        raise Problems(
            remarks or [f"{folder} has no file of a study with a preset. Name one data file instead."]
        )
    return render_several(list(proposals.values()), remarks), remarks


def starter_text(data_file: str, output: Path, form: Mapping[str, Any]) -> tuple[str, list[str]]:
    """An analysis file for `output`, and what to check in it. `form` holds keys of the data set."""
    location = resolve(data_file)
    problems = list[str]()
    failure = "it has no column of scores."
    if not is_url(location) and Path(location).is_dir():
        return _folder_text(location, output, form)
    keys = {"path": _path_from(output, location), **form}
    for proposal, dataset in _proposals(location, output, form, problems):
        text = render(proposal, keys, dataset, problems)
        try:
            load_inputs(parse_plan(str(output), text, {proposal.data_name: location}))
        except InputError as error:
            failure = str(error)
        else:
            return text, [*proposal.remarks, *dict.fromkeys(problems)]
    raise Problems(problems or [f"No analysis of {file_name(location)} can be proposed: {failure}"])
