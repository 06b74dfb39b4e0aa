"""Reduce a design, once, to the cross-products that every fit and replicate shares."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats
from mlstats.compiled.jit import kernel
from mlstats.compiled.lanes import LANES, doubles_at
from mlstats.compiled.matrices import dot
from mlstats.model.conditioning import Basis
from mlstats.model.design import Design, known_variances, overall_weights, variance_groups
from mlstats.model.identification import block_bases, least_squares
from mlstats.model.nested.arrangement import Arrangement, arrange, lay_out
from mlstats.model.nested.blocks import block_diagonal, congruence
from mlstats.model.nested.layout import Layout
from mlstats.model.nested.reduction import Rows, place_columns, reduce_columns, reduce_responses
from mlstats.model.nested.search import Solutions
from mlstats.model.parameters import Parameters, append_iccs, describe_parameters


def _variance_map(
    design: Design, block_maps: list[list[Floats]], group_parameter: list[int], group_unit: list[float]
) -> Floats:
    """The map from scale * [theta, 1] to the reported variances and covariances."""
    packed = [[congruence(matrix) for matrix in maps] for maps in block_maps]
    at = max(group_parameter) + 1
    width = at + sum(len(block) for level in packed for block in level) + 1
    lines = []
    for estimated, parameter, unit in zip(
        design.level_one.estimated, group_parameter, group_unit, strict=True
    ):
        if estimated:
            lines.append([0.0] * width)
            lines[-1][parameter] = unit
    for level in packed:
        own = []
        for block in level:
            own += [[0.0] * at + line + [0.0] * (width - at - len(line)) for line in block]
            at += len(block)
        lines[:0] = own
    return np.array(lines).reshape(-1, width)


class _Maps(NamedTuple):
    origin: Floats
    fixed: Floats
    variances: Floats
    icc_parts: Floats
    icc_total: Floats


@kernel
def _to_user(maps: _Maps, coefficients: Floats, theta: Floats, scale: Floats, out: Floats) -> None:
    p = len(maps.origin)
    k = theta.shape[1]
    for fit in range(len(out)):
        for i in range(p):
            out[fit, i] = maps.origin[i] + dot(
                doubles_at(coefficients[fit], 0), doubles_at(maps.fixed[i], 0), p
            )
        variances = doubles_at(out[fit], p)
        for term in range(len(maps.variances)):
            total = 0.0
            for i in range(k):
                total += theta[fit, i] * scale[fit] * maps.variances[term, i]
            variances[term] = total + scale[fit] * maps.variances[term, k]
        append_iccs(variances, variances, maps.icc_parts, maps.icc_total, 0.0)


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
        return self._report(found.coefficients, found.theta, found.scale)

    def variances(self, theta: Floats, scale: Floats) -> Floats:
        """Variances, covariances and ICCs of each fit."""
        p = self.parameters.n_fixed
        return self._report(np.zeros((len(theta), p)), theta, scale)[:, p:]

    def _report(self, coefficients: Floats, theta: Floats, scale: Floats) -> Floats:
        parameters = self.parameters
        k = self.variance_map.shape[1] - 1
        if theta.shape != (len(scale), k) or coefficients.shape != (len(scale), parameters.n_fixed):
            raise ValueError("the solutions do not match the model")  # the kernel does not check
        out = np.empty((len(scale), len(parameters.all)))
        maps = _Maps(
            self.origin, self.fixed_map, self.variance_map, parameters.icc_parts, parameters.icc_total
        )
        _to_user(maps, np.ascontiguousarray(coefficients), theta, scale, out)
        return out

    def effect_map(self, level: int) -> Floats:
        """The matrix that takes a unit's internal effects to the user's."""
        return block_diagonal(self.block_maps[level])

    def fixed_columns(self) -> Floats:
        """X on the internal scale, in the design's row order."""
        return self.fixed_basis.apply(self.design.fixed.values)

    def deviance_offset(self, residual_df: Floats, reml: bool) -> Floats:
        """What to add to an internal deviance for the user's scale."""
        rotation = sum(map(math.log, self.fixed_basis.rotation.diagonal().tolist())) if reml else 0.0
        return residual_df * (2.0 * math.log(self.unit)) - 2.0 * rotation


