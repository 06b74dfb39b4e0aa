"""Bootstrap schemes that keep the design and draw new responses."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mlstats.arrays import Flags, Floats, Ints
from mlstats.compiled.lanes import lane_array
from mlstats.compiled.streams import new_state
from mlstats.errors import InputError, require_choice
from mlstats.model.design import Design, Level
from mlstats.model.optimum import Optimum
from mlstats.model.problem import Problem, cross_products
from mlstats.model.residuals import shrink
from mlstats.model.solver import Solver
from mlstats.resampling.draws import Buffers, Sources, draw_responses, draw_uniforms
from mlstats.resampling.refits import Refits, refit_responses
from mlstats.resampling.reflation import covariance_root, reflate
from mlstats.resampling.units import find_units, require_data_alone

_GOLDEN = (1 + 5**0.5) / 2
# Values, and the cumulative chances that part them. Each has mean 0 and variance 1.
MULTIPLIERS = {
    "mammen": (np.array([1 - _GOLDEN, _GOLDEN]), np.array([_GOLDEN / 5**0.5])),
    "rademacher": (np.array([-1.0, 1.0]), np.array([0.5])),
    "webb": (np.sqrt([1.5, 1, 0.5, 0.5, 1, 1.5]) * np.repeat([-1, 1], 3), np.arange(1, 6) / 6),
}


def _buffers(problem: Problem) -> Buffers:
    effects, errors = np.zeros(problem.layout.level_effect[-1]), np.zeros(len(problem.residual))
    return Buffers(new_state(), effects, errors, lane_array(2 * problem.layout.width))


@dataclass(frozen=True)
class ModelScheme:
    """New effects and errors at every level, added to the fitted fixed part."""

    optimum: Optimum
    sources: Sources

    def refit(self, solver: Solver, seed: int, replicates: range) -> Refits:
        """Draw each replicate from its own stream, and fit it."""
        problem, layout = self.optimum.problem, self.optimum.problem.layout
        out = np.empty((len(replicates), len(layout.cell_group), layout.width))
        draw_responses(layout, problem.rows, self.sources, seed, replicates.start, _buffers(problem), out)
        return refit_responses(self.optimum, solver, out)

    def departures(self, seed: int, replicates: range) -> Iterator[Floats]:
        """Each replicate's response less the fixed part, on the user's scale and in the design's order."""
        problem, layout = self.optimum.problem, self.optimum.problem.layout
        buffers, unused, rows = _buffers(problem), np.empty_like(problem.response), len(problem.residual)
        order = problem.arrangement.order
        columns = problem.rows.values[: rows * (layout.width - 1)].reshape(rows, -1).T
        acting = [  # for each column of Z, its effect in each row
            start + np.argsort(units)[level.grouping.codes[order]] * len(level.effects) + effect
            for level, units, start in zip(
                problem.design.levels, problem.arrangement.units, layout.level_effect, strict=False
            )
            for effect in range(len(level.effects))
        ]
        for replicate in replicates:
            draw_responses(layout, problem.rows, self.sources, seed, replicate, buffers, unused)
            total = sum(
                (z * buffers.effects[at] for z, at in zip(columns, acting, strict=False)), buffers.errors
            )
            response = np.empty(rows)
            response[order] = problem.unit * total / problem.row_scale
            yield response


@dataclass(frozen=True)
class WildScheme:
    """Each top-level unit's departures from the fixed part, times one random multiplier."""

    optimum: Optimum
    multipliers: str
    residual: Floats  # (rows,) on the internal scale, in the design's order
    row_unit: Ints  # (rows,) in the design's order

    def _draw(self, seed: int, replicates: range) -> Floats:
        values, cuts = MULTIPLIERS[self.multipliers]
        return values[np.searchsorted(cuts, draw_uniforms(seed, replicates, int(self.row_unit.max()) + 1))]

    def _reduce(self, residuals: Floats) -> Floats:
        problem = self.optimum.problem
        scaled = residuals[:, problem.arrangement.order] * problem.row_scale
        return cross_products(problem.layout, problem.rows, scaled)

    def refit(self, solver: Solver, seed: int, replicates: range) -> Refits:
        """Scale the cross-products of each cell, which has one multiplier unless rows are the units."""
        problem, drawn = self.optimum.problem, self._draw(seed, replicates)
        if not problem.design.levels:
            return refit_responses(self.optimum, solver, self._reduce(drawn * self.residual))
        by_cell = drawn[:, self.row_unit[problem.arrangement.order[problem.rows.cell_row[:-1]]]]
        responses = np.multiply(by_cell[:, :, None], self._reduce(self.residual[None]), order="C")
        responses[:, :, -1] *= by_cell
        return refit_responses(self.optimum, solver, responses)

    def departures(self, seed: int, replicates: range) -> Iterator[Floats]:
        """As `ModelScheme.departures`."""
        for drawn in self._draw(seed, replicates):
            yield self.optimum.problem.unit * self.residual * drawn[self.row_unit]


