"""Reduce a design, once, to the cross-products that every fit and replicate shares."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from mlstats.arrays import Floats, map_rows
from mlstats.compiled.lanes import LANES, lane_array
from mlstats.model.conditioning import Basis
from mlstats.model.design import Design, overall_weights
from mlstats.model.identification import block_bases, least_squares
from mlstats.model.nested.arrangement import Arrangement, arrange, lay_out
from mlstats.model.nested.layout import Layout
from mlstats.model.nested.reduction import Rows, reduce_columns, reduce_responses
from mlstats.model.nested.search import Solutions
from mlstats.model.parameters import Parameters, describe_parameters


def _congruence(matrix: Floats) -> Floats:
    """The map from the packed lower triangle of S to that of M S M'."""
    row, column = np.array([(a, b) for a in range(len(matrix)) for b in range(a + 1)]).T
    direct = matrix[row][:, row] * matrix[column][:, column]
    return np.asarray(direct + matrix[row][:, column] * matrix[column][:, row] * (row != column))


def _variance_map(
    design: Design, block_maps: list[list[Floats]], group_parameter: list[int], group_unit: Floats
) -> Floats:
    """The map from scale * [theta, 1] to the reported variances and covariances."""
    packed = [[_congruence(matrix) for matrix in maps] for maps in block_maps]
    at = max(group_parameter) + 1
    width = at + sum(len(block) for level in packed for block in level) + 1
    level_one = group_unit[:, None] * np.eye(width)[group_parameter]
    lines = [level_one[list(design.level_one.estimated)]]
    for level in packed:
        own = np.zeros((sum(map(len, level)), width))
        row = 0
        for block in level:
            own[row : row + len(block), at : at + len(block)] = block
            row, at = row + len(block), at + len(block)
        lines.insert(0, own)
    return np.vstack(lines)


@dataclass(frozen=True)
class Problem:
    """A model on the internal scale.

    X and each block of Z are orthonormal there. The response is the least-squares residual
    divided by `unit`. Rows are sorted by cell and multiplied by `row_scale`.
    """

    design: Design
    arrangement: Arrangement
    layout: Layout
    rows: Rows
    row_scale: Floats  # (rows,) root of the row's weight over its known variance
    residual: Floats  # (rows,) the internal response, before `row_scale`
    response: Floats  # (1, cells, width)
    weights: Floats  # (1, units)
    unit: float
    fixed_basis: Basis
    block_maps: list[list[Floats]]  # by level and block: internal effects to the user's
    parameters: Parameters
    origin: Floats  # (p,) the least-squares coefficients, which the internal response lacks
    fixed_map: Floats  # (p, p) internal coefficients to the user's
    variance_map: Floats  # (variances, len(theta) + 1), applied to scale * [theta, 1]

    def values(self, found: Solutions) -> Floats:
        """The reported parameters of each fit, as (fits, terms)."""
        fixed = self.origin + map_rows(found.coefficients, self.fixed_map)
        return np.hstack([fixed, self.variances(found.theta, found.scale)])

    def variances(self, theta: Floats, scale: Floats) -> Floats:
        """Variances, covariances and ICCs of each fit."""
        absolute = np.column_stack([theta, np.ones(len(theta))]) * scale[:, None]
        return self.parameters.with_iccs(map_rows(absolute, self.variance_map))

    def effect_map(self, level: int) -> Floats:
        """The matrix that takes a unit's internal effects to the user's."""
        return np.asarray(block_diag(*self.block_maps[level]))

    def fixed_columns(self) -> Floats:
        """X on the internal scale, in the design's row order."""
        return self.fixed_basis.apply(self.design.fixed.values)

    def deviance_offset(self, residual_df: Floats, reml: bool) -> Floats:
        """What to add to an internal deviance for the user's scale."""
        rotation = np.log(np.diag(self.fixed_basis.rotation)).sum() if reml else 0.0
        return np.asarray(2.0 * (residual_df * np.log(self.unit) - rotation))


