"""The parameters that a design reports, whatever solves it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats, map_rows
from mlstats.errors import InputError, listing, suggestion
from mlstats.model.conditioning import orthonormal_basis
from mlstats.model.design import RESIDUAL, Design, Level, known_variances, overall_weights, variance_groups

_RANGES = {"variance": (0.0, np.inf), "sd": (0.0, np.inf), "correlation": (-1.0, 1.0), "icc": (0.0, 1.0)}


class Parameter(NamedTuple):
    """One reported quantity; `kind` is fixed, variance, covariance or icc."""

    term: str
    kind: str
    level: str = ""
    effects: tuple[str, ...] = ()


class Term(NamedTuple):
    """A parameter, or an SD or correlation; `columns` are the parameters that it needs, its own first."""

    name: str
    kind: str
    columns: tuple[int, ...]

    @property
    def range(self) -> tuple[float, float]:
        """The least and greatest values that it can have."""
        return _RANGES.get(self.kind, (-np.inf, np.inf))


@dataclass(frozen=True)
class Parameters:
    """Fixed effects; variances and covariances from the top level down, then those of level 1; then ICCs.

    A block of correlated effects gives the lower triangle of its matrix, by rows.
    """

    all: tuple[Parameter, ...]
    n_fixed: int
    icc_parts: Floats  # (iccs, variances) numerators
    icc_total: Floats  # (variances,) the denominator

    @property
    def terms(self) -> list[str]:
        """The names, in order."""
        return [parameter.term for parameter in self.all]

    @property
    def kinds(self) -> list[str]:
        """The kinds, in order."""
        return [parameter.kind for parameter in self.all]

    def with_derived(self) -> list[Term]:
        """The parameters, then an SD for each variance and a correlation for each covariance."""
        terms = [Term(own.term, own.kind, (i,)) for i, own in enumerate(self.all)]
        for i, own in enumerate(self.all):
            if own.kind == "variance":
                terms.append(Term("sd" + own.term.removeprefix("var"), "sd", (i,)))
            elif own.kind == "covariance":
                variances = [self.terms.index(f"var({effect} | {own.level})") for effect in own.effects]
                terms.append(Term("cor" + own.term.removeprefix("cov"), "correlation", (i, *variances)))
        return terms

    def with_iccs(self, variances: Floats) -> Floats:
        """Add each fit's ICCs to its (fits, variances) variances and covariances."""
        with np.errstate(invalid="ignore", divide="ignore"):
            iccs = map_rows(variances, self.icc_parts) / map_rows(variances, self.icc_total[None])
        return np.hstack([variances, iccs])

    def level_covariance(self, values: Floats, level: Level) -> Floats:
        """The covariance matrix of a level's effects, from the values of all the parameters."""
        matrix = np.zeros((len(level.effects),) * 2)
        for parameter, value in zip(self.all, values, strict=True):
            if parameter.level == level.name and parameter.effects:
                a, b = (level.effects.index(parameter.effects[end]) for end in (0, -1))
                matrix[a, b] = matrix[b, a] = value
        return matrix

    def row_variances(self, values: Floats, design: Design) -> Floats:
        """Each row's level-1 variance, from the values of all the parameters."""
        by_term = dict(zip(self.terms, values, strict=True))
        multiples = np.array([by_term.get(term, 1.0) for term in design.level_one.terms])
        return np.asarray(multiples[variance_groups(design)] * known_variances(design))


def unknown_term(name: str, known: Sequence[str]) -> InputError:
    """The error for a name that is none of `known`."""
    hint = suggestion(str(name), known)
    return InputError(f"'{name}' is not a term of the model.{hint} They are {listing(known, most=30)}.")


def _has_iccs(design: Design) -> bool:
    """Whether the variance, where slope variables are 0, splits into intercepts and level 1."""
    for level in design.levels:
        if "Intercept" not in level.effects:  # as in (0 + sex | school), it may be there unnamed
            columns = np.column_stack([level.columns, np.ones(len(design.response))])
            if len(level.effects) not in orthonormal_basis(columns).kept:
                return False
    return design.level_one.known is None and all(design.level_one.estimated)


def _random_parameters(level: Level) -> list[Parameter]:
    pairs = [
        (b, a) for block in level.blocks for i, a in enumerate(block.names) for b in block.names[: i + 1]
    ]
    return [
        Parameter(f"var({a} | {level.name})", "variance", level.name, (a,))
        if a == b
        else Parameter(f"cov({a}, {b} | {level.name})", "covariance", level.name, (a, b))
        for a, b in pairs
    ]


def describe_parameters(design: Design) -> Parameters:
    """Name a design's parameters."""
    level_one = design.level_one
    variances = [parameter for level in reversed(design.levels) for parameter in _random_parameters(level)]
    pairs = zip(level_one.terms, level_one.estimated, strict=True)
    variances += [Parameter(term, "variance", RESIDUAL) for term, estimated in pairs if estimated]

    total = np.array([float(parameter.effects == ("Intercept",)) for parameter in variances])
    shared = np.flatnonzero(total * _has_iccs(design))
    if len(shared):  # the level-1 variances are averaged over the rows
        rows = (
            np.ones(1) if level_one.groups is None else np.bincount(level_one.groups, overall_weights(design))
        )
        total[-len(rows) :] = rows / rows.sum()

    fixed = [Parameter(name, "fixed") for name in design.fixed.names]
    iccs = [Parameter(f"icc({variances[i].level})", "icc", variances[i].level) for i in shared]
    return Parameters((*fixed, *variances, *iccs), len(fixed), np.eye(len(variances))[shared], total)
