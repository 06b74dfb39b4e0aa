"""Find the terms that a resample of units cannot estimate."""

from typing import NamedTuple

import numpy as np

from mlstats.arrays import Flags, Floats
from mlstats.model.design import RESIDUAL
from mlstats.model.layout import COLUMN, LEVEL, SIZE
from mlstats.model.problem import Problem
from mlstats.model.search import Solutions
from mlstats.model.solver import block_slice


class Contents(NamedTuple):
    """What each resample holds."""

    products: Floats  # (fits, width - 1, width - 1) of Z and X
    rows: Floats  # (fits, groups) weighted rows in each level-1 variance group


def _reaches(to_user: Floats, directions: Floats) -> Flags:
    """Which of the user's coefficients change along any of the internal `directions`."""
    return np.linalg.norm(to_user @ directions, axis=1) > 1e-6 * np.linalg.norm(to_user, axis=1)


def _lost_effects(problem: Problem, found: Solutions, products: Floats, block: int, to_user: Floats) -> Flags:
    """Tell, as (fits, effects), where a block's column is empty, collinear, or spanned by X."""
    layout = problem.layout
    level, column, size = layout.blocks[block, [LEVEL, COLUMN, SIZE]]
    own = slice(layout.level_column[level] + column, layout.level_column[level] + column + size)
    lost = np.zeros((len(products), size), dtype=bool)
    shares = products[:, own, own] / np.trace(products, axis1=1, axis2=2)[:, None, None].clip(1e-300)
    for fit in np.flatnonzero(np.linalg.det(shares) < 1e-12):
        values, vectors = np.linalg.eigh(shares[fit])
        lost[fit] = _reaches(to_user, vectors[:, values < 1e-12])
    left = np.abs(found.trace[:, block_slice(layout, block)]).max(axis=1)
    lost[left * (1.0 + np.abs(found.theta).max(axis=1)) < 1e-9 * found.freedom] = True
    return lost


def _reweigh_iccs(problem: Problem, values: Floats, rows: Floats) -> None:
    """An ICC averages the level-1 variances over rows, so it must use the resample's own."""
    parameters = problem.parameters
    iccs, first = len(parameters.icc_parts), len(parameters.origin)
    if iccs and rows.shape[1] > 1:
        variances, totals = values[:, first:-iccs], np.tile(parameters.icc_total, (len(rows), 1))
        totals[:, -rows.shape[1] :] = rows / rows.sum(axis=1, keepdims=True)
        with np.errstate(invalid="ignore", divide="ignore"):
            shared = variances[:, parameters.icc_parts.argmax(axis=1)]
            values[:, -iccs:] = shared / (variances * totals).sum(axis=1, keepdims=True)


def estimable_values(problem: Problem, found: Solutions, contents: Contents) -> Floats:
    """The reported parameters of each resample, with NaN for those that it lost."""
    layout, parameters = problem.layout, problem.parameters
    values, p, first = parameters.values(found), len(parameters.origin), layout.level_column[-1]
    _reweigh_iccs(problem, values, contents.rows)
    for fit in np.flatnonzero(found.rank < p):
        vectors = np.linalg.eigh(contents.products[fit, first:, first:])[1]
        values[fit, :p][_reaches(parameters.fixed_map, vectors[:, : p - found.rank[fit]])] = np.nan
    block, lost = layout.level_parameter[0], dict[tuple[str, str], Flags]()
    for level, maps in zip(problem.design.levels, problem.block_maps, strict=True):
        for matrix, to_user in zip(level.blocks, maps, strict=True):
            flags = _lost_effects(problem, found, contents.products, block, to_user)
            lost |= {(level.name, name): own for name, own in zip(matrix.names, flags.T, strict=True)}
            block += 1
    for column, parameter in enumerate(parameters.all):
        needs = [(parameter.level, effect) for effect in parameter.effects]
        if parameter.kind == "icc":
            needs = [key for key in lost if key[1] == "Intercept"]
        for key in needs:
            values[lost[key], column] = np.nan
        if parameter.level == RESIDUAL:
            group = problem.design.level_one.terms.index(parameter.term)
            values[contents.rows[:, group] == 0, column] = np.nan
    return values
