"""What a user states: the errors assumed, the scenarios that vary them, and how long to sample."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import product
from math import prod
from numbers import Real
from typing import Annotated, Any, Literal

from mlstats.data.units import Hierarchy
from mlstats.errors import InputError, suggestion
from mlstats.formula.terms import Formula
from mlstats.model.structures.level_one import parse_variance_model
from mlstats.options import ConfidenceLevel, Count, require_fields

ResponseError = Literal["classical", "residual"]
TrueValues = Literal["structural", "marginal", "functional"]
ErrorPriorName = Literal["inverse-wishart", "scaled-inverse-wishart"]
Residuals = Literal["normal", "mixture"]
Missing = Literal["drop", "impute"]
Link = Literal["identity", "probit"]
Draws = Annotated[int, Count(10, 10_000_000)]
BurnIn = Annotated[int, Count(0, 10_000_000)]
Chains = Annotated[int, Count(1, 1_000)]
Thinning = Annotated[int, Count(1, 10_000)]


class Inadmissible(InputError):
    """Assumed errors that cannot be true. In a grid, only their own cell is lost."""


def as_mapping(setting: str, given: object, example: str) -> Mapping[Any, Any]:
    """Read a setting that is a mapping, or None for an empty one."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{setting} must be a mapping, such as {example}, not {given!r}.")
    return given or {}


def require_keys(setting: str, given: Iterable[Any], known: Sequence[str]) -> None:
    """Refuse a key that is not known."""
    for key in given:
        if key not in known:
            raise InputError(
                f"{setting} has no key '{key}'.{suggestion(str(key), known)} The keys are {', '.join(known)}."
            )


def number(setting: str, value: Any, above: float = -math.inf) -> float:
    """Read a finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < math.inf:
        limit = "" if math.isinf(above) else f" above {above:g}"
        raise InputError(f"{setting} must be a number{limit}, not {value!r}.")
    return float(value)


@dataclass(frozen=True)
class Assumptions:
    """The arguments of `mcmc` that a scenario may change."""

    reliability: Mapping[str, Any]
    error_variance: Mapping[str, Any]
    error_correlation: Any
    error_by: str | None
    error_prior: Mapping[str, Any] | None
    misclassification: Mapping[str, Any]
    response_error: ResponseError
    true_values: TrueValues
    residuals: Residuals

    def __post_init__(self) -> None:
        for name, example in _BY_VARIABLE.items():
            given = as_mapping(name, getattr(self, name), example)
            object.__setattr__(self, name, {key: value for key, value in given.items() if value is not None})
        require_fields(self)
        named = [*self.reliability, *self.error_variance, *self.misclassification]
        for name in named:
            if named.count(name) > 1:
                raise InputError(
                    f"'{name}' has more than one of reliability, error_variance and "
                    "misclassification. Give one."
                )

    def changed(self, changes: Mapping[str, Any]) -> "Assumptions":
        """These assumptions with some replaced; variables that are not named keep theirs."""
        require_keys("A scenario", changes, ASSUMPTIONS)
        own = {key: as_mapping(key, changes.get(key), example) for key, example in _BY_VARIABLE.items()}
        named = {name for each in own.values() for name in each}
        merged = {
            key: {name: value for name, value in getattr(self, key).items() if name not in named} | dict(each)
            for key, each in own.items()
        }
        return Assumptions(**{**vars(self), **changes, **merged})


_BY_VARIABLE = {
    "reliability": "{'pre': 0.8}",
    "error_variance": "{'pre': 0.2}",
    "misclassification": "{'fsm': [[0.98, 0.02], [0.6, 0.4]]}",
}
NO_ERRORS = Assumptions({}, {}, None, None, None, {}, "classical", "structural", "normal")
ASSUMPTIONS = [each.name for each in fields(Assumptions)]


@dataclass(frozen=True)
class Specification:
    """The arguments of `mcmc` that define the model in every scenario."""

    formula: str
    hierarchy: Hierarchy | None
    link: Link
    priors: Mapping[str, Any] | None
    cluster_means: Mapping[str, Any] | None
    replicates: Mapping[str, Sequence[str]] | None
    error_model: Mapping[str, str] | None
    missing: Missing

    def __post_init__(self) -> None:
        require_fields(self)


@dataclass(frozen=True)
class Sampling:
    """The arguments of `mcmc` that say what to draw and to keep."""

    draws: Draws
    burn_in: BurnIn
    chains: Chains
    thin: Thinning
    level: ConfidenceLevel
    keep_true_values: bool | str

    def __post_init__(self) -> None:
        require_fields(self)
        if self.keep_true_values not in (False, True, "draws"):
            raise InputError(
                f"keep_true_values must be False, True or 'draws', not {self.keep_true_values!r}."
            )


def parse_error_model(name: str, text: str) -> Formula:
    """Read one variable's entry in `error_model`."""
    try:
        return parse_variance_model(text)
    except InputError:
        raise InputError(f"The error_model of '{name}' must be fixed terms, as in '~ age + sex'.") from None


MOST_SCENARIOS = 500
ONLY_SCENARIO = "As stated"  # its name when there is no grid, and none is named
_EXAMPLE = "{'reliability': {'pre': [1, 0.9, 0.8]}, 'error_correlation': [0, 0.5]}"
_GRID_KEYS = ("reliability", "error_variance", "misclassification")

Changes = Mapping[str, Any]


def _choices(what: str, given: Any) -> Sequence[Any]:
    if isinstance(given, str | Mapping) or not hasattr(given, "__len__") or not len(given):
        raise InputError(f"The grid needs a list of values for {what}, as in {_EXAMPLE}.")
    return list(given)


def _axes(key: str, given: Any, base: Assumptions) -> list[list[tuple[str, Any]]]:
    """One key's axes, each a list of (key, value). Variables listed apart are crossed."""
    if key not in _GRID_KEYS:
        return [[(key, value) for value in _choices(key, given)]]
    if isinstance(given, Mapping):
        return [[(key, {name: value}) for value in _choices(name, values)] for name, values in given.items()]
    choices = _choices(key, given)
    names = getattr(base, key)
    if not names and not all(isinstance(value, Mapping) for value in choices):
        raise InputError(f"The grid does not say which variable's {key} varies. Name it, as in {_EXAMPLE}.")
    return [
        [(key, value if isinstance(value, Mapping) else dict.fromkeys(names, value)) for value in choices]
    ]


def _cell(picks: Sequence[tuple[str, Any]]) -> Changes:
    changes: dict[str, Any] = {}
    for key, value in picks:
        changes[key] = {**changes.get(key, {}), **value} if key in _GRID_KEYS else value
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
        for key in _GRID_KEYS
        for name, value in getattr(assumed, key).items()
    ]
    usual = vars(NO_ERRORS)
    parts += [
        f"{key.replace('_', ' ')} {text(value)}"
        for key, value in vars(assumed).items()
        if key not in _GRID_KEYS and value != usual[key]
    ]
    return "; ".join(parts) or "no error"
