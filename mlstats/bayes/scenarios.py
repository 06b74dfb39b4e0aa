"""List the scenarios of a sensitivity analysis: those named, then the cells of a grid."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import prod
from typing import Any

from mlstats.bayes.settings import ASSUMPTIONS, Assumptions, as_mapping, require_keys
from mlstats.errors import InputError

MOST_SCENARIOS = 500
_EXAMPLE = "{'reliability': {'pre': [1, 0.9, 0.8]}, 'error_correlation': [0, 0.5]}"
_BY_VARIABLE = ("reliability", "error_variance", "misclassification")

Changes = Mapping[str, Any]


def _choices(what: str, given: Any) -> Sequence[Any]:
    if isinstance(given, str | Mapping) or not hasattr(given, "__len__") or not len(given):
        raise InputError(f"The grid needs a list of values for {what}, as in {_EXAMPLE}.")
    return list(given)


def _axes(key: str, given: Any, base: Assumptions) -> list[list[tuple[str, Any]]]:
    """One key's axes, each a list of (key, value). Variables listed apart are crossed."""
    if key not in _BY_VARIABLE:
        return [[(key, value) for value in _choices(key, given)]]
    if isinstance(given, Mapping):
        return [[(key, {name: value}) for value in _choices(name, values)] for name, values in given.items()]
    choices, names = _choices(key, given), getattr(base, key)
    if not names and not all(isinstance(value, Mapping) for value in choices):
        raise InputError(f"The grid does not say which variable's {key} varies. Name it, as in {_EXAMPLE}.")
    return [
        [(key, value if isinstance(value, Mapping) else dict.fromkeys(names, value)) for value in choices]
    ]


def _cell(picks: Sequence[tuple[str, Any]]) -> Changes:
    changes: dict[str, Any] = {}
    for key, value in picks:
        changes[key] = {**changes.get(key, {}), **value} if key in _BY_VARIABLE else value
    return changes


def list_scenarios(base: Assumptions, grid: object, scenarios: object) -> dict[str, Assumptions]:
    """Each scenario's assumptions, by name. Cells are called Scenario 1, Scenario 2 and so on."""
    given = as_mapping("scenarios", scenarios, "{'No error': {'reliability': {'pre': 1}}}")
    named = {str(name): as_mapping(f"The scenario '{name}'", each, _EXAMPLE) for name, each in given.items()}
    varied = as_mapping("grid", grid, _EXAMPLE)
    require_keys("grid", varied, ASSUMPTIONS)
    axes = [axis for key, values in varied.items() for axis in _axes(key, values, base)]
    count = len(named) + (prod(map(len, axes)) if axes else 0)
    if not 0 < count <= MOST_SCENARIOS:
        raise InputError(f"Give a grid or scenarios, from 1 to {MOST_SCENARIOS} in all, not {count:,}.")
    for picks in product(*axes) if axes else ():
        name = f"Scenario {len(named) + 1}"
        if name in named:
            raise InputError(f"'{name}' is the name of a cell of the grid. Rename that scenario.")
        named[name] = _cell(picks)
    return {name: base.changed(changes) for name, changes in named.items()}


def describe(assumed: Assumptions) -> str:
    """What was stated, in a line."""

    def text(value: Any) -> str:
        return str(value.tolist() if hasattr(value, "tolist") else value)

    parts = [
        f"{key.replace('_', ' ')} of {name} {text(value)}"
        for key in _BY_VARIABLE
        for name, value in getattr(assumed, key).items()
    ]
    usual = vars(Assumptions())
    parts += [
        f"{key.replace('_', ' ')} {text(value)}"
        for key, value in vars(assumed).items()
        if key not in _BY_VARIABLE and value != usual[key]
    ]
    return "; ".join(parts) or "no error"
