"""Refit a model with each unit counted any number of times, without copying the data."""

from dataclasses import dataclass

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.model.optimum import Optimum
from mlstats.model.problem import Problem, cross_products
from mlstats.model.reduction import reduce_columns
from mlstats.model.search import Solutions
from mlstats.model.solver import REPLICATE_TOLERANCE, Solver
from mlstats.resampling.draws import draw_uniforms
from mlstats.resampling.losses import Contents, estimable_values
from mlstats.resampling.refits import Refits
from mlstats.resampling.units import ROWS, Units


def _joined(solutions: list[Solutions]) -> Solutions:
    return Solutions(*map(np.concatenate, zip(*solutions, strict=True)))


@dataclass(frozen=True)
class Search:
    """How hard to look for each optimum."""

    tolerance: float = REPLICATE_TOLERANCE
    afresh: bool = False  # from several starts, as a single fit does

    def run(self, solver: Solver, response: Floats, weights: Floats, start: Floats) -> Solutions:
        """Fit one response with each row of weights."""
        if self.afresh:
            return _joined([solver.solve_afresh(response, own[None], self.tolerance) for own in weights])
        return solver.solve(response, weights, start, self.tolerance)


def _cell_weights(problem: Problem) -> Floats:
    """The product of the weights of the units above each cell."""
    layout = problem.layout
    unit = np.repeat(np.arange(layout.level_unit[1]), np.diff(layout.unit_cell))
    weights = np.ones(len(unit))
    while unit[0] >= 0:
        weights, unit = weights * problem.weights[0, unit], layout.parent[unit]
    return weights


@dataclass(frozen=True)
class UnitCounter:
    """Counts of units above level 1 are weights in the recursion, so eight fits share each pass."""

    optimum: Optimum
    level: int
    held: Contents  # by each unit

    def refit(self, solver: Solver, counts: Floats, search: Search) -> Refits:
        """Fit each row of (fits, units) counts."""
        problem = self.optimum.problem
        weights, edges = np.repeat(problem.weights, len(counts), axis=0), problem.layout.level_unit
        weights[:, edges[self.level] : edges[self.level + 1]] *= counts[
            :, problem.arrangement.units[self.level]
        ]
        found = search.run(solver, problem.response, weights, self.optimum.found.theta)
        # Row counts reach the ICCs, so they avoid BLAS, whose rounding depends on the batch.
        rows = np.column_stack([(counts * group).sum(axis=1) for group in self.held.rows.T])
        contents = Contents(np.tensordot(counts, self.held.products, 1), rows)
        return Refits(found, estimable_values(problem, found, contents))


@dataclass(frozen=True)
class RowCounter:
    """Counts of rows change the cells' cross-products, so each fit reduces the rows again."""

    optimum: Optimum

    def refit(self, solver: Solver, counts: Floats, search: Search) -> Refits:
        """Fit each row of (fits, rows) counts."""
        problem, order = self.optimum.problem, self.optimum.problem.arrangement.order
        changing = ("cell_products", "cell_count", "cell_constant")
        layout = problem.layout._replace(**{name: getattr(problem.layout, name).copy() for name in changing})
        solver, rows = Solver(layout, solver.reml), problem.rows._replace(values=problem.rows.values.copy())
        source, target = (
            each.values[: len(order) * (layout.width - 1)].reshape(len(order), -1)
            for each in (problem.rows, rows)
        )
        given, above = problem.design.level_one.weights, _cell_weights(problem)
        weight = np.ones(len(order)) if given is None else given[order]
        log_variance = np.log(
            np.divide(weight, problem.row_scale**2, out=np.ones(len(order)), where=weight > 0)
        )
        solutions, contents = [], []
        for count in counts[:, order]:
            np.multiply(source, np.sqrt(count)[:, None], out=target)
            layout.cell_products[:] = 0.0
            reduce_columns(rows, layout.cell_products)
            layout.cell_count[:] = np.add.reduceat(count * weight, rows.cell_row[:-1])
            layout.cell_constant[:] = np.add.reduceat(count * weight * log_variance, rows.cell_row[:-1])
            response = cross_products(
                layout, rows, (np.sqrt(count) * problem.residual * problem.row_scale)[None]
            )
            solutions.append(search.run(solver, response, problem.weights, self.optimum.found.theta))
            by_group = np.bincount(layout.cell_group, above * layout.cell_count)
            contents.append((np.tensordot(above, layout.cell_products, 1), by_group))
        found = _joined(solutions)
        held = Contents(*map(np.array, zip(*contents, strict=True)))
        return Refits(found, estimable_values(problem, found, held))


Counter = UnitCounter | RowCounter


def make_counter(optimum: Optimum, units: Units) -> Counter:
    """Prepare to refit with counts of `units`."""
    if units.level == ROWS:
        return RowCounter(optimum)
    problem, layout = optimum.problem, optimum.problem.layout
    owner, above = units.codes[problem.arrangement.order[problem.rows.cell_row[:-1]]], _cell_weights(problem)
    starts = np.flatnonzero(np.diff(owner, prepend=-1))  # a unit's cells are adjacent
    products = np.add.reduceat(above[:, None, None] * layout.cell_products, starts)[np.argsort(owner[starts])]
    rows = np.zeros((len(units), len(layout.group_parameter)))
    np.add.at(rows, (owner, layout.cell_group), above * layout.cell_count)
    return UnitCounter(optimum, units.level, Contents(products, rows))


@dataclass(frozen=True)
class ClusterScheme:
    """Units drawn with replacement within strata. One drawn twice is two, as is all that it holds."""

    counter: Counter
    strata: Ints  # (units,)

    def counts(self, seed: int, replicates: range) -> Floats:
        """How often each replicate draws each unit."""
        members, sizes = np.argsort(self.strata, kind="stable"), np.bincount(self.strata)
        first, units = np.cumsum(sizes) - sizes, len(members)
        within = (draw_uniforms(seed, replicates, units) * sizes[self.strata]).astype(np.int64)
        drawn = members[first[self.strata] + within] + units * np.arange(len(replicates))[:, None]
        return np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape).astype(float)

    def refit(self, solver: Solver, seed: int, replicates: range) -> Refits:
        """Draw each replicate from its own stream, and fit it."""
        return self.counter.refit(solver, self.counts(seed, replicates), Search())
