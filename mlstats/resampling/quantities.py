"""What intervals can be made for: terms, SDs, correlations, sums of fixed effects, and functions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mlstats.arrays import Floats
from mlstats.errors import InputError, names_in
from mlstats.model.estimate import Covariance
from mlstats.model.parameters import Parameters, Term, unknown_term

Terms = str | Sequence[str] | None
Function = Callable[[Mapping[str, float]], float]
_STEP = 1e-5  # of a difference, in standard errors


class Quantities(Protocol):
    """Some functions of the reported parameters."""

    def of(self, values: Floats) -> Floats:
        """Turn (fits, terms) into (fits, quantities)."""

    def std_errors(self, values: Floats, covariance: Covariance) -> Floats:
        """Their (fits, quantities) standard errors."""


@dataclass(frozen=True)
class Named:
    """Terms chosen by name."""

    terms: Sequence[Term]

    @property
    def names(self) -> list[str]:
        """Their names, in order."""
        return [term.name for term in self.terms]

    def of(self, values: Floats) -> Floats:
        """A correlation with a variance of zero is NaN."""
        out = values[:, [term.columns[0] for term in self.terms]]
        for column, term in zip(out.T, self.terms, strict=True):
            if term.kind == "sd":
                column[:] = np.sqrt(column.clip(0))
            elif term.kind == "correlation":
                roots = np.sqrt(values[:, term.columns[1:]].clip(0)).prod(axis=1)
                column[:] = (column / np.where(roots > 0, roots, np.nan)).clip(-1, 1)
        return out

    def std_errors(self, values: Floats, covariance: Covariance) -> Floats:
        """An SD gets its variance's, since it is studentised as that variance."""
        out = covariance.of_terms()[:, [term.columns[0] for term in self.terms]]
        for column, term in zip(out.T, self.terms, strict=True):
            if term.kind == "correlation":
                shared, first, second = values[:, term.columns].T
                slopes = [np.ones(len(values))]
                gradients = np.zeros_like(values)
                with np.errstate(divide="ignore", invalid="ignore"):
                    slopes += [-shared / (2 * first), -shared / (2 * second)]
                    gradients[:, term.columns] = (np.array(slopes) / np.sqrt(first * second)).T
                    column[:] = covariance.of_function(gradients)
        return out


def choose_terms(parameters: Parameters, terms: Terms) -> Named:
    """None gives the fit's own terms, and "all" adds the SDs and correlations."""
    every = parameters.with_derived()
    known = {term.name: term for term in every}
    if terms is None or (isinstance(terms, str) and terms == "all"):
        return Named(every if terms else every[: len(parameters.all)])
    names = names_in("terms", terms)
    if not names:
        raise InputError("Name at least one term, or give terms='all'.")
    for name in names:
        if name not in known:
            raise unknown_term(name, list(known))
    return Named([known[name] for name in names])


@dataclass(frozen=True)
class Sums:
    """Contrasts or predictions."""

    rows: Floats  # (sums, p)

    def of(self, values: Floats) -> Floats:
        """A lost coefficient spoils only the sums that need it."""
        fixed = values[:, : self.rows.shape[1]]
        return np.where(np.isnan(fixed) @ (self.rows != 0).T, np.nan, np.nan_to_num(fixed) @ self.rows.T)

    def std_errors(self, values: Floats, covariance: Covariance) -> Floats:
        """Those of the model."""
        return covariance.of_sums(self.rows)


class _Lookup(dict[str, float]):
    def __missing__(self, name: str) -> float:
        raise unknown_term(name, list(self))


@dataclass(frozen=True)
class Functions:
    """The user's functions, each from a mapping of every term to a number."""

    functions: Sequence[Function]
    arguments: Named

    def of(self, values: Floats) -> Floats:
        """Where a function is undefined, it is NaN."""
        out = np.full((len(values), len(self.functions)), np.nan)
        names = self.arguments.names
        with np.errstate(all="ignore"):
            for own, row in zip(out, self.arguments.of(values), strict=True):
                given = _Lookup(zip(names, row, strict=True))
                own[:] = [_call(function, given) for function in self.functions]
        return np.where(np.isfinite(out), out, np.nan)

    def std_errors(self, values: Floats, covariance: Covariance) -> Floats:
        """By the delta method, with central differences."""
        gradients = np.zeros((len(self.functions), *values.shape))
        for term, step in enumerate(_STEP * covariance.of_terms().T):
            move = np.outer(step, np.arange(values.shape[1]) == term)
            change = (self.of(values + move) - self.of(values - move)).T
            np.divide(change, 2 * step, out=gradients[:, :, term], where=step > 0)
        return np.column_stack([covariance.of_function(own) for own in gradients])


def _call(function: Function, given: Mapping[str, float]) -> float:
    try:
        value = function(given)
    except InputError:
        raise
    except (ArithmeticError, ValueError):  # as from math.log(0)
        return np.nan
    if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
        raise InputError(
            f"The function must return one number, not {value!r}. Give several functions by name."
        )
    return float(value)


def functions_of(
    functions: Function | Mapping[str, Function], arguments: Named
) -> tuple[list[str], Functions]:
    """Read a user's function, or several by name."""
    named = functions if isinstance(functions, Mapping) else {"function": functions}
    if not named or not all(map(callable, named.values())):
        raise InputError("Give a function of the parameters, such as lambda p: p['size'] / p['pre'].")
    return list(named), Functions(list(named.values()), arguments)
