"""Find a problem's optimum, and say what is troubling about it."""

import math
from dataclasses import dataclass

import numpy as np

from mlstats.arrays import Floats
from mlstats.model.estimate import Refits, boundary_note
from mlstats.model.identification import fixed_and_random, no_level_one_variance
from mlstats.model.nested.blocks import block_slice, on_boundary
from mlstats.model.nested.curvature import curvature_of
from mlstats.model.nested.layout import COLUMN, LEVEL, SIZE, ZERO_VARIANCE
from mlstats.model.nested.optimiser import Optimiser
from mlstats.model.nested.problem import Problem
from mlstats.model.nested.search import Solutions
from mlstats.notes import Note

_TOLERANCE = 1e-13
_LARGEST_RATIO = 1e10  # of a variance to the level-1 variance; beyond it too few digits remain


@dataclass(frozen=True)
class Optimum:
    """A solved problem, from which refits start."""

    problem: Problem
    reml: bool
    found: Solutions  # one fit

    def optimiser(self) -> Optimiser:
        """A new one, for one thread."""
        return Optimiser(self.problem.layout, self.reml)

    def departures(self) -> Floats:
        """The internal response less the fitted fixed part, in the kernels' order and without `row_scale`."""
        fitted = self.problem.fixed_columns() @ self.found.coefficients[0]
        return self.problem.residual - fitted[self.problem.arrangement.order]

    def refit_departures(self, products: Floats) -> Refits:
        """Fit the cross-products of responses that lack the fitted fixed part, and add that back."""
        found = self.optimiser().solve(products, self.problem.weights, self.found.theta)
        found.converged[found.rank < self.found.rank[0]] = 0
        shifted = found._replace(coefficients=found.coefficients + self.found.coefficients)
        return self.as_refits(found, self.problem.values(shifted))

    def as_refits(self, found: Solutions, values: Floats) -> Refits:
        """Present some solutions, with their reported parameters."""
        return Refits(
            values=values,
            converged=found.converged == 1,
            singular=np.asarray(on_boundary(self.problem.layout.blocks, found.theta).any(axis=1)),
            deviance=found.deviance + self.problem.deviance_offset(found.residual_df, self.reml),
            curvature=curvature_of(found),
        )


def _scale_vanishes(problem: Problem, optimiser: Optimiser, found: Solutions, largest: float) -> bool:
    """Whether the level-1 scale is zero: so small that ten times as much fits equally well."""
    if not problem.layout.profiled or largest < 1e4:
        return False
    larger = optimiser.evaluate(problem.response, problem.weights, found.theta / 10)
    return bool(abs(larger.deviance[0] - found.deviance[0]) < 1e-3)


def _refuse_degenerate(problem: Problem, found: Solutions, reml: bool, largest: float) -> None:
    layout = problem.layout
    design = problem.design
    broken = not math.isfinite(found.deviance[0]) or found.rank[0] < found.coefficients.shape[1]
    if broken or (layout.profiled and largest > _LARGEST_RATIO):
        raise no_level_one_variance(design)
    # The trace is Z'PZ: nothing is left of it where the fixed terms span the random ones.
    nothing = 1e-9 * found.residual_df[0] / (1.0 + largest)
    firsts = layout.level_parameter.tolist()
    entries = layout.entries.tolist()
    for level, first, end in zip(design.levels, firsts, firsts[1:], strict=False):
        traces = found.trace
        if not reml and len(design.fixed.names) >= level.grouping.units:
            traces = Optimiser(layout, True).evaluate(problem.response, problem.weights, found.theta).trace
        for parameter, (row, column) in enumerate(entries[first:end], first):
            if row == column and traces[0, parameter] < nothing:
                raise fixed_and_random(level.name, level.effects[row])


def _boundary_note(problem: Problem, theta: Floats, block: int) -> Note:
    level, column, size = problem.layout.blocks[block, [LEVEL, COLUMN, SIZE]]
    if level < 0:
        group = list(problem.layout.group_parameter).index(block)
        return Note(
            "singular", f"Singular fit: {problem.design.level_one.terms[group]} is estimated as zero."
        )
    own = problem.design.levels[level]
    is_zero = np.abs(theta[block_slice(problem.layout, block)]).max() < ZERO_VARIANCE
    return boundary_note(own.name, own.effects[column : column + size], is_zero)


def optimise(problem: Problem, optimiser: Optimiser) -> tuple[Solutions, list[Note]]:
    """Search from several starts. There is a note for each way in which the best is singular."""
    found = optimiser.solve_afresh(problem.response, problem.weights, _TOLERANCE)
    largest = max(map(abs, found.theta[0].tolist()), default=0.0)
    vanishes = _scale_vanishes(problem, optimiser, found, largest)
    if not vanishes:
        _refuse_degenerate(problem, found, optimiser.reml, largest)
    boundary = on_boundary(problem.layout.blocks, found.theta).nonzero()[1].tolist()
    notes = [_boundary_note(problem, found.theta[0], block) for block in boundary]
    if vanishes:
        message = (
            "Singular fit: a level-1 variance is estimated as zero, since the random terms can "
            "absorb it. Units with one row each cannot tell the two apart."
        )
        notes.append(Note("singular", message))
    return found, notes
