"""Shrunken residuals at each level."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from mlstats.arrays import Floats
from mlstats.model.optimum import Optimum
from mlstats.model.solver import Solver


@dataclass(frozen=True)
class Shrunken:
    """Residuals on the internal scale, in the kernels' order of units and rows.

    Variances are conditional on the data, with the parameters held at their estimates.
    """

    effects: list[Floats]  # per level: (units, q)
    covariances: list[Floats]  # per level: (units, q, q)
    errors: Floats  # (rows,) level-1 residuals, without `row_scale`
    error_variances: Floats  # (rows,)


def shrink(optimum: Optimum) -> Shrunken:
    """Compute the residuals of every level."""
    problem, found = optimum.problem, optimum.found
    layout, design = problem.layout, problem.design
    # The ML pass leaves out the fixed effects' uncertainty, as lme4's conditional variances do.
    solver = Solver(layout, reml=False, keep_effects=True)
    solver.evaluate(problem.response, problem.weights, found.theta)
    random, order = layout.level_column[-1], problem.arrangement.order
    kept = solver.work.effects[:, 0].reshape(-1, random + 1)
    fitted = problem.fixed_columns() @ found.coefficients[0]
    errors, variances = problem.residual - fitted[order], np.zeros(len(order))
    effects, covariances, columns = list[Floats](), list[Floats](), list[Floats]()
    for level in reversed(range(len(design.levels))):
        own, first = design.levels[level], layout.level_column[level]
        q, units = len(own.effects), problem.arrangement.units[level]
        block = kept[layout.level_effect[level] : layout.level_effect[level + 1]].reshape(len(units), q, -1)
        effects.insert(0, block[:, :, random].copy())
        covariances.insert(0, found.scale[0] * block[:, :, first : first + q])
        position = np.argsort(units)[own.grouping.codes[order]]
        z = np.hstack([each.values for each in own.blocks])[order] @ effect_map(optimum, level) / problem.unit
        columns = [*z.T, *columns]
        for a in range(q):
            errors -= z[:, a] * block[position, a, random]
            for b, column in enumerate(columns):
                variances += (1 if b < q else 2) * z[:, a] * column * block[position, a, first + b]
    return Shrunken(effects, covariances, errors, found.scale[0] * variances)


def effect_map(optimum: Optimum, level: int) -> Floats:
    """The matrix that takes a unit's internal effects to the user's."""
    return np.asarray(block_diag(*optimum.problem.block_maps[level]))


def unit_table(optimum: Optimum, shrunken: Shrunken, level: int) -> pd.DataFrame:
    """A row for each unit and effect of a level."""
    own, to_user = optimum.problem.design.levels[level], effect_map(optimum, level)
    position = np.argsort(optimum.problem.arrangement.units[level])
    variances = np.einsum("ab,ubc,ac->ua", to_user, shrunken.covariances[level][position], to_user)
    return pd.DataFrame(
        {
            "unit": np.repeat(own.grouping.labels(), len(own.effects)),
            "effect": np.tile(own.effects, len(position)),
            "estimate": (shrunken.effects[level][position] @ to_user.T).ravel(),
            "std_error": np.sqrt(variances.clip(0)).ravel(),
            "n": np.repeat(np.bincount(own.grouping.codes), len(own.effects)),
        }
    )


def row_table(optimum: Optimum, shrunken: Shrunken) -> pd.DataFrame:
    """Level-1 residuals and fitted values, with the index of the rows used."""
    problem = optimum.problem
    position = np.argsort(problem.arrangement.order)
    errors = problem.unit * shrunken.errors[position]
    std_error = problem.unit * np.sqrt(shrunken.error_variances[position].clip(0))
    columns = {"estimate": errors, "std_error": std_error, "fitted": problem.design.response - errors}
    return pd.DataFrame(columns, index=problem.design.data.index)