def cross_products(layout: Layout, rows: Rows, errors: Floats, effects: Floats | None = None) -> Floats:
    """Reduce responses Z effects + errors to (fits, cells, width); `errors` are (fits, rows)."""
    if effects is None:
        effects = np.zeros((len(errors), layout.level_effect[-1]))
    if errors.shape[1] != rows.cell_row[-1] or effects.shape != (len(errors), layout.level_effect[-1]):
        raise ValueError("errors or effects do not match the model")
    out = np.empty((len(errors), len(layout.cell_group), layout.width))
    effects, errors = np.require(effects, np.float64, ["C", "W"]), np.require(errors, np.float64, ["C", "W"])
    reduce_responses(layout, rows, effects, errors, lane_array(2 * layout.width), out)
    return out


def _level_one_scale(design: Design, residual: Floats) -> tuple[float, Floats, list[int], Floats]:
    """Choose units in which every level-1 variance is near 1.

    Returns the response's unit, each row's internal known variance, each group's element of
    theta, and what each group's internal variance of 1 is reported as.
    """
    level_one = design.level_one
    if level_one.groups is None and level_one.known is None and level_one.estimated[0]:
        square = float(residual @ residual) / len(residual)
        return square**0.5, np.ones(len(residual)), [-1], np.array([square])
    groups = np.zeros(len(residual), dtype=np.int64) if level_one.groups is None else level_one.groups
    known = np.ones(len(residual)) if level_one.known is None else level_one.known
    estimated, counts = np.array(level_one.estimated), np.bincount(groups)
    multiple = np.bincount(groups, residual**2 / known) / counts
    multiple = np.where(estimated, np.maximum(multiple, 1e-8 * multiple.max(initial=1e-300)), 1.0)
    variance = known * multiple[groups]
    square = float(1.0 / np.mean(1.0 / variance))
    free = estimated.copy()
    if estimated.all():
        free[counts.argmax()] = False  # its variance is the profiled scale
    return square**0.5, variance / square, list(np.where(free, np.cumsum(free) - 1, -1)), multiple


def prepare(design: Design, basis: Basis) -> Problem:
    """Reduce a design; `basis` is that of its fixed part."""
    counted = overall_weights(design)
    x = basis.apply(design.fixed.values)
    origin, residual = least_squares(design, x, basis, counted)
    unit, variance, group_parameter, group_unit = _level_one_scale(design, residual)
    bases = [block_bases(level, counted) for level in design.levels]

    arrangement = arrange(design)
    order, starts = arrangement.order, arrangement.cell_row[:-1]
    row_weight = np.ones(len(order)) if design.level_one.weights is None else design.level_one.weights[order]
    row_scale = np.sqrt(row_weight / variance[order])
    m = x.shape[1] + sum(len(level.effects) for level in design.levels)
    rows = Rows(np.zeros(len(order) * m + LANES), arrangement.cell_row)
    target = iter(rows.values[: len(order) * m].reshape(len(order), m).T)
    for level, own in zip(design.levels, bases, strict=True):
        for block, block_basis in zip(level.blocks, own, strict=True):
            for column in block_basis.apply(block.values).T:
                np.multiply(column[order], row_scale, out=next(target))
    for column in x.T:
        np.multiply(column[order], row_scale, out=next(target))
    products = np.zeros((len(starts), m, m))
    reduce_columns(rows, products)
    constants = np.add.reduceat(row_weight * np.log(variance[order]), starts)
    layout = lay_out(
        design, arrangement, group_parameter, products, np.add.reduceat(row_weight, starts), constants
    )

    weights = np.ones((1, len(layout.parent)))
    for first, level, units in zip(layout.level_unit, design.levels, arrangement.units, strict=False):
        if level.weights is not None:
            weights[0, first : first + len(units)] = level.weights[units]
    internal = residual[order] / unit
    block_maps = [[unit * each.to_user for each in own] for own in bases]
    return Problem(
        design=design,
        arrangement=arrangement,
        layout=layout,
        rows=rows,
        row_scale=row_scale,
        residual=internal,
        response=cross_products(layout, rows, (internal * row_scale)[None]),
        weights=weights,
        unit=unit,
        fixed_basis=basis,
        block_maps=block_maps,
        parameters=describe_parameters(design),
        origin=origin,
        fixed_map=unit * basis.to_user,
        variance_map=_variance_map(design, block_maps, group_parameter, group_unit),
    )
