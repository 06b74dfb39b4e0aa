"""The parameters that a design reports, whatever solves it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats
from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.lanes import Pointer, doubles_at
from mlstats.compiled.matrices import copy, dot
from mlstats.errors import InputError, listing, suggestion
from mlstats.model.conditioning import orthonormal_basis
from mlstats.model.design import (
    RESIDUAL,
    Design,
    Level,
    LevelOne,
    known_variances,
    overall_weights,
    variance_groups,
)
from mlstats.model.family import GAUSSIAN

_RANGES = {"variance": (0.0, np.inf), "sd": (0.0, np.inf), "correlation": (-1.0, 1.0), "icc": (0.0, 1.0)}
_RANGES["autocorrelation"] = _RANGES["correlation"]
_RANGES["dispersion"] = _RANGES["variance"]


class Parameter(NamedTuple):
    """One reported quantity.

    `kind` is fixed, variance, covariance, log_variance, autocorrelation, dispersion or icc.
    """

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


@subroutine
def append_iccs(variances: Pointer, averaged: Pointer, parts: Floats, totals: Floats, latent: float) -> None:
    """Write a fit's ICCs after its variances; the last three arguments are those of `Parameters`."""
    iccs, count = parts.shape
    for icc in range(iccs):
        total = dot(averaged, doubles_at(totals, icc * count % totals.size), count) + latent
        variances[count + icc] = dot(variances, doubles_at(parts[icc], 0), count) / total


@kernel
def _add_iccs(
    variances: Floats, averaged: Floats, parts: Floats, totals: Floats, latent: float, out: Floats
) -> None:
    for fit in range(len(out)):
        copy(doubles_at(variances[fit], 0), doubles_at(out[fit], 0), variances.shape[1])
        append_iccs(doubles_at(out[fit], 0), doubles_at(averaged[fit], 0), parts, totals, latent)


@dataclass(frozen=True)
class Parameters:
    """Fixed effects; variances and covariances from the top level down, then those of level 1; then ICCs.

    A block of correlated effects gives the lower triangle of its matrix, by rows. Level 1 gives its
    variances, then the covariances of several responses, the coefficients of a variance model, and phi.
    """

    all: tuple[Parameter, ...]
    n_fixed: int
    icc_parts: Floats  # (iccs, variances) numerators
    icc_total: Floats  # (variances,) the denominator; (iccs, variances) if each response has its own
    latent_variance: float = 0.0  # the rest of the denominator, where a link fixes the level-1 variance
    modelled: LevelOne | None = None  # level 1, if its variance has a model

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

    def averaged(self, variances: Floats) -> Floats:
        """Put each level-1 variance at its mean over the rows, in (fits, terms) that end with level 1's."""
        if self.modelled is None or (columns := self.modelled.log_variance) is None:
            return variances
        kinds = [own.kind for own in self.all if own.level == RESIDUAL]
        first = variances.shape[1] - len(kinds)
        groups = self.modelled.groups
        groups = np.zeros(len(columns.values), dtype=np.int64) if groups is None else groups
        slopes = first + np.flatnonzero(np.array(kinds) == "log_variance")
        rows = np.bincount(groups)
        averaged = variances.copy()
        for own in averaged:
            own[first : first + len(rows)] *= np.bincount(groups, np.exp(columns.values @ own[slopes])) / rows
        return averaged

    def with_iccs(self, variances: Floats) -> Floats:
        """Add each fit's ICCs to its (fits, variances) variances and covariances."""
        variances = np.ascontiguousarray(variances, np.float64)
        if variances.shape[1] != self.icc_parts.shape[1]:  # the kernel does not check
            raise ValueError(f"expected {self.icc_parts.shape[1]} variances, got {variances.shape[1]}")
        out = np.empty((len(variances), variances.shape[1] + len(self.icc_parts)))
        _add_iccs(
            variances, self.averaged(variances), self.icc_parts, self.icc_total, self.latent_variance, out
        )
        return out

    def level_covariance(self, values: Floats, level: Level) -> Floats:
        """The covariance matrix of a level's effects, from the values of all the parameters."""
        matrix = np.zeros((len(level.effects),) * 2)
        for parameter, value in zip(self.all, values, strict=True):
            if parameter.level == level.name and parameter.kind in ("variance", "covariance"):
                a, b = (level.effects.index(parameter.effects[end]) for end in (0, -1))
                matrix[a, b] = matrix[b, a] = value
        return matrix

    def error_correlations(self, values: Floats) -> tuple[Floats, float]:
        """The correlation matrix of the responses' level-1 errors, and their autocorrelation."""
        level_one = [
            (own, value) for own, value in zip(self.all, values, strict=True) if own.level == RESIDUAL
        ]
        variances = [value for own, value in level_one if len(own.effects) == 1] or [1.0]
        below = np.zeros((len(variances),) * 2)
        below[np.tri(len(below), k=-1, dtype=bool)] = [
            value for own, value in level_one if own.kind == "covariance"
        ]
        phi = next((value for own, value in level_one if own.kind == "autocorrelation"), 0.0)
        return np.eye(len(below)) + (below + below.T) / np.sqrt(np.outer(variances, variances)), float(phi)

    def row_variances(self, values: Floats, design: Design) -> Floats:
        """Each row's level-1 variance, from the values of all the parameters."""
        by_term = dict(zip(self.terms, values, strict=True))
        multiples = np.array([by_term.get(term, 1.0) for term in design.level_one.terms])
        variances = multiples[variance_groups(design)] * known_variances(design)
        if design.level_one.log_variance is not None:
            coefficients = values[np.array(self.kinds) == "log_variance"]
            variances = variances * np.exp(design.level_one.log_variance.values @ coefficients)
        return np.asarray(variances)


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
    if design.family != GAUSSIAN:
        return design.family.latent_variance is not None
    level_one = design.level_one
    return (level_one.known is None or level_one.relative) and all(level_one.estimated)


