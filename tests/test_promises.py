"""Whatever a release offered stays: names, arguments and their order, keys, options, columns.

Running this module adds the present interface to released.json; it never removes an entry.
"""

import argparse
import ast
import dataclasses
import inspect
import json

import mlstats
from flows.cli import build_parser
from schemas.kinds import KINDS, settings_of
from schemas.kinds.simulation import STUDIES
from tests.support import ROOT

RELEASED = ROOT / "tests" / "released.json"


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        each.name if each.kind is each.KEYWORD_ONLY else f"{i}: {each.name}"
        for i, each in enumerate(parameters)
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
        for member in members:
            if inspect.isfunction(method := getattr(public, member, None)):
                yield f"{name}.{member}", arguments(method)


def product_interface():
    [commands] = [each for each in build_parser()._actions if isinstance(each, argparse._SubParsersAction)]
    for name, command in commands.choices.items():
        yield f"mlstats {name}", list(command._option_string_actions)
    schema = json.loads((ROOT / "schemas" / "analysis.schema.json").read_text(encoding="utf-8"))
    for name, block in {"file": schema, **schema["$defs"]}.items():
        yield f"keys of {name}", list(block.get("properties", []))
    for kind in KINDS:
        for study in STUDIES:
            for table in settings_of(kind).variant({"study": study}).tables:
                yield f"table {table.name}", list(table.columns)


def interface():
    return {name: set(entries) for name, entries in (*python_interface(), *product_interface())}


def test_nothing_released_has_gone_and_nothing_public_is_unrecorded():
    assert interface() == {name: set(entries) for name, entries in json.loads(RELEASED.read_text()).items()}


def test_every_public_name_is_typed_and_in_the_manual():
    tree = ast.parse((ROOT / "mlstats" / "__init__.py").read_text())
    assert {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias)} - {None} == set(
        mlstats.__all__
    )
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in mlstats.__all__ if f"`{name}" not in page] == []


if __name__ == "__main__":
    old, new = json.loads(RELEASED.read_text()) if RELEASED.exists() else {}, interface()
    lines = [
        f"{json.dumps(name)}: {json.dumps(sorted({*old.get(name, []), *new.get(name, [])}))}"
        for name in sorted({*old, *new})
    ]
    RELEASED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
