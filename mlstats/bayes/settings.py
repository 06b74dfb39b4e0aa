"""What a user states: the errors assumed, and how long to sample."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

from mlstats.errors import InputError, require_choice, require_count, require_level, suggestion

MOST_DRAWS = 10_000_000
MOST_CHAINS = 1_000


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

    reliability: Mapping[str, Any] = field(default_factory=dict)
    error_variance: Mapping[str, Any] = field(default_factory=dict)
    error_correlation: Any = None
    error_by: str | None = None
    error_prior: Mapping[str, Any] | None = None
    misclassification: Mapping[str, Any] = field(default_factory=dict)
    response_error: str = "classical"
    true_values: str = "structural"

    def __post_init__(self) -> None:
        for name, example in _BY_VARIABLE.items():
            given = as_mapping(name, getattr(self, name), example)
            object.__setattr__(self, name, {key: value for key, value in given.items() if value is not None})
        require_choice("response_error", self.response_error, ["classical", "residual"])
        require_choice("true_values", self.true_values, ["structural", "marginal", "functional"])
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
ASSUMPTIONS = [each.name for each in fields(Assumptions)]


@dataclass(frozen=True)
class Specification:
    """The arguments of `mcmc` that define the model in every scenario."""

    formula: str
    hierarchy: Sequence[str] | None = None
    link: str = "identity"
    priors: Mapping[str, Any] | None = None
    cluster_means: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        require_choice("link", self.link, ["identity", "probit"])


@dataclass(frozen=True)
class Sampling:
    """The arguments of `mcmc` that say what to draw and to keep."""

    draws: int = 5000
    burn_in: int = 1000
    chains: int = 4
    thin: int = 1
    level: float = 0.95
    keep_true_values: bool | str = False

    def __post_init__(self) -> None:
        require_count("draws", self.draws, 10, MOST_DRAWS)
        require_count("burn_in", self.burn_in, 0, MOST_DRAWS)
        require_count("chains", self.chains, 1, MOST_CHAINS)
        require_count("thin", self.thin, 1, 10_000)
        require_level(self.level)
        if self.keep_true_values not in (False, True, "draws"):
            raise InputError(
                f"keep_true_values must be False, True or 'draws', not {self.keep_true_values!r}."
            )


def read_arguments(formula: str, given: Mapping[str, Any]) -> tuple[Specification, Assumptions, Sampling]:
    """Sort the keyword arguments of `mcmc` into their three groups."""
    names = [[each.name for each in fields(group)] for group in (Specification, Assumptions, Sampling)]
    require_keys("mcmc", given, [name for group in names for name in group if name != "formula"])
    model, assumed, sampling = ({name: given[name] for name in group if name in given} for group in names)
    return Specification(formula, **model), Assumptions(**assumed), Sampling(**sampling)
