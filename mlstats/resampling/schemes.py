"""Bootstrap schemes. Each turns replicate numbers into responses and unit weights."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mlstats.arrays import Floats
from mlstats.compiled.lanes import lane_array
from mlstats.compiled.streams import new_state
from mlstats.errors import InputError
from mlstats.model.optimum import Optimum
from mlstats.model.problem import Problem
from mlstats.model.residuals import shrink
from mlstats.resampling.draws import Buffers, Sources, draw_responses
from mlstats.resampling.reflation import covariance_root, reflate


class Scheme(Protocol):
    """A way to make replicates of a problem."""

    @property
    def shift(self) -> Floats:
        """Internal coefficients left out of the drawn responses, to add to those refitted."""

    def draw(self, problem: Problem, seed: int, replicates: range) -> tuple[Floats, Floats]:
        """Return responses and weights as `Solver.solve` takes them."""


@dataclass(frozen=True)
class ModelScheme:
    """New effects and errors at every level, added to the fitted fixed part."""

    sources: Sources
    shift: Floats

    def draw(self, problem: Problem, seed: int, replicates: range) -> tuple[Floats, Floats]:
        """Draw each replicate from its own stream."""
        layout = problem.layout
        effects, errors = np.zeros(layout.level_effect[-1]), np.zeros(len(problem.residual))
        buffers = Buffers(new_state(), effects, errors, lane_array(2 * layout.width))
        out = np.empty((len(replicates), len(layout.cell_group), layout.width))
        draw_responses(layout, problem.rows, self.sources, seed, replicates.start, buffers, out)
        return out, problem.weights


def _normal_sources(optimum: Optimum) -> Sources:
    layout, found = optimum.problem.layout, optimum.found
    if optimum.problem.design.weighted:
        raise InputError(
            "A weighted fit is not a model of how its data arose, so new responses cannot be drawn from it. "
            "Fit it without weights."
        )
    factor = np.zeros((layout.level_column[-1],) * 2)
    for level in range(len(optimum.problem.design.levels)):
        root, first = covariance_root(optimum, level), layout.level_column[level]
        factor[first : first + root.shape[0], first : first + root.shape[1]] = root
    group_sd = np.sqrt(found.scale[0] * np.append(found.theta[0], 1.0)[layout.group_parameter])
    return Sources(True, factor, group_sd, np.zeros(0), np.zeros(0), np.zeros(0, dtype=np.int64))


def parametric(optimum: Optimum) -> ModelScheme:
    """Normal effects and errors with the fitted covariances (Carpenter et al., section 3.1)."""
    return ModelScheme(_normal_sources(optimum), optimum.found.coefficients[0])


def residual(optimum: Optimum) -> ModelScheme:
    """Reflated residuals, resampled as whole vectors, and at level 1 within variance groups."""
    problem, sources, shrunken = optimum.problem, _normal_sources(optimum), shrink(optimum)
    effects = [
        reflate(shrunken.effects[level], covariance_root(optimum, level), own.name).ravel()
        for level, own in enumerate(problem.design.levels)
    ]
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
        effect_pool=np.concatenate([np.zeros(0), *effects]),
        error_pool=np.concatenate(errors),
        group_start=np.cumsum([0, *map(len, errors)]),
    )
    return ModelScheme(sources, optimum.found.coefficients[0])


SCHEMES = {"parametric": parametric, "residual": residual}
