"""Find the official files in a folder: sets that stack, and those that a file must be joined to."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlstats.errors import InputError
from mlstats.io.files import read_tables
from mlstats.io.raw import Selection
from schemas.source import Source
from tasks.reading.dataset import empty_dataset
from tasks.starter.recognition import IEA_NAME, Assessment, recognise

_SUFFIXES = (".sav", ".zsav", ".dta", ".sas7bdat", ".rda", ".rdata", ".rds", ".parquet", ".csv")
_MOST_OPENED = 100


def headers_of(source: Source, location: str) -> list[str]:
    """The names of a file's columns."""
    tables, _ = read_tables(source, location, Selection([]))
    return list(empty_dataset("data", source, tables, {}).available)


def _recognised(path: Path, form: Mapping[str, Any]) -> Assessment | None:
    with suppress(InputError):  # a folder may hold anything
        source = Source.model_validate({**form, "path": path.as_posix()})
        return recognise(headers_of(source, path.as_posix()), path.as_posix())
    return None


def _data_files(folder: Path) -> list[Path]:
    files = [path for path in sorted(folder.iterdir()) if path.is_file() and not path.name.startswith(".")]
    return [path for path in files if path.suffix.lower() in _SUFFIXES]


@dataclass(frozen=True)
class FileSet:
    """Files with the same columns, such as one for each country. `assessment` is of the first."""

    assessment: Assessment
    paths: list[Path]
    pattern: str | None  # that matches them and no other, if they have IEA's names


def _sets(folder: Path, form: Mapping[str, Any]) -> list[FileSet]:
    """Of files that IEA named alike but for the country, only the first is opened."""
    named: dict[str, list[Path]] = {}
    for path in _data_files(folder):
        stem = path.name[:3] + "???" + path.name[6:] if IEA_NAME.fullmatch(path.name) else path.name
        named.setdefault(stem, []).append(path)
    found: dict[object, FileSet] = {}
    for stem, paths in list(named.items())[:_MOST_OPENED]:
        if assessment := _recognised(paths[0], form):
            alike = stem if "?" in stem else (assessment.year(), paths[0].suffix, *assessment.headers)
            pattern = (folder / stem).as_posix() if len(paths) > 1 else None
            found.setdefault(alike, FileSet(assessment, [], pattern)).paths.extend(paths)
    return list(found.values())


def official_sets(folder: Path, form: Mapping[str, Any]) -> list[FileSet]:
    """For each study, cycle, grade and unit, the set that best serves a first table.

    Several kinds of file may hold the same pupils, so they are never stacked together.
    """

    def merit(own: FileSet) -> tuple[bool, int, bool, int]:
        questionnaire = own.paths[0].name[1:3].lower() == "sg"
        countries = sum(path.stat().st_size for path in own.paths) if own.pattern is None else 0
        return (
            bool(own.assessment.scales),
            len(own.paths) if own.pattern else 1,
            questionnaire and bool(own.pattern),
            countries,
        )

    best: dict[object, FileSet] = {}
    for own in sorted(_sets(folder, form), key=merit):
        each = own.assessment
        if each.stands_alone and not (each.unit == "teacher" and each.study in ("timss", "pirls")):
            grade = bool(each.matching(r"B[SC][MSB]\w+")) and each.study == "timss"
            best[each.study, each.year() or 0, grade, each.unit] = own
    return sorted(best.values(), key=lambda own: (not own.assessment.scales, own.paths[0].name.lower()))


def partners(assessment: Assessment, kind: str, form: Mapping[str, Any]) -> Iterator[Assessment]:
    """The files of "links" or of "pupils" that lie beside a file, and may be of its sample."""
    path = Path(assessment.location)
    letters, word = {"links": ("st", "link"), "pupils": ("s[ga]", "pupil|student")}[kind]
    for other in _data_files(path.parent) if path.is_file() else ():
        same = re.fullmatch(
            rf"(?i){re.escape(path.name[0])}{letters}{re.escape(path.name[3:8])}\.\w+", other.name
        )
        if other == path or not (same or re.search(word, other.name, re.IGNORECASE)):
            continue
        found = _recognised(other, form)
        wanted = ("TOTWGT",) if kind == "pupils" else ("MATWGT", "SCIWGT", "TCHWGT")
        if (
            found
            and found.present(*wanted)
            and found.present("IDSTUD")
            and found.year() in (None, assessment.year())
        ):
            yield found
