"""Read an analysis file."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mlstats.errors import InputError, suggestion
from schemas.analysis_file import AnalysisFile
from tasks.problems import Problems
from tasks.reading.decoding import FALLBACK, as_utf8
from tasks.reading.document import Document, parse_document
from tasks.reading.limits import MOST_YAML_BYTES
from tasks.reading.locations import is_url, one_file, resolve, without_credentials


@dataclass(frozen=True)
class Plan:
    """A valid analysis file, and where its data sets are."""

    path: Path  # of a URL, only the file's name
    text: str  # without the credentials of any URL
    settings: AnalysisFile = field(repr=False)
    locations: Mapping[str, str | list[str]] = field(repr=False)  # of each data set
    document: Document = field(default=Document(None, None), repr=False, compare=False)

    @property
    def name(self) -> str:
        """The name of the run."""
        return self.settings.name or self.path.stem

    def place(self, *keys: object) -> str:
        """The file and line of a nested key, to begin a message."""
        return f"{self.path.name}, line {self.document.locate(keys)[0]}"

    def mention(self, word: str) -> str:
        """A sentence that says where a name is first written, if it is."""
        pattern = re.compile(rf"^[^#]*(?<![\w.]){re.escape(word)}(?![\w.])")
        lines = [number for number, line in enumerate(self.text.split("\n"), 1) if pattern.match(line)]
        return f" It is named in {self.path.name}, line {lines[0]}." if lines else ""


def complaint(error: Mapping[str, Any]) -> str:
    """Word one of pydantic's errors."""
    if error["type"] == "extra_forbidden":
        return f"unknown key '{error['loc'][-1]}'.{error['input']}"
    if error["type"] == "missing":
        return f"the key '{error['loc'][-1]}' is needed."
    if error["type"] in ("refused", "value_error"):
        return error["msg"].removeprefix("Value error, ")
    keyed = error["type"] in ("model_type", "dict_type")
    message = "Input should be keys with values" if keyed else error["msg"]
    given = "empty" if error["input"] is None else without_credentials(repr(error["input"]))[:60]
    return f"{message.replace('Input should', 'must')}, not {given}."


def _explain(file: str, document: Document, invalid: ValidationError) -> list[str]:
    """One message for each place. A key with several forms fails once for each; the deepest tells most."""
    messages: dict[tuple[str, ...], tuple[int, str]] = {}
    for error in sorted(invalid.errors(), key=lambda error: error["type"] not in ("refused", "value_error")):
        line, keys = document.locate(error["loc"])
        owner = keys[:-1] if error["type"] == "extra_forbidden" else keys
        place = (*keys, str(error["loc"][-1])) if error["type"] == "missing" else tuple(keys)
        message = f"{file}, line {line}: {'.'.join(owner) or 'top level'}: {complaint(error)}"
        messages.setdefault(place, (line, message))
    parents = {place[:length] for place in messages for length in range(len(place))}
    return [message for _, message in sorted(messages[place] for place in messages.keys() - parents)]


def _unknown_data(plan: Plan, replaced: Sequence[str]) -> Iterator[str]:
    known = plan.settings.data
    uses = [("--data", name) for name in replaced]
    for key, analysis in plan.settings.analyses.items():
        uses += [
            (f"{plan.place('analyses', key, 'data')}: analyses.{key}", name) for name in analysis.columns()
        ]
    for key, source in known.items():
        uses += [
            (f"{plan.place('data', key, 'join', at)}: data.{key}.join", join.data)
            for at, join in enumerate(source.join)
        ]
    for user, name in uses:
        if name not in known:
            yield f"{user} names the data set '{name}', which is not under data.{suggestion(name, known)}"


def _text_of(file: str, content: bytes) -> str:
    content, assumed = as_utf8(file, content)
    text = re.sub("\r\n?", "\n", content.decode())
    for number, line in enumerate(text.split("\n") if assumed else (), 1):
        if not line.partition("#")[0].isascii():
            raise InputError(
                f"{file}, line {number}: this is not UTF-8 text, and may be {FALLBACK} or another code page. "
                "Save the file as UTF-8."
            )
    return text


def parse_plan(location: str, text: str, data: Mapping[str, str] | None = None) -> Plan:
    """Validate the text of an analysis file that is, or will be, at `location`."""
    file, data = one_file(location).name, data or {}
    document = parse_document(file, text)
    if not isinstance(document.values, dict):
        found = "is empty" if document.values is None else "is not an analysis file"
        raise InputError(f"{file} {found}. `mlstats init DATA_FILE` writes one to start from.")
    try:
        settings = AnalysisFile.model_validate(document.values)
    except ValidationError as invalid:
        raise Problems(_explain(file, document, invalid)) from None
    locations: dict[str, str | list[str]] = {
        name: resolve(source.path, location)
        if isinstance(source.path, str)
        else [resolve(each, location) for each in source.path]
        for name, source in settings.data.items()
    }
    locations |= {name: resolve(str(path)) for name, path in data.items()}
    path = Path(file if is_url(location) else location)
    plan = Plan(path, without_credentials(text), settings, locations, document)
    if unknown := list(_unknown_data(plan, list(data))):
        raise Problems(unknown)
    return plan


def read_plan(path: str | Path, data: Mapping[str, str] | None = None) -> Plan:
    """Read and validate an analysis file; `data` replaces the paths of data sets by name."""
    location = resolve(str(path))
    file = one_file(location)
    return parse_plan(location, _text_of(file.name, file.read(MOST_YAML_BYTES)), data)
