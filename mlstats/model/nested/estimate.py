"""The nested solver as the rest of the library sees it."""

from collections.abc import Mapping, Sequence

import numpy as np

from mlstats.arrays import Floats
from mlstats.chunks import Part
from mlstats.model.conditioning import Basis
from mlstats.model.design import Design
from mlstats.model.estimate import (
    REPLICATE_TOLERANCE,
    Ability,
    Block,
    Cost,
    Covariance,
    Estimate,
    Population,
    Refits,
    Residuals,
    Simulator,
    Solver,
    Surface,
    search_notes,
)
from mlstats.model.family import GAUSSIAN
from mlstats.model.nested.blocks import block_slice, unpack_block
from mlstats.model.nested.counts import Counter, Search, make_counter
from mlstats.model.nested.curvature import curvature_of, measure_curvature, replicate_covariance
from mlstats.model.nested.draws import NestedSimulator
from mlstats.model.nested.layout import UNITS
from mlstats.model.nested.optimiser import Optimiser
from mlstats.model.nested.optimum import Optimum, optimise
from mlstats.model.nested.problem import cross_products, prepare
from mlstats.model.nested.residuals import covariance_root, shrink
from mlstats.model.nested.scores import unit_influences


class NestedSolver(Solver):
    """A design reduced to the cross-products of its lowest units."""

    @staticmethod
    def accepts(design: Design) -> bool:
        """Whether the response is Gaussian, the levels are nested and level 1 has no further structure."""
        return design.family == GAUSSIAN and design.nested and not design.level_one.structures

    def __init__(self, design: Design, basis: Basis) -> None:
        self.problem = prepare(design, basis)
        self.design, self.parameters = design, self.problem.parameters
        self.refusals = _refusals(design)

    def estimate(self, reml: bool) -> Estimate:
        return NestedEstimate(self, reml)

    def refit_cost(self, by_row: bool = False) -> Cost:
        layout = self.problem.layout
        rows = len(self.problem.residual)
        search = 2 * (len(layout.parent) + 20) * layout.width**2
        doubles = self.problem.response.size + layout.width**2
        if by_row:
            return Cost(8 * search + rows * layout.width**2 + 50_000, doubles + rows)
        return Cost(rows + search, doubles)


def _refusals(design: Design) -> Mapping[Ability, str]:
    refusals: dict[Ability, str] = {}
    if design.weighted:
        refusals["draws"] = (
            "A weighted fit is not a model of how its data arose, so new responses cannot be drawn from it. "
            "Use method='cluster' or 'wild', or fit it without weights."
        )
    if not design.levels or design.level_one.estimated != (True,):
        refusals["scores"] = (
            "A sandwich needs a random term and one level-1 variance. Use replicates instead."
        )
    return refusals


