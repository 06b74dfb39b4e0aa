"""Whatever a release offered stays: names, arguments with their order and defaults, keys, options, columns.

Running this module adds the present interface to released.json; it never removes an entry.
"""

import argparse
import ast
import dataclasses
import inspect
import json

from pydantic_core import PydanticUndefined, to_jsonable_python

import mlstats
import tasks
from flows.analysis import run_analysis
from flows.cli import build_parser
from mlstats.settings import Settings
from schemas.analysis_file import analysis_schema
from schemas.kinds import KINDS, settings_of
from schemas.kinds.simulation import STUDIES
from tests.support import ROOT

RELEASED = ROOT / "tests" / "released.json"


def described(name, default, absent):
    return name if default is absent else f"{name}={default!r}"


def arguments(function):
    """Each argument, with its position and default."""
    return [
        ("" if each.kind is each.KEYWORD_ONLY else f"{i}: " if each.kind is not each.VAR_KEYWORD else "**")
        + described(each.name, each.default, each.empty)
        for i, each in enumerate(inspect.signature(function).parameters.values())
    ]


def python_interface():
    for name in mlstats.__all__:
        public = getattr(mlstats, name)
        if not inspect.isclass(public):
            yield name, arguments(public)
            continue
        fields = (
            [field.name for field in dataclasses.fields(public)] if dataclasses.is_dataclass(public) else []
        )
        members = [
            each for each in {*fields, *dir(public)} - set(dir(ValueError)) if not each.startswith("_")
        ]
        yield name, members
        if name == "SurveyDesign":  # the one class that users make themselves
            yield f"{name}()", arguments(public)
        for member in members:
            if inspect.isfunction(method := getattr(public, member, None)):
                yield f"{name}.{member}", arguments(method)


def descendants(base):
    return [base, *(each for child in base.__subclasses__() for each in descendants(child))]


def choices(key):
    """The words that a key of the JSON Schema allows."""
    inner = [*key.get("anyOf", ()), *filter(None, [key.get("items")])]
    return [
        *key.get("enum", ()),
        *filter(None, [key.get("const")]),
        *(word for each in inner for word in choices(each)),
    ]


def product_interface():
    [commands] = [each for each in build_parser()._actions if isinstance(each, argparse._SubParsersAction)]
    for name, command in commands.choices.items():
        options = command._option_string_actions.items()
        yield (
            f"mlstats {name}",
            [described(flag, action.default, argparse.SUPPRESS) for flag, action in options],
        )
    schema = json.loads((ROOT / "schemas" / "analysis.schema.json").read_text(encoding="utf-8"))
    analysis_schema()  # imports every kind
    blocks = {each.__name__: each for each in descendants(Settings)}
    for name in ["AnalysisFile", *schema["$defs"]]:
        defaults = {
            key: field.get_default(call_default_factory=True)
            for key, field in blocks[name].model_fields.items()
        }
        defaults = {
            key: each
            if each is PydanticUndefined
            else json.loads(json.dumps(to_jsonable_python(each), sort_keys=True))
            for key, each in defaults.items()
        }
        yield f"keys of {name}", [described(key, each, PydanticUndefined) for key, each in defaults.items()]
    for name, block in {"file": schema, **schema["$defs"]}.items():
        if found := [
            f"{key}: {value}" for key, own in block.get("properties", {}).items() for value in choices(own)
        ]:
            yield f"choices of {name}", found
    yield "run_analysis", arguments(run_analysis.fn)
    for name in getattr(tasks, "__all__", ()):
        yield f"tasks.{name}", arguments(getattr(getattr(tasks, name), "fn", getattr(tasks, name)))
    for kind in KINDS:
        for study in STUDIES:
            for table in settings_of(kind).variant({"study": study}).tables:
                yield f"table {table.name}", list(table.columns)


def interface():
    return {name: set(entries) for name, entries in (*python_interface(), *product_interface())}


def test_nothing_released_has_gone_and_nothing_public_is_unrecorded():
    assert interface() == {name: set(entries) for name, entries in json.loads(RELEASED.read_text()).items()}


def test_every_public_name_is_typed():
    tree = ast.parse((ROOT / "mlstats" / "__init__.py").read_text())
    assert {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias)} - {None} == set(
        mlstats.__all__
    )


if __name__ == "__main__":
    old, new = json.loads(RELEASED.read_text()) if RELEASED.exists() else {}, interface()
    lines = [
        f"{json.dumps(name)}: {json.dumps(sorted({*old.get(name, []), *new.get(name, [])}))}"
        for name in sorted({*old, *new})
    ]
    RELEASED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
