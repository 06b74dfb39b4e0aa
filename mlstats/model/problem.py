"""Reduce a design, once, to the cross-products that every fit and replicate shares."""

from dataclasses import dataclass, replace

import numpy as np

from mlstats.arrays import Floats
from mlstats.compiled.lanes import LANES, lane_array
from mlstats.errors import InputError, listing
from mlstats.model.arrangement import Arrangement, arrange, lay_out
from mlstats.model.conditioning import Basis, orthonormal_basis
from mlstats.model.design import Design, Level, overall_weights
from mlstats.model.identification import check_design
from mlstats.model.layout import Layout
from mlstats.model.parameters import Parameters, describe_parameters
from mlstats.model.reduction import Rows, reduce_columns, reduce_responses
from mlstats.notes import Note


@dataclass(frozen=True)
class Problem:
    """A model on the internal scale.

    X and each block of Z are orthonormal there. The response is the least-squares residual
    divided by `unit`. Rows are sorted by cell and multiplied by `row_scale`.
    """

    design: Design  # less any collinear columns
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

    def fixed_columns(self) -> Floats:
        """X on the internal scale, in the design's row order."""
        return self.fixed_basis.apply(self.design.fixed.values)

    def deviance_offset(self, freedom: Floats, reml: bool) -> Floats:
        """What to add to an internal deviance for the user's scale."""
        rotation = np.log(np.diag(self.fixed_basis.rotation)).sum() if reml else 0.0
        return np.asarray(2.0 * (freedom * np.log(self.unit) - rotation))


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


def _block_bases(level: Level, counted: Floats | None) -> list[Basis]:
    bases = [orthonormal_basis(block.values, counted) for block in level.blocks]
    for block, basis in zip(level.blocks, bases, strict=True):
        lost = [name for i, name in enumerate(block.names) if i not in basis.kept]
        if lost:
            raise InputError(
                f"The random effect of {listing(lost)} at the level '{level.name}' is constant or collinear "
                "with the others there. Remove it from the random term."
            )
    return bases


def _least_squares(
    design: Design, columns: Floats, basis: Basis, counted: Floats | None
) -> tuple[Floats, Floats]:
    """Return the coefficients and residuals; refuse a response that leaves nothing to explain."""
    y, name = design.response, design.formula.response
    present = slice(None) if counted is None else counted > 0
    x, rows = columns[present], len(y[present])
    shift = y[present].mean() if x.shape[1] and (design.fixed.values[:, 0] == 1).all() else 0.0
    coefficients, residual = np.zeros(x.shape[1]), y - shift
    for _ in range(2):  # the second pass removes the rounding error of the first
        step = residual[present] @ x / rows
        coefficients, residual = coefficients + step, residual - columns @ step
    if all(design.level_one.estimated):
        if np.ptp(y[present]) == 0:
            raise InputError(
                f"The response '{name}' is constant ({y[present][0]:g}), so there is nothing to model."
            )
        if rows <= x.shape[1]:
            raise InputError(f"{rows} rows are too few for {x.shape[1]} coefficients and a variance.")
        noise = 1e-11 * np.abs(y[present] - shift).max() + 1e-15 * abs(shift)
        if np.abs(residual[present]).max() <= noise:
            raise InputError(
                f"The fixed terms give the response '{name}' exactly, so no variance is left to model. "
                "Is the response, or a copy of it, among them?"
            )
    origin = basis.to_user @ coefficients
    origin[:1] += shift
    return origin, residual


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


def prepare(design: Design) -> Problem:
    """Check a design, drop collinear columns, and reduce it."""
    check_design(design)
    counted = overall_weights(design)
    basis = orthonormal_basis(design.fixed.values, counted)
    lost = [name for i, name in enumerate(design.fixed.names) if i not in basis.kept]
    if lost:
        note = Note(
            "collinear", f"Dropped {listing(lost, most=30)}: constant, or collinear with earlier columns."
        )
        design = replace(design, fixed=design.fixed.select(basis.kept), notes=(*design.notes, note))
    x = basis.apply(design.fixed.values)
    origin, residual = _least_squares(design, x, basis, counted)
    unit, variance, group_parameter, group_unit = _level_one_scale(design, residual)
    bases = [_block_bases(level, counted) for level in design.levels]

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
        parameters=describe_parameters(
            design, origin, unit * basis.to_user, block_maps, group_parameter, group_unit
        ),
    )
