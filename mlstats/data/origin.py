"""How a result was asked for. It is kept with the result, so that a report can say what was done."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from mlstats.data.labels import labels_of

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

GIVEN = "given"  # stands for an argument that held data
_PLAIN = frozenset({str, int, float, bool, type(None)})


@dataclass(frozen=True)
class Origin:
    """A public function's arguments, with their defaults and without their data; and the data's labels."""

    arguments: Mapping[str, Any] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)


class Recorded:
    """A result that remembers its origin."""


def origin_of(result: object) -> Origin:
    """A result's origin; an empty one if no public function returned this very object."""
    return getattr(result, "__dict__", {}).get("_origin") or Origin()


def _without_data(value: Any, labels: dict[str, str]) -> Any:
    """An argument as it is kept. Its labels join `labels`."""
    if isinstance(value, (Recorded, pd.DataFrame)):
        labels |= origin_of(value).labels
    if isinstance(value, pd.Series):
        return value.name or GIVEN
    if isinstance(value, Sequence) and len(value) and isinstance(value[0], pd.DataFrame):
        value = value[0]
    if isinstance(value, pd.DataFrame):
        labels |= labels_of(value)
    return GIVEN if isinstance(value, pd.DataFrame | np.ndarray) else value


def recorded(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let the result of a public function, be it `Recorded` or a frame, remember its origin."""
    parameters = inspect.signature(function).parameters
    defaults = {name: each.default for name, each in parameters.items() if each.default is not each.empty}

    @wraps(function)
    def call_and_record(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        result = function(*args, **kwargs)
        if isinstance(result, Recorded | pd.DataFrame):
            labels: dict[str, str] = {}
            given = {
                name: value if type(value) in _PLAIN else _without_data(value, labels)
                for name, value in [*zip(parameters, args, strict=False), *kwargs.items()]
            }
            # Not in a frame's attrs, which would pass to selections and unions that it does not describe.
            vars(result)["_origin"] = Origin(defaults | given, labels)
        return result

    return call_and_record
