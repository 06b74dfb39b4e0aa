"""The model as if nothing had error: the engine's design, with rows that lack only the response."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats
from mlstats.bayes.settings import Specification
from mlstats.data.columns import as_factor
from mlstats.data.frames import require_columns
from mlstats.data.units import require_nested
from mlstats.errors import InputError, listing
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.terms import Formula, parse_formula
from mlstats.model.design import Design, LevelOne, build_design
from mlstats.model.parameters import Parameters
from mlstats.model.solvers import solver_for
from mlstats.notes import Note


@dataclass(frozen=True)
class Observed:
    """A checked design. Where `seen` is false, its response is only a placeholder."""

    design: Design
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


def observe(specification: Specification, data: pd.DataFrame) -> Observed:
    """Build and check the design. A row without a response is kept; one without a predictor is not."""
    formula = parse_formula(specification.formula)
    formula.require_plain("MCMC")
    require_columns(data, formula.columns)
    data, notes = _as_binary(formula, data) if specification.link == "probit" else (data, [])
    others = {*formula.predictors, *(name for each in formula.random for name in each.grouping)}
    own = [name for name in formula.response.columns() if name not in others]
    lacking, filled = data[own].isna().any(axis=1).to_numpy(), data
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
        design = replace(design, response=response, level_one=LevelOne(weights=seen.astype(float)))
        message = f"Imputed '{formula.response}' in the {(~seen).sum():,} of {len(seen):,} rows that lack it."
        notes.append(Note("imputed_responses", message))
    if specification.link == "probit":
        _require_binary(design.response[seen], str(formula.response))
    require_nested(design.groupings, "MCMC")
    solver = solver_for(design)
    return Observed(replace(solver.design, notes=(*solver.design.notes, *notes)), seen, solver.parameters)
