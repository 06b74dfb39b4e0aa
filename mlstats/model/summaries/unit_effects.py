"""What a fit's shrunken effects add to the predictions for new rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.columns import label
from mlstats.data.frames import require_columns
from mlstats.data.units import clean_ids, has_ids
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.matrix import build_matrix
from mlstats.formula.terms import RandomTerm
from mlstats.model.design import Design, Level
from mlstats.model.structures.membership import has_members, member_weights
from mlstats.model.structures.responses import by_response


def _terms_of(design: Design, level: Level) -> list[RandomTerm]:
    if level.membership is not None:
        return [term for term in design.formula.random if term.members and term.members.name == level.name]
    plain = [term for term in design.formula.random if term.members is None]
    columns = next(term.grouping for term in plain if ":".join(term.grouping) == level.name)
    return [term for term in plain if sorted(term.grouping) == sorted(columns)]


def _positions(level: Level, data: pd.DataFrame, columns: Sequence[str]) -> Ints:
    """Each row's unit among the level's, or -1 for one that the model has not seen."""
    fitted = zip(*(map(label, ids.tolist()) for ids in level.grouping.ids.values()), strict=True)
    position = {unit: code for code, unit in enumerate(fitted)}
    units = zip(*(map(label, clean_ids(data[name]).tolist()) for name in columns), strict=True)
    return np.array([position.get(unit, -1) for unit in units], dtype=np.int64)


def _units(level: Level, term: RandomTerm, data: pd.DataFrame) -> tuple[Ints, Floats]:
    """The (rows, places) units and their weights, which are NaN in a row that lacks its id."""
    if term.members is None:
        columns = list(level.grouping.ids)
        require_columns(data, columns)
        weights = np.where(has_ids(data, columns), 1.0, np.nan)
        return _positions(level, data, columns)[:, None], weights[:, None]
    members = term.members
    require_columns(data, [*members.places, *(name for each in members.weights for name in each.columns())])
    codes = np.column_stack([_positions(level, data, [place]) for place in members.places])
    return codes, np.where(has_members(members, data)[:, None], member_weights(members, data), np.nan)


def _columns(design: Design, level: Level, terms: Sequence[RandomTerm], data: pd.DataFrame) -> Floats:
    """The level's Z for new rows."""
    require_columns(
        data, [name for each in terms for term in each.terms for part in term for name in part.columns()]
    )
    responses = design.level_one.responses
    on = Evaluator(data, dict(design.memory))
    named: dict[str, Floats] = {}
    for term in terms:
        matrix = build_matrix(term.terms, on)
        if responses is not None:
            matrix = by_response(matrix, responses.names, responses.meant_by(data))
        named |= dict(zip(matrix.names, matrix.values.T, strict=True))
    return np.column_stack([named[effect] for effect in level.effects])


def random_part(design: Design, effects: Sequence[Floats], data: pd.DataFrame) -> tuple[Floats, Flags]:
    """Z u for new rows, and which of them are in a new unit, whose effects are taken as zero."""
    total, new = np.zeros(len(data)), np.zeros(len(data), dtype=bool)
    for level, own in zip(design.levels, effects, strict=True):
        terms = _terms_of(design, level)
        codes, weights = _units(level, terms[0], data)
        mixed = (own[codes] * (weights * (codes >= 0))[:, :, None]).sum(axis=1)
        total += (mixed * _columns(design, level, terms, data)).sum(axis=1)
        new |= ((codes < 0) & (weights > 0)).any(axis=1)
    return total, new
