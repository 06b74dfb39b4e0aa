"""The model as if nothing had error: its design, with rows that lack only the response."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats
from mlstats.bayes.gibbs.crossed import split_levels
from mlstats.bayes.missing.analysis import random_terms
from mlstats.bayes.settings import Specification
from mlstats.data.columns import as_factor
from mlstats.data.frames import require_columns
from mlstats.data.units import constant_within
from mlstats.errors import InputError, listing
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.terms import Formula, parse_formula
from mlstats.model.building import build_design
from mlstats.model.design import Design, Level, LevelOne
from mlstats.model.parameters import Parameters
from mlstats.model.solvers import solver_for
from mlstats.notes import Note


@dataclass(frozen=True)
class Observed:
    """A checked design. Where `seen` is false, its response is only a placeholder."""

    whole: Design
    design: Design  # the same with one chain of nested levels, which the sampler draws as a block
    crossed: tuple[Level, ...]  # the other levels
    seen: Flags
    parameters: Parameters


def _as_binary(formula: Formula, data: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """Code a response of two categories as 0 and 1."""
    name = formula.response.value
    if formula.response.kind != "name":
        return data, []
    factor = as_factor(data[name])
    levels = factor.used()
    if len(levels) != 2 or levels in (("0", "1"), ("False", "True")):
        return data, []
    codes = factor.recoded(levels, name).codes
    note = Note(
        "binary_coding", f"The model is for the probability that '{name}' is {levels[1]}, not {levels[0]}."
    )
    return data.assign(**{name: np.where(codes < 0, np.nan, codes)}), [note]


def _require_binary(response: Floats, name: str) -> None:
    if not np.isin(response, (0.0, 1.0)).all():
        raise InputError(
            f"The probit link needs a response with two values, but '{name}' has "
            f"{listing(f'{value:g}' for value in np.unique(response))}. Write one such as I({name} > 0)."
        )


def _split(
    design: Design, with_error: Collection[str], incomplete: Collection[str]
) -> tuple[list[Level], list[Level]]:
    """The nested and the crossed levels. The nested ones must hold all that belongs to unobserved values."""
    needed = {}
    for level in design.levels:
        terms = (term for each in random_terms(design.formula, design)[level.name] for term in each)
        sloped = {name for term in terms for variable in term for name in variable.columns()}
        for name in (name for name in [*with_error, *incomplete] if name in design.formula.predictors):
            own = level.membership is None and constant_within(
                level.grouping.codes, pd.factorize(design.data[name])[0]
            )
            if name in sloped or (own and name in with_error):
                needed[level.name] = name
    nested, crossed = split_levels(design.levels, list(needed))
    for level in crossed:
        if level.name in needed:
            raise InputError(
                f"'{needed[level.name]}' has error or gaps, and belongs to {level.name} or has a random "
                "slope there. That needs a level without mm(), and all such levels must be nested in each "
                "other."
            )
    return nested, crossed


def _counting(design: Design, seen: Flags) -> Design:
    """The design with no weight on the rows that lack a response, if its solver takes weights."""
    if seen.all() or not design.nested:
        return design
    return replace(design, level_one=LevelOne(weights=seen.astype(float)))


def observe(
    specification: Specification, data: pd.DataFrame, with_error: Collection[str], incomplete: Collection[str]
) -> Observed:
    """Build and check the design. A row without a response is kept; one without a predictor is not."""
    formula = parse_formula(specification.formula)
    if len(formula.responses) > 1:
        formula.require_plain("MCMC")
    require_columns(data, formula.columns)
    data, notes = _as_binary(formula, data) if specification.link == "probit" else (data, [])
    others = {*formula.predictors, *(name for each in formula.random for name in each.grouping)}
    own = [name for name in formula.response.columns() if name not in others]
    lacking = data[own].isna().any(axis=1).to_numpy()
    filled = data
    if lacking.any() and not lacking.all():
        source = np.where(lacking, lacking.argmin(), np.arange(len(data)))
        filled = data.assign(**{name: data[name].array.take(source) for name in own})
    design = build_design(specification.formula, filled, hierarchy=specification.hierarchy)
    seen = ~lacking[design.used]
    if not seen.any():
        raise InputError(f"No row has both the response '{formula.response}' and all the predictors.")
    if not seen.all():  # again, so that a transform learns nothing from the placeholders
        memory = {key: value for key, value in design.memory.items() if key[0] in ("hierarchy", "nesting")}
        response = np.zeros(len(seen))
        response[seen] = Evaluator(design.data[seen], memory).numbers(formula.response)
        design = replace(design, response=response)
        message = f"Imputed '{formula.response}' in the {(~seen).sum():,} of {len(seen):,} rows that lack it."
        notes.append(Note("imputed_responses", message))
    if specification.link == "probit":
        _require_binary(design.response[seen], str(formula.response))
    solver = solver_for(_counting(design, seen))
    whole = replace(solver.design, notes=(*solver.design.notes, *notes))
    nested, crossed = _split(whole, with_error, incomplete)
    return Observed(whole, replace(whole, levels=tuple(nested)), tuple(crossed), seen, solver.parameters)
