"""The keys of the analysis file and the cluster file, from their JSON Schemas."""

import json
import re
from collections.abc import Iterator
from typing import Any

from manual.reference.markdown import code_list, paragraphs, prose, table
from schemas.analysis_file import analysis_forms, analysis_schema
from schemas.cluster import Queue

Schema = dict[str, Any]
_TYPES = {"string": "text", "integer": "whole number", "number": "number", "boolean": "`true` or `false`"}
_CHOOSING = ("kind", "study")  # these are in an analysis's heading


def _without_repeats(forms: list[str]) -> list[str]:
    """A list of the other forms is just "list"."""
    return [*forms[:-1], "list"] if forms[-1:] == [f"list of {'; or '.join(forms[:-1])}"] else forms


class _Blocks:
    """Writes blocks of keys, each followed by those within it that have not been written yet."""

    def __init__(self, definitions: Schema) -> None:
        self._definitions = definitions
        self._anchors = {"Analysis": "analyses"}
        self._waiting: list[tuple[str, str]] = []

    def _link(self, name: str, path: str) -> str:
        if name not in self._anchors:
            self._anchors[name] = re.sub(r"\W+", "-", path)
            self._waiting.append((name, path))
        return f"[keys](#{self._anchors[name]})"

    def _takes(self, key: Schema, path: str) -> str:
        """What a key's value may be, in words."""
        if "$ref" in key:
            return self._link(key["$ref"].rpartition("/")[2], path)
        if "anyOf" in key:
            forms = [self._takes(form, path) for form in key["anyOf"] if form.get("type") != "null"]
            return "; or ".join(dict.fromkeys(_without_repeats(list(filter(None, forms)))))
        if choices := key.get("enum", [key["const"]] if "const" in key else []):
            spelt_twice = {each.upper() for each in choices if str(each).islower()}  # as REML, beside reml
            return code_list(each for each in choices if each not in spelt_twice)
        if key.get("type") == "array":
            item = self._takes(key.get("items", {}), path)
            return f"list of {item}" if "`" in item or "[" in item else "list"
        if key.get("type") == "object":
            value = key.get("additionalProperties")
            entry = self._takes(value, path) if isinstance(value, dict) else ""
            return f"by name, {entry}" if "[" in entry else "mapping"
        if {"minimum", "maximum"} <= set(key):
            return f"{key['minimum']:,} to {key['maximum']:,}"
        return _TYPES.get(key.get("type", ""), "")

    def keys_table(self, block: Schema, path: str, without: tuple[str, ...] = ()) -> str:
        """A row for each key of a block, with those that are needed first."""
        rows = []
        required = block.get("required", ())
        for name, key in sorted(block["properties"].items(), key=lambda entry: entry[0] not in required):
            if name in without:
                continue
            default = "" if key.get("default") is None else f"`{json.dumps(key['default'])}`".replace('"', "")
            takes = self._takes(key, f"{path}.{name}".lstrip("."))
            inner = self._definitions.get(key.get("$ref", "").rpartition("/")[2], {})
            meaning = key.get("description") or inner.get("description", "")
            rows.append((f"`{name}`", takes, "needed" if name in required else default, prose(meaning)))
        return table(["Key", "Takes", "Default", "Meaning"], rows)

    def inner(self, marks: str) -> Iterator[str]:
        """The blocks that have been linked to, under headings with these marks."""
        while self._waiting:
            name, path = self._waiting.pop(0)
            block = self._definitions[name]
            yield f"{marks} `{path}` {{#{self._anchors[name]}}}"
            yield prose(block.get("description", ""))
            yield self.keys_table(block, path)


def keys() -> str:
    """The top of the file with its data sets, and then each kind of analysis."""
    schema = analysis_schema()
    blocks = _Blocks(schema["$defs"])
    parts = ["## The file", blocks.keys_table(schema, ""), *blocks.inner("###")]
    index, sections = [], []
    for chosen, settings in analysis_forms():
        block = schema["$defs"][settings.__name__]
        heading = ", ".join(f"{key}: {value}" for key, value in chosen.items())
        anchor = "-".join(["kind", *chosen.values()])
        index.append((f"[`{heading}`](#{anchor})", prose(block["description"].partition(". ")[0])))
        sections += [f"### {heading} {{#{anchor}}}", prose(block["description"])]
        sections.append(blocks.keys_table(block, chosen.get("study", chosen["kind"]), without=_CHOOSING))
        written = [f"[`{each.name}`](store.md#{each.name})" for each in settings.tables]
        sections += [f"It may store {', '.join(written)}.", *blocks.inner("####")]
    return paragraphs([*parts, "## Analyses", table(["Kind", "Is"], index), *sections])


def cluster_keys() -> str:
    """The file that `--cluster` names."""
    schema = Queue.model_json_schema()
    blocks = _Blocks(schema["$defs"])
    return paragraphs([blocks.keys_table(schema, ""), *blocks.inner("###")])
