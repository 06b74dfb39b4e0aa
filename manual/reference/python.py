"""The public functions and classes, from their signatures and docstrings."""

import ast
import dataclasses
import inspect
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import mlstats
from manual.reference.markdown import code_list, paragraphs, prose, table
from schemas.arguments import descriptions

_SECTION = re.compile(r"^(Args|Returns|Raises|Examples?):\n((?:(?: {4}.*)?(?:\n|$))+)", re.MULTILINE)


def _summary(public: Any) -> str:
    return prose((inspect.getdoc(public) or "").partition("\n\n")[0])


def _signature(name: str, function: Callable[..., Any]) -> str:
    """Without the types, whose names are internal."""
    arguments = inspect.signature(function).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in arguments if each.name != "self"]
    call = name + str(inspect.Signature(plain)).replace("'", '"')
    return f"```python\n{textwrap.fill(call, 88, subsequent_indent='    ', break_on_hyphens=False)}\n```"


def _docstring(public: Any) -> Iterator[str]:
    """Its text, and then its sections."""
    text = inspect.getdoc(public) or ""
    yield prose(_SECTION.sub("", text).strip())
    for heading, body in _SECTION.findall(text):
        body = textwrap.dedent(body).strip()
        if heading == "Args":
            described = descriptions(public).items()
            yield table(["Argument", "Meaning"], [(f"`{name}`", prose(text)) for name, text in described])
        elif heading.startswith("Example"):
            yield f"```pycon\n{body}\n```"
        else:
            yield f"**{heading}:** {prose(body)}"


def _field_docstrings(result: type) -> dict[str, str]:
    """The string that follows each field in the source of a dataclass, or of its bases."""
    found = {}
    for owner in filter(dataclasses.is_dataclass, reversed(result.__mro__)):
        [definition] = ast.parse(inspect.getsource(owner)).body
        assert isinstance(definition, ast.ClassDef)
        for field, following in pairwise(definition.body):
            if isinstance(field, ast.AnnAssign) and isinstance(following, ast.Expr):
                found[ast.unparse(field.target)] = prose(ast.literal_eval(following.value))
    return found


def _members(result: type, base: type) -> dict[str, Any]:
    """Its public fields, properties and methods, less those that it has from `base` unchanged."""
    fields = [field.name for field in dataclasses.fields(result)] if dataclasses.is_dataclass(result) else []
    inherited = {*dir(base), *dir(Sequence), *getattr(base, "__dataclass_fields__", ())}
    return {
        name: inspect.getattr_static(result, name, None)
        for name in dict.fromkeys([*fields, *dir(result)])
        if not name.startswith("_") and (name not in inherited or name in vars(result))
    }


def _class(name: str, result: type) -> Iterator[str]:
    yield f"### {name} {{#class-{name.lower()}}}"
    if descriptions(result):  # users make it themselves, so its fields are its arguments
        yield _signature(f"mlstats.{name}", result)
        yield from _docstring(result)
        return
    yield from _docstring(result)
    base: type = ValueError if issubclass(result, ValueError) else object
    if result is not mlstats.Fit and issubclass(result, mlstats.Fit):
        base = mlstats.Fit
        yield "It has the attributes and methods of a [`Fit`](#class-fit), and these."
    members = _members(result, base)
    methods = {member: own for member, own in members.items() if inspect.isfunction(own)}
    meanings = _field_docstrings(result)
    meanings |= {member: _summary(own) for member, own in members.items() if hasattr(own, "__get__")}
    attributes = [member for member in members if member not in methods]
    described = [(f"`{member}`", meanings[member]) for member in attributes if member in meanings]
    yield table(["Attribute", "Holds"], described)
    if plain := [member for member in attributes if member not in meanings]:
        yield f"{'Also' if described else 'Attributes'}: {code_list(plain)}."
    shared = [member for member, own in methods.items() if own is getattr(mlstats.Fit, member, None)]
    if shared and result is not mlstats.Fit:
        yield "As for a `Fit`: " + ", ".join(f"[`{member}`](#fit-{member})" for member in shared) + "."
        methods = {member: own for member, own in methods.items() if member not in shared}
    for member, method in methods.items():
        yield f"#### {name}.{member} {{#{name.lower()}-{member}}}"
        yield _signature(member, method)
        yield from _docstring(method)


def python_interface() -> str:
    """An index of the functions, each function, and then each class."""
    public = {name: getattr(mlstats, name) for name in mlstats.__all__}
    functions = {name: each for name, each in public.items() if not inspect.isclass(each)}
    index = [(f"[`{name}`](#{name})", _summary(function)) for name, function in functions.items()]
    parts = ["## Functions", table(["Function", "Does"], index)]
    for name, function in functions.items():
        parts += [f"### {name} {{#{name}}}", _signature(f"mlstats.{name}", function), *_docstring(function)]
        returned = inspect.signature(function).return_annotation
        if (result := getattr(returned, "__name__", returned)) in public:
            article = "an" if result[0] in "AEIOU" else "a"
            parts.append(f"The result is {article} [`{result}`](#class-{result.lower()}).")
    parts.append("## Classes")
    for name, each in public.items():
        if name not in functions:
            parts += _class(name, each)
    return paragraphs(parts)
