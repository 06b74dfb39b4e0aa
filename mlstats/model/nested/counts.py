"""Refit with each unit counted any number of times, without copying the data."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Flags, Floats
from mlstats.model.design import RESIDUAL
from mlstats.model.estimate import ROWS, Refits
from mlstats.model.nested.blocks import block_slice
from mlstats.model.nested.layout import COLUMN, LEVEL, SIZE
from mlstats.model.nested.optimiser import Optimiser
from mlstats.model.nested.optimum import Optimum
from mlstats.model.nested.problem import Problem, cross_products
from mlstats.model.nested.reduction import reduce_columns
from mlstats.model.nested.search import Solutions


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
    lost[left * (1.0 + np.abs(found.theta).max(axis=1)) < 1e-9 * found.residual_df] = True
    return lost


def _reweigh_iccs(problem: Problem, values: Floats, rows: Floats) -> None:
    """An ICC averages the level-1 variances over rows, so it must use the resample's own."""
    parameters = problem.parameters
    iccs = len(parameters.icc_parts)
    first = parameters.n_fixed
    if iccs and rows.shape[1] > 1:
        variances = values[:, first:-iccs]
        totals = np.tile(parameters.icc_total, (len(rows), 1))
        totals[:, -rows.shape[1] :] = rows / rows.sum(axis=1, keepdims=True)
        with np.errstate(invalid="ignore", divide="ignore"):
            shared = variances[:, parameters.icc_parts.argmax(axis=1)]
            values[:, -iccs:] = shared / (variances * totals).sum(axis=1, keepdims=True)


def _estimable_values(problem: Problem, found: Solutions, contents: Contents) -> Floats:
    """The reported parameters of each resample, with NaN for those that it lost."""
    layout = problem.layout
    parameters = problem.parameters
    values = problem.values(found)
    p = parameters.n_fixed
    first = layout.level_column[-1]
    _reweigh_iccs(problem, values, contents.rows)
    for fit in np.flatnonzero(found.rank < p):
        vectors = np.linalg.eigh(contents.products[fit, first:, first:])[1]
        values[fit, :p][_reaches(problem.fixed_map, vectors[:, : p - found.rank[fit]])] = np.nan
    block = layout.level_parameter[0]
    lost = dict[tuple[str, str], Flags]()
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


def _joined(solutions: list[Solutions]) -> Solutions:
    return Solutions(*map(np.concatenate, zip(*solutions, strict=True)))


@dataclass(frozen=True)
class Search:
    """How hard to look for each optimum."""

    tolerance: float
    afresh: bool  # from several starts, as a single fit does

    def run(self, optimiser: Optimiser, response: Floats, weights: Floats, start: Floats) -> Solutions:
        """Fit one response with each row of weights."""
        if self.afresh:
            return _joined([optimiser.solve_afresh(response, own[None], self.tolerance) for own in weights])
        return optimiser.solve(response, weights, start, self.tolerance)


def _cell_weights(problem: Problem) -> Floats:
    """The product of the weights of the units above each cell."""
    layout = problem.layout
    unit = np.repeat(np.arange(layout.level_unit[1]), np.diff(layout.unit_cell))
    weights = np.ones(len(unit))
    while unit[0] >= 0:
        weights = weights * problem.weights[0, unit]
        unit = layout.parent[unit]
    return weights


@dataclass(frozen=True)
class UnitCounter:
    """Counts of units above level 1 are weights in the recursion, so eight fits share each pass."""

    optimum: Optimum
    level: int
    held: Contents  # by each unit

    def refit(self, counts: Floats, search: Search) -> Refits:
        """Fit each row of (fits, units) counts."""
        problem = self.optimum.problem
        weights = np.repeat(problem.weights, len(counts), axis=0)
        edges = problem.layout.level_unit
        weights[:, edges[self.level] : edges[self.level + 1]] *= counts[
            :, problem.arrangement.units[self.level]
        ]
        found = search.run(self.optimum.optimiser(), problem.response, weights, self.optimum.found.theta)
        # Row counts reach the ICCs, so they avoid BLAS, whose rounding depends on the batch.
        rows = np.column_stack([(counts * group).sum(axis=1) for group in self.held.rows.T])
        contents = Contents(np.tensordot(counts, self.held.products, 1), rows)
        return self.optimum.as_refits(found, _estimable_values(problem, found, contents))


@dataclass(frozen=True)
class RowCounter:
    """Counts of rows change the cells' cross-products, so each fit reduces the rows again."""

    optimum: Optimum

    def refit(self, counts: Floats, search: Search) -> Refits:
        """Fit each row of (fits, rows) counts."""
        problem = self.optimum.problem
        order = self.optimum.problem.arrangement.order
        changing = ("cell_products", "cell_count", "cell_constant")
        layout = problem.layout._replace(**{name: getattr(problem.layout, name).copy() for name in changing})
        optimiser = Optimiser(layout, self.optimum.reml)
        rows = problem.rows._replace(values=problem.rows.values.copy())
        source, target = (
            each.values[: len(order) * (layout.width - 1)].reshape(len(order), -1)
            for each in (problem.rows, rows)
        )
        given = problem.design.level_one.weights
        above = _cell_weights(problem)
        weight = np.ones(len(order)) if given is None else given[order]
        log_variance = np.log(
            np.divide(weight, problem.row_scale**2, out=np.ones(len(order)), where=weight > 0)
        )
        solutions, contents = [], []
        for count in counts[:, order]:
            np.multiply(source, np.sqrt(count)[:, None], out=target)
            reduce_columns(rows, layout.cell_products)
            layout.cell_count[:] = np.add.reduceat(count * weight, rows.cell_row[:-1])
            layout.cell_constant[:] = np.add.reduceat(count * weight * log_variance, rows.cell_row[:-1])
            response = cross_products(
                layout, rows, (np.sqrt(count) * problem.residual * problem.row_scale)[None]
            )
            solutions.append(search.run(optimiser, response, problem.weights, self.optimum.found.theta))
            by_group = np.bincount(layout.cell_group, above * layout.cell_count)
            contents.append((np.tensordot(above, layout.cell_products, 1), by_group))
        found = _joined(solutions)
        held = Contents(*map(np.array, zip(*contents, strict=True)))
        return self.optimum.as_refits(found, _estimable_values(problem, found, held))


Counter = UnitCounter | RowCounter


def make_counter(optimum: Optimum, level: int) -> Counter:
    """Prepare to refit with counts of a level's units."""
    if level == ROWS:
        return RowCounter(optimum)
    problem = optimum.problem
    layout = optimum.problem.layout
    units = problem.design.levels[level].grouping
    owner = units.codes[problem.arrangement.order[problem.rows.cell_row[:-1]]]
    above = _cell_weights(problem)
    starts = np.flatnonzero(np.diff(owner, prepend=-1))  # a unit's cells are adjacent
    products = np.add.reduceat(above[:, None, None] * layout.cell_products, starts)[np.argsort(owner[starts])]
    rows = np.zeros((units.units, len(layout.group_parameter)))
    np.add.at(rows, (owner, layout.cell_group), above * layout.cell_count)
    return UnitCounter(optimum, level, Contents(products, rows))
