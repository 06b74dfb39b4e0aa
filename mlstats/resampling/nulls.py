"""The model that a null hypothesis leaves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlstats.errors import InputError
from mlstats.model.contrasts import term_rows
from mlstats.model.design import Design, Level
from mlstats.model.parameters import Parameter
from mlstats.model.problem import Problem
from mlstats.resampling.quantities import all_terms, unknown_term


def _restrict_level(level: Level, zero: Sequence[Parameter]) -> Level:
    """Drop the effects whose variance is zero, and part those whose covariances are."""
    gone = {own.effects[0] for own in zero if own.kind == "variance"}
    apart = {frozenset(own.effects) for own in zero if own.kind == "covariance"}
    blocks = []
    for block in level.blocks:
        names = [name for name in block.names if name not in gone]
        related = {a: tuple(b for b in names if frozenset((a, b)) not in apart) for a in names}
        if any(related[b] != related[a] for a in names for b in related[a]):
            raise InputError(
                f"Covariances of zero must split the effects of '{level.name}' into unrelated sets. "
                "Name every covariance between those sets."
            )
        blocks += [block.select([*map(block.names.index, own)]) for own in dict.fromkeys(related.values())]
    return replace(level, blocks=tuple(blocks))


def restrict(problem: Problem, names: Sequence[str]) -> Design:
    """The design in which the named fixed terms, variances and covariances are zero."""
    design, parameters = problem.design, problem.parameters
    known = {term.name: parameters.all[term.columns[0]] for term in all_terms(parameters)}
    random = {name: known[name] for name in names if name in known and known[name].kind != "fixed"}
    if not names:
        raise InputError("Name at least one term to test.")
    for name in names:
        if name not in known and name.startswith(("var(", "cov(", "sd(", "cor(")):
            raise unknown_term(name, list(known))
        if name in random and not random[name].effects:
            raise InputError(
                f"'{name}' cannot be tested against zero. Name fixed terms, or the variances and "
                "covariances of random effects."
            )
    if fixed := [name for name in names if name not in random]:
        kept = np.flatnonzero(~term_rows(design, fixed).any(axis=0))
        design = replace(design, fixed=design.fixed.select(kept.tolist()))
    levels = [
        _restrict_level(level, [own for own in random.values() if own.level == level.name])
        for level in design.levels
    ]
    return replace(design, levels=tuple(level for level in levels if level.blocks), notes=())


def hold_coefficient(design: Design, column: int, value: float) -> Design:
    """The design in which one coefficient is `value`: its part leaves the response."""
    others = [i for i in range(len(design.fixed.names)) if i != column]
    response = design.response - value * design.fixed.values[:, column]
    return replace(design, response=response, fixed=design.fixed.select(others), notes=())
