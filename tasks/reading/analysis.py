"""Read an analysis file, remembering the line of each key."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from ruamel.yaml import YAML, events, nodes
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import YAMLError

from mlstats.errors import InputError, Problems, suggestion
from mlstats.io.keys import complaint, is_spelt
from mlstats.io.locations import is_url, one_file, resolve
from mlstats.io.raw import MOST_YAML_BYTES, MOST_YAML_DEPTH, MOST_YAML_VALUES
from mlstats.io.redaction import without_credentials
from mlstats.io.unpacking import FALLBACK, as_utf8
from schemas.analysis_file import AnalysisFile

_ADVICE = {
    "escape": "Put a Windows path in single quotes, or write it with /.",
    "'\\t'": "Indent with spaces, not tabs.",
    "duplicate key": "Keep one of them.",
    "alias": "Put a value that starts with * in quotes.",
    "mapping values are not allowed": "Check the indentation, and put a value that contains ': ' in quotes.",
    "constructor for the tag": "Tags are not allowed. Put a value that starts with ! in quotes.",
}


class _Constructor(SafeConstructor):
    """Dates, `=` and codes with leading zeros stay as they were typed."""

    def integer(self, node: nodes.ScalarNode) -> int | str:
        return node.value if re.fullmatch("0[0-9]+", node.value) else self.construct_yaml_int(node)


_Constructor.add_constructor("tag:yaml.org,2002:int", _Constructor.integer)
for _tag in ("timestamp", "value"):
    _Constructor.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda _, node: str(node.value))


@dataclass(frozen=True)
class Document:
    """The values of a YAML file, and where they stand."""

    values: Any
    root: nodes.Node | None

    def locate(self, keys: Sequence[object]) -> tuple[int, list[str]]:
        """The line of a nested key, or of its nearest parent; and those of `keys` that the file has."""
        node = self.root
        line = self.root.start_mark.line if self.root else 0
        found = []
        for key in map(str, keys):
            children = {}
            if isinstance(node, nodes.MappingNode):
                children = {str(name.value): (name, value) for name, value in node.value}
            elif isinstance(node, nodes.SequenceNode):
                children = {str(position): (item, item) for position, item in enumerate(node.value)}
            if key in children:
                marked, node = children[key]
                line = marked.start_mark.line
                found.append(key)
        return line + 1, found


def _keep_spellings(node: nodes.Node | None, path: tuple[str, ...] = ()) -> None:
    """Under data, keep 1.10, 3E5 and long ids as they were typed, since they may be labels.

    In a column of numbers they are read as numbers again. So is a new value of `recode`, always.
    """
    if isinstance(node, nodes.MappingNode):
        for key, value in node.value:
            if path or key.value == "data":
                _keep_spellings(key, path)
                if len(path) != 5 or path[-1] != "recode":
                    _keep_spellings(value, (*path, str(key.value)))
    elif isinstance(node, nodes.SequenceNode):
        for item in node.value:
            _keep_spellings(item, path)
    elif node is not None and path and is_spelt(node.value) and str(node.tag).endswith((":float", ":int")):
        node.tag = "tag:yaml.org,2002:str"


def _require_modest(file: str, text: str) -> None:
    """Count values as if each alias were written out, without writing any out."""
    total = 0
    sizes = dict[str, int]()
    opened = list[tuple[str, int]]()
    for event in YAML(typ="safe", pure=True).parse(text):
        if isinstance(event, events.AliasEvent):
            recursive = any(anchor == event.anchor for anchor, _ in opened)
            total += MOST_YAML_VALUES + 1 if recursive else sizes.get(event.anchor, 1)
        elif isinstance(event, events.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = total - before
        else:
            if isinstance(event, events.CollectionStartEvent):
                opened.append((event.anchor, total))
            total += 1
        if total > MOST_YAML_VALUES or len(opened) > MOST_YAML_DEPTH:
            raise InputError(
                f"{file}, line {event.start_mark.line + 1}: the file is too large. The limits are "
                f"{MOST_YAML_VALUES:,} values, with aliases written out, and {MOST_YAML_DEPTH} levels "
                "of nesting."
            )


def _explain_yaml(file: str, text: str, error: Exception) -> str:
    mark = getattr(error, "problem_mark", None)
    opening = getattr(error, "context_mark", None)
    line = mark.line if mark else text.count("\n", 0, getattr(error, "position", 0))
    problem = str(getattr(error, "problem", None) or error).partition("\n")[0].partition(" with value")[0]
    context = getattr(error, "context", None) or ""
    advice = next((advice for sign, advice in _ADVICE.items() if sign in problem + context), None)
    if advice is None:
        since = f" from line {opening.line + 1} on" if opening and opening.line < line else ""
        advice = f"Check the indentation, brackets and quotes{since}."
    return f"{file}, line {line + 1}: this is not valid YAML: {problem:.200}. {advice}"


def parse_document(file: str, text: str) -> Document:
    """Parse one YAML document into plain values."""
    yaml = YAML(typ="safe", pure=True)
    yaml.Constructor = _Constructor
    try:
        _require_modest(file, text)
        root = yaml.compose(text)
        _keep_spellings(root)
        return Document(None if root is None else yaml.constructor.construct_document(root), root)
    except InputError:
        raise
    except (YAMLError, ValueError, TypeError, LookupError, AssertionError, OverflowError) as error:
        raise InputError(
            _explain_yaml(file, text, error)
        ) from None  # tags and directives raise the plain ones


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
    file = one_file(location).name
    data = data or {}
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
