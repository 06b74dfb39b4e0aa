"""How much each top-level unit moves a weighted model's estimates: the makings of a sandwich."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlstats.arrays import Floats
from mlstats.model.nested.blocks import unpack_block
from mlstats.model.nested.curvature import Curvature
from mlstats.model.nested.layout import COLUMN, FIRST_PARAMETER, LEVEL, SIZE
from mlstats.model.nested.optimum import Optimum
from mlstats.model.nested.problem import Problem

_STEP = 2.0**-200  # of the complex step


def _covariance(problem: Problem, variances: NDArray[Any], level: int) -> NDArray[Any]:
    layout = problem.layout
    size = layout.level_column[level + 1] - layout.level_column[level]
    matrix = np.zeros((size, size), dtype=variances.dtype)
    for column, own, first in layout.blocks[layout.blocks[:, LEVEL] == level][
        :, [COLUMN, SIZE, FIRST_PARAMETER]
    ]:
        matrix[column : column + own, column : column + own] = unpack_block(variances[first:], own)
    return matrix


def _top_units(
    problem: Problem, products: Floats, variances: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each top-level unit's weighted log|V| and W'V⁻¹W, which the engine only sums.

    `products` are the lowest units' cross-products of Z and then W. `variances` end with that of level 1.
    """
    layout = problem.layout
    own = products / variances[-1]
    determinant = layout.cell_count * np.log(variances[-1])
    for level in range(len(problem.design.levels)):
        covariance = _covariance(problem, variances, level)
        q = len(covariance)
        weight = problem.weights[0, slice(*layout.level_unit[level : level + 2])]
        pivot = np.eye(q) + own[:, :q, :q] @ covariance
        own = own[:, q:, q:] - own[:, q:, :q] @ covariance @ np.linalg.solve(pivot, own[:, :q, q:])
        own = own * weight[:, None, None]
        determinant = (determinant + np.log(np.linalg.det(pivot))) * weight
        if level < len(problem.arrangement.parents):
            first = np.flatnonzero(np.diff(problem.arrangement.parents[level], prepend=-1))
            own = np.add.reduceat(own, first)
            determinant = np.add.reduceat(determinant, first)
    return determinant, own


def _residual_products(optimum: Optimum) -> Floats:
    """The lowest units' cross-products of Z, X and the residual from the fixed part."""
    problem = optimum.problem
    width = problem.layout.width
    products = np.zeros((len(problem.layout.cell_count), width, width))
    products[:, :-1, :-1] = problem.layout.cell_products
    products[:, -1] = products[:, :, -1] = problem.response[0]
    change = np.eye(width)
    change[problem.layout.level_column[-1] : -1, -1] = -optimum.found.coefficients[0]
    return np.asarray(change.T @ products @ change)


def unit_influences(optimum: Optimum, curvature: Curvature) -> Floats:
    """The inverse information times each top-level unit's score, as (units, reported parameters).

    The fixed and the random part each use their own block of the information, as Stata's `mixed` does.
    """
    problem = optimum.problem
    found = optimum.found
    products = _residual_products(optimum)
    variances = np.append(found.theta[0], 1.0) * found.scale[0]
    fixed = _top_units(problem, products, variances)[1][:, :-1, -1] @ curvature.fixed
    kept = [*range(problem.layout.level_column[-1]), -1]
    scores = []
    for direction in np.eye(len(variances)):
        determinant, own = _top_units(
            problem, products[:, kept][:, :, kept], variances + 1j * _STEP * direction
        )
        scores.append(-0.5 * (determinant + own[:, 0, 0]).imag / _STEP)
    reported = np.linalg.solve(problem.variance_map.T, np.array(scores))
    random = reported.T @ curvature.variances[: len(variances)]
    return np.hstack([fixed @ problem.fixed_map.T, random])