def require_unweighted(design: Design) -> None:
    """Refuse to draw new effects and errors for a weighted fit."""
    if design.weighted:
        raise InputError(
            "A weighted fit is not a model of how its data arose, so new responses cannot be drawn from it. "
            "Use method='cluster' or 'wild', or fit it without weights."
        )


def normal_sources(optimum: Optimum) -> Sources:
    """The fitted covariances and level-1 SDs, on the internal scale."""
    layout, found = optimum.problem.layout, optimum.found
    require_unweighted(optimum.problem.design)
    factor = np.zeros((layout.level_column[-1],) * 2)
    for level in range(len(optimum.problem.design.levels)):
        root, first = covariance_root(optimum, level), layout.level_column[level]
        factor[first : first + root.shape[0], first : first + root.shape[1]] = root
    group_sd = np.sqrt(found.scale[0] * np.append(found.theta[0], 1.0)[layout.group_parameter])
    no_pool, no_sizes = np.zeros(0), np.zeros(0, dtype=np.int64)
    return Sources(True, factor, group_sd, no_pool, no_sizes, no_pool, no_sizes)


def parametric(optimum: Optimum) -> ModelScheme:
    """Normal effects and errors with the fitted covariances (Carpenter et al., section 3.1)."""
    return ModelScheme(optimum, normal_sources(optimum))


def _informed(level: Level) -> Flags:
    """The units that have effects at all, unlike the controls of a trial that groups only the treated."""
    acted_on = np.hstack([block.values for block in level.blocks]).any(axis=1)
    return np.bincount(level.grouping.codes, acted_on) > 0


def residual(optimum: Optimum) -> ModelScheme:
    """Reflated residuals, resampled as whole vectors, and at level 1 within variance groups."""
    problem, sources, shrunken = optimum.problem, normal_sources(optimum), shrink(optimum)
    effects, sizes = np.zeros(problem.layout.level_effect[-1]), np.zeros(len(problem.design.levels), np.int64)
    for level, own in enumerate(problem.design.levels):
        informed = _informed(own)[problem.arrangement.units[level]]
        pool = reflate(shrunken.effects[level][informed], covariance_root(optimum, level), own.name)
        effects[problem.layout.level_effect[level] :][: pool.size], sizes[level] = pool.ravel(), len(pool)
    group = np.repeat(problem.layout.cell_group, np.diff(problem.rows.cell_row))
    standardised, errors = shrunken.errors * problem.row_scale, []
    for number, sd in enumerate(sources.group_sd):
        own = standardised[group == number]
        if np.ptp(own) < 1e-10 * sd:
            raise InputError(
                "The level-1 residuals do not vary, so they cannot be resampled. Use method='parametric'."
            )
        errors.append((own - own.mean()) * (sd / own.std()))
    sources = sources._replace(
        normal=False,
        effect_pool=effects,
        pool_size=sizes,
        error_pool=np.concatenate(errors),
        group_start=np.cumsum([0, *map(len, errors)]),
    )
    return ModelScheme(optimum, sources)


def conditional(optimum: Optimum) -> ModelScheme:
    """The shrunken effects as they are, and new normal errors (Wang et al., section 3.2)."""
    sources = normal_sources(optimum)
    effects = np.concatenate([np.zeros(0), *(each.ravel() for each in shrink(optimum).effects)])
    return ModelScheme(optimum, sources._replace(held=True, effect_pool=effects))


def wild(optimum: Optimum, multipliers: str) -> WildScheme:
    """The wild cluster bootstrap, on residuals from the fixed part alone."""
    require_choice("multipliers", multipliers, MULTIPLIERS)
    require_data_alone(optimum.problem.design, "wild bootstrap")
    problem = optimum.problem
    fitted = problem.fixed_columns() @ optimum.found.coefficients[0]
    departures = problem.residual[np.argsort(problem.arrangement.order)] - fitted
    return WildScheme(optimum, multipliers, departures, find_units(problem.design).codes)


MODEL_SCHEMES = {"parametric": parametric, "residual": residual, "conditional": conditional}