class NestedEstimate(Estimate):
    """The optimum of a `NestedSolver`."""

    def __init__(self, solver: NestedSolver, reml: bool) -> None:
        problem = solver.problem
        optimiser = Optimiser(problem.layout, reml)
        found, singularities = optimise(problem, optimiser)
        self._problem = problem
        self._optimum = Optimum(problem, reml, found)
        self.values = problem.values(found)[0]
        self._curvature = measure_curvature(
            problem, optimiser, found, self.values[problem.parameters.n_fixed :]
        )
        self._residuals: Residuals | None = None
        self._counters: dict[int, Counter] = {}

        self.solver = solver
        self.reml = reml
        self.covariance = Covariance(
            problem.fixed_map, self._curvature.fixed[None], self._curvature.variances[None]
        )
        self.deviance = float(found.deviance[0] + problem.deviance_offset(found.residual_df[0], reml))
        self.converged, self.singular = bool(found.converged[0]), bool(singularities)
        self.notes = (*problem.design.notes, *singularities, *search_notes(self))

    @property
    def curvature(self) -> Part:  # type: ignore[override]
        return curvature_of(self._optimum.found)

    def degrees_of_freedom(self, contrasts: Floats) -> Floats:
        return self._curvature.degrees_of_freedom(contrasts.dot(self._problem.fixed_map))

    def residuals(self) -> Residuals:
        self._residuals = self._residuals or shrink(self._optimum)
        return self._residuals

    def covariance_root(self, level: int) -> Floats:
        return self._problem.effect_map(level) @ covariance_root(self._optimum, level)

    def covariance_of(self, curvature: Part) -> Covariance:
        return replicate_covariance(self._problem, curvature)

    def _reduce(self, departures: Floats) -> Floats:
        return cross_products(self._problem.layout, self._problem.rows, departures * self._problem.row_scale)

    def refit_responses(self, responses: Floats) -> Refits:
        departures = (responses - self.fixed_part)[:, self._problem.arrangement.order] / self._problem.unit
        return self._optimum.refit_departures(self._reduce(departures))

    def refit_multiplied(self, multipliers: Floats) -> Refits:
        """Scale the cross-products of each cell, which has one multiplier unless rows are the units."""
        if not self.design.levels:
            return super().refit_multiplied(multipliers)
        first_rows = self._problem.arrangement.order[self._problem.rows.cell_row[:-1]]
        by_cell = multipliers[:, self.design.levels[-1].grouping.codes[first_rows]]
        products = np.multiply(by_cell[:, :, None], self._reduce(self._optimum.departures()[None]), order="C")
        products[:, :, -1] *= by_cell
        return self._optimum.refit_departures(products)

    def simulator(self, population: Population) -> Simulator:
        return NestedSimulator(self._optimum, population)

    def refit_counts(
        self, level: int, counts: Floats, tolerance: float = REPLICATE_TOLERANCE, afresh: bool = False
    ) -> Refits:
        if level not in self._counters:
            self._counters[level] = make_counter(self._optimum, level)
        return self._counters[level].refit(counts, Search(tolerance, afresh))

    def unit_influences(self) -> Floats:
        self.solver.require("scores")
        return unit_influences(self._optimum, self._curvature)

    def surface(self) -> Surface:
        return _NestedSurface(self._optimum)


class _NestedSurface(Surface):
    def __init__(self, optimum: Optimum) -> None:
        problem = optimum.problem
        layout = optimum.problem.layout
        found = optimum.found
        self._optimum = optimum
        self._optimiser = optimum.optimiser()
        ratios = layout.level_parameter[0]
        scale = found.scale[0]
        named = [(level.name, block.names) for level in problem.design.levels for block in level.blocks]
        maps = [matrix for own in problem.block_maps for matrix in own]
        self._slices = [block_slice(layout, block) for block in range(ratios, len(layout.blocks))]
        blocks = []
        for (level, effects), basis, where in zip(named, maps, self._slices, strict=True):
            size = len(effects)
            information = unpack_block(found.trace[0, where], size) * (1 + np.eye(size)) / 2 / scale
            blocks.append(
                Block(level, effects, basis, unpack_block(found.theta[0, where] * scale, size), information)
            )
        self.blocks = blocks
        self.scale = problem.unit**2

        # Each estimated level-1 variance is one element of scale * [theta, 1], in other units.
        self._elements = layout.group_parameter[list(problem.design.level_one.estimated)]
        lines = problem.variance_map[len(problem.variance_map) - len(self._elements) :]
        self._units = lines.sum(axis=1)
        rows = np.append(layout.blocks[:ratios, UNITS], found.residual_df[0])
        self.level_one_steps = np.sqrt(1 / rows[self._elements])

    def rise(
        self, covariances: Sequence[Floats], level_one: Floats, held: tuple[int, float] | None
    ) -> Floats:
        problem = self._optimum.problem
        best = self._optimum.found
        absolute = np.ones((len(level_one), best.theta.shape[1] + 1))
        absolute[:, self._elements] = level_one / self._units
        for where, matrices in zip(self._slices, covariances, strict=True):
            absolute[:, where] = matrices[:, np.tri(matrices.shape[1], dtype=bool)]
        scale = absolute[:, -1]
        found = self._optimiser.evaluate(problem.response, problem.weights, absolute[:, :-1] / scale[:, None])
        squares = found.squares
        if held:
            row = problem.fixed_map[held[0]]
            gap = problem.origin[held[0]] + found.coefficients @ row - held[1]
            squares = squares + gap**2 / (found.inverse @ row @ row)
        # The optimiser's deviance is at the best scale for each point, not at the one given.
        change = (
            found.residual_df * np.log(scale / found.scale) + squares / scale - found.squares / found.scale
        )
        return np.asarray(found.deviance + change - best.deviance[0])
