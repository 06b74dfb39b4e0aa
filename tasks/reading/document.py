"""Parse YAML 1.2 within limits, and remember the line of each key."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ruamel.yaml import YAML, events, nodes
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import YAMLError

from mlstats.errors import InputError
from tasks.reading.limits import MOST_YAML_DEPTH, MOST_YAML_VALUES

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
        node, line, found = self.root, self.root.start_mark.line if self.root else 0, []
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


def _require_modest(file: str, text: str) -> None:
    """Count values as if each alias were written out, without writing any out."""
    total, sizes, opened = 0, dict[str, int](), list[tuple[str, int]]()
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


def _explain(file: str, text: str, error: Exception) -> str:
    mark, opening = getattr(error, "problem_mark", None), getattr(error, "context_mark", None)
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
        return Document(None if root is None else yaml.constructor.construct_document(root), root)
    except InputError:
        raise
    except (YAMLError, ValueError, TypeError, LookupError, AssertionError, OverflowError) as error:
        raise InputError(_explain(file, text, error)) from None  # tags and directives raise the plain ones