@lru_cache(maxsize=256)
def _block_parameters(level: str, effects: tuple[str, ...]) -> tuple[Parameter, ...]:
    return tuple(
        Parameter(f"var({a} | {level})", "variance", level, (a,))
        if a == b
        else Parameter(f"cov({a}, {b} | {level})", "covariance", level, (a, b))
        for i, b in enumerate(effects)
        for a in effects[: i + 1]
    )


def _level_one_parameters(level_one: LevelOne) -> list[Parameter]:
    if level_one.responses is None:
        pairs = zip(level_one.terms, level_one.estimated, strict=True)
        found = [Parameter(term, "variance", RESIDUAL) for term, estimated in pairs if estimated]
    else:
        names = level_one.responses.names
        found = [Parameter(f"var({name} | {RESIDUAL})", "variance", RESIDUAL, (name,)) for name in names]
        found += [
            Parameter(f"cov({a}, {b} | {RESIDUAL})", "covariance", RESIDUAL, (a, b))
            for i, b in enumerate(names)
            for a in names[:i]
        ]
    if level_one.log_variance is not None:
        columns = level_one.log_variance.names
        found += [Parameter(f"log_variance({name})", "log_variance", RESIDUAL) for name in columns]
    if level_one.series is not None:
        found.append(Parameter(level_one.series.term, "autocorrelation", RESIDUAL))
    return found


def _several_responses(design: Design, names: Sequence[str], variances: list[Parameter]) -> Parameters:
    """Each response has its own ICCs, if every level has a random intercept."""
    iccs = []
    parts = []
    totals = []
    if all(f"{names[0]}:Intercept" in level.effects for level in design.levels):
        for name in names:
            counted = [
                own.effects == (name if own.level == RESIDUAL else f"{name}:Intercept",) for own in variances
            ]
            for position in np.flatnonzero(counted)[:-1]:
                own = variances[position]
                iccs.append(Parameter(f"icc({name} | {own.level})", "icc", own.level, own.effects))
                parts.append(position)
                totals.append(counted)
    fixed = [Parameter(name, "fixed") for name in design.fixed.names]
    total = np.array(totals, dtype=float).reshape(len(iccs), len(variances))
    return Parameters(
        (*fixed, *variances, *iccs),
        len(fixed),
        np.eye(len(variances))[parts],
        total,
        modelled=None if design.level_one.log_variance is None else design.level_one,
    )


@lru_cache(maxsize=64)
def _one_response(
    fixed: tuple[str, ...], variances: tuple[Parameter, ...], shares: tuple[float, ...] | None, latent: float
) -> Parameters:
    """`shares` are the weights of the level-1 variances in an ICC, or None if there are no ICCs."""
    total = np.array([float(parameter.effects == ("Intercept",)) for parameter in variances])
    shared = [] if shares is None else np.flatnonzero(total).tolist()
    if shared and shares:
        first = sum(bool(parameter.effects) for parameter in variances)  # those of level 1 follow
        total[first : first + len(shares)] = shares
    coefficients = [Parameter(name, "fixed") for name in fixed]
    iccs = [Parameter(f"icc({variances[i].level})", "icc", variances[i].level) for i in shared]
    parts = np.eye(len(variances))[shared]
    parts.flags.writeable = total.flags.writeable = False  # they are shared between fits
    return Parameters((*coefficients, *variances, *iccs), len(fixed), parts, total, latent)


def _row_shares(design: Design) -> tuple[float, ...]:
    """The share of the rows that has each level-1 variance."""
    if design.level_one.groups is None:
        return (1.0,)
    rows = np.bincount(design.level_one.groups, overall_weights(design))
    return tuple(rows / rows.sum())


def describe_parameters(design: Design) -> Parameters:
    """Name a design's parameters."""
    level_one = design.level_one
    latent = design.family.latent_variance or 0.0
    variances: list[Parameter] = []
    for level in reversed(design.levels):
        for block in level.blocks:
            variances += _block_parameters(level.name, block.names)
    variances += _level_one_parameters(level_one)
    if design.family.dispersion:
        variances.append(Parameter(design.family.dispersion, "dispersion"))
    if level_one.responses is not None:
        return _several_responses(design, level_one.responses.names, variances)
    shares = (() if latent else _row_shares(design)) if _has_iccs(design) else None
    parameters = _one_response(design.fixed.names, tuple(variances), shares, latent)
    return parameters if level_one.log_variance is None else replace(parameters, modelled=level_one)