def cross_products(layout: Layout, rows: Rows, errors: Floats) -> Floats:
    """Reduce (fits, rows) responses to (fits, cells, width)."""
    if errors.shape[1] != rows.cell_row[-1]:
        raise ValueError("the responses do not match the model")
    out = np.empty((len(errors), len(layout.cell_group), layout.width))
    reduce_responses(rows, np.ascontiguousarray(errors, np.float64), out)
    return out


class _LevelOneScale(NamedTuple):
    """Units in which every level-1 variance is near 1."""

    unit: float  # of the response
    variance: Floats | None  # each row's internal known variance, unless all are 1
    group_parameter: list[int]  # each group's element of theta
    group_unit: list[float]  # what each group's internal variance of 1 is reported as


def _level_one_scale(design: Design, residual: Floats) -> _LevelOneScale:
    level_one = design.level_one
    if level_one.groups is None and level_one.known is None and level_one.estimated[0]:
        square = float(residual.dot(residual)) / len(residual)
        return _LevelOneScale(square**0.5, None, [-1], [square])
    groups = variance_groups(design)
    known = known_variances(design)
    estimated = np.array(level_one.estimated)
    counts = np.bincount(groups)
    multiple = np.bincount(groups, residual**2 / known) / counts
    multiple = np.where(estimated, np.maximum(multiple, 1e-8 * multiple.max(initial=1e-300)), 1.0)
    variance = known * multiple[groups]
    square = float(1.0 / np.mean(1.0 / variance))
    free = estimated.copy()
    if estimated.all():
        free[counts.argmax()] = False  # its variance is the profiled scale
    parameters = np.where(free, np.cumsum(free) - 1, -1)
    return _LevelOneScale(square**0.5, variance / square, parameters.tolist(), multiple.tolist())


def _weigh_rows(
    arrangement: Arrangement, weights: Floats | None, variance: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """Each sorted row's scale; and each cell's sum of weights, and weighted sum of log variances."""
    order = arrangement.order
    starts = arrangement.cell_row[:-1]
    if weights is None and variance is None:
        counts = np.subtract(arrangement.cell_row[1:], starts, dtype=np.float64)
        return np.ones(len(order)), counts, np.zeros(len(starts))
    weights = np.ones(len(order)) if weights is None else weights[order]
    variance = np.ones(len(order)) if variance is None else variance[order]
    constants = np.add.reduceat(weights * np.log(variance), starts)
    return np.sqrt(weights / variance), np.add.reduceat(weights, starts), constants


def _sorted_rows(matrices: list[Floats], arrangement: Arrangement, row_scale: Floats) -> tuple[Rows, Floats]:
    """Some matrices side by side as the kernels read them, and each cell's cross-products."""
    m = sum(matrix.shape[1] for matrix in matrices)
    first = 0
    rows = Rows(np.zeros(len(row_scale) * m + LANES), arrangement.cell_row)
    for matrix in matrices:
        place_columns(np.ascontiguousarray(matrix.T), arrangement.order, row_scale, first, rows)
        first += matrix.shape[1]
    products = np.empty((len(arrangement.cell_group), m, m))
    reduce_columns(rows, products)
    return rows, products


def prepare(design: Design, basis: Basis) -> Problem:
    """Reduce a design; `basis` is that of its fixed part."""
    counted = overall_weights(design)
    x = basis.apply(design.fixed.values)
    origin, residual = least_squares(design, x, basis, counted)
    unit, variance, group_parameter, group_unit = _level_one_scale(design, residual)
    bases = [block_bases(level, counted) for level in design.levels]
    z = [
        block_basis.apply(block.values)
        for level, own in zip(design.levels, bases, strict=True)
        for block, block_basis in zip(level.blocks, own, strict=True)
    ]

    arrangement = arrange(design)
    row_scale, cell_count, cell_constant = _weigh_rows(arrangement, design.level_one.weights, variance)
    rows, products = _sorted_rows([*z, x], arrangement, row_scale)
    layout = lay_out(design, arrangement, group_parameter, products, cell_count, cell_constant)

    weights = np.ones((1, len(layout.parent)))
    for position, level in enumerate(design.levels):
        if level.weights is not None:
            first, end = layout.level_unit[position : position + 2]
            weights[0, first:end] = level.weights[arrangement.units[position]]
    internal = residual.take(arrangement.order) / unit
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
        fixed_map=np.ascontiguousarray(unit * basis.to_user),
        variance_map=_variance_map(design, block_maps, group_parameter, group_unit),
    )
