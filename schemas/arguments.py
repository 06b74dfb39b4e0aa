"""Make an analysis file's keys from the arguments of the library's functions."""

import inspect
import re
from collections.abc import Callable, Collection
from functools import reduce
from operator import or_
from types import NoneType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BeforeValidator, Field, create_model

from mlstats.options import AnyCase, Confidence, Count, without_none
from mlstats.settings import Settings, refuse

_NOT_KEYS = ("self", "data", "fit", "hierarchy", "seed", "workers")  # these come from the run


def descriptions(function: Callable[..., Any]) -> dict[str, str]:
    """What the docstring's Args say of each argument."""
    section = (inspect.getdoc(function) or "").partition("Args:\n")[2].partition("\n\n")[0]
    entries = re.findall(r"^ {4}([*\w]+): (.*(?:\n {8}.*)*)", section, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}


def _not_truth(given: Any) -> Any:
    if isinstance(given, bool):
        raise refuse("must be a whole number.")
    return given


def key_type(option: Any) -> Any:
    """An option's type as pydantic checks it."""
    if (given := without_none(option)) != option:
        return key_type(given) | None
    if get_origin(option) is Union and any(get_origin(own) is Annotated for own in get_args(option)):
        return reduce(or_, map(key_type, get_args(option)))
    base, mark = get_args(option) if get_origin(option) is Annotated else (option, None)
    if isinstance(mark, Count):
        return Annotated[int, Field(ge=mark.least, le=mark.most), BeforeValidator(_not_truth)]
    if isinstance(mark, Confidence):
        return Annotated[float, Field(gt=0, lt=1)]
    if isinstance(mark, AnyCase):
        return Literal[(*get_args(base), *map(str.upper, get_args(base)))]
    return option


def arguments_of(
    function: Callable[..., Any], only: Collection[str] = (), without: Collection[str] = (), **types: Any
) -> Any:
    """A base class with a key for each argument, which has its type, default and description.

    `types` are for keys that a file writes in a form of its own, such as a block of settings. A mapping
    that defaults to None, but whose type here does not allow that, defaults to being empty.
    """
    described = descriptions(function)
    fields = dict[str, Any]()
    for name, argument in inspect.signature(function).parameters.items():
        if name in (*_NOT_KEYS, *without) or (only and name not in only):
            continue
        kind = types.get(name) or key_type(argument.annotation)
        default = dict[str, Any]()
        if argument.default is None and NoneType not in get_args(kind) and kind is not Any:
            default["default_factory"] = dict
        elif argument.default is not argument.empty:
            default["default"] = (
                list(argument.default) if isinstance(argument.default, tuple) else argument.default
            )
        fields[name] = (kind, Field(**default, description=described.get(name)))
    # This class has no source, and pydantic's search for its docstrings is slow. Its subclasses have them.
    unread = {"use_attribute_docstrings": False}
    keys = create_model(f"{function.__name__} arguments", __base__=Settings, __cls_kwargs__=unread, **fields)
    keys.model_config["use_attribute_docstrings"] = True
    return keys


def given_arguments(settings: Settings, keys: Any) -> dict[str, Any]:
    """The values of the keys that `arguments_of` made, to call the function with."""
    return settings.model_dump(include=set(keys.model_fields))
