"""Find a problem's optimum, and say what is troubling about it."""

from dataclasses import dataclass

import numpy as np

from mlstats.arrays import Floats
from mlstats.errors import InputError
from mlstats.model.curvature import Curvature, measure_curvature
from mlstats.model.layout import COLUMN, LEVEL, SIZE
from mlstats.model.problem import Problem
from mlstats.model.search import Solutions
from mlstats.model.solver import Solver, block_slice, on_boundary
from mlstats.notes import Note

_TOLERANCE = 1e-13
_LARGEST_RATIO = 1e10  # of a variance to the level-1 variance; beyond it too few digits remain


@dataclass(frozen=True)
class Optimum:
    """A solved problem: what results and resampling are computed from."""

    problem: Problem
    reml: bool
    found: Solutions  # one fit
    curvature: Curvature
    values: Floats  # the reported parameters
    singular: bool
    notes: tuple[Note, ...]

    @property
    def deviance(self) -> float:
        """-2 log-likelihood or the REML criterion, on the user's scale."""
        return float((self.found.deviance + self.problem.deviance_offset(self.found.freedom, self.reml))[0])


def _scale_vanishes(problem: Problem, solver: Solver, found: Solutions) -> bool:
    """Whether the level-1 scale is zero: so small that ten times as much fits equally well."""
    if not problem.layout.profiled or np.abs(found.theta).max(initial=0.0) < 1e4:
        return False
    larger = solver.evaluate(problem.response, problem.weights, found.theta / 10)
    return bool(abs(larger.deviance[0] - found.deviance[0]) < 1e-3)


def _refuse_degenerate(problem: Problem, found: Solutions, reml: bool) -> None:
    layout, design = problem.layout, problem.design
    broken = not np.isfinite(found.deviance[0]) or found.rank[0] < found.coefficients.shape[1]
    if broken or (layout.profiled and np.abs(found.theta).max(initial=0.0) > _LARGEST_RATIO):
        raise InputError(
            f"The response '{design.formula.response}' has next to no variance left at level 1: it is "
            "constant "
            "within groups, or the random terms fit every row. If it is measured per group, model "
            "one row per group."
        )
    # The trace is Z'PZ: nothing is left of it where the fixed terms span the random ones.
    for parameter in range(layout.level_parameter[0], len(layout.entries)):
        level = int(np.searchsorted(layout.level_parameter, parameter, side="right")) - 1
        row, column = layout.entries[parameter]
        trace, own = found.trace[0, parameter], design.levels[level]
        if not reml and len(design.fixed.names) >= own.grouping.units:
            trace = (
                Solver(layout, True)
                .evaluate(problem.response, problem.weights, found.theta)
                .trace[0, parameter]
            )
        if row == column and trace * (1.0 + np.abs(found.theta).max()) < 1e-9 * found.freedom[0]:
            raise InputError(
                f"The fixed terms already give every '{own.name}' its own {own.effects[row]}, so a variance "
                f"between them cannot be estimated. Keep '{own.name}' as a fixed or a random term, not both."
            )


def _boundary_note(problem: Problem, theta: Floats, block: int) -> Note:
    level, column, size = problem.layout.blocks[block, [LEVEL, COLUMN, SIZE]]
    if level < 0:
        group = list(problem.layout.group_parameter).index(block)
        return Note(
            "singular", f"Singular fit: {problem.design.level_one.terms[group]} is estimated as zero."
        )
    own = problem.design.levels[level]
    effects = ", ".join(own.effects[column : column + size])
    if np.abs(theta[block_slice(problem.layout, block)]).max() < 1e-10:
        what = f"the variance of {effects} between {own.name} units is estimated as zero"
    else:
        what = f"the effects of {effects} at the level {own.name} are estimated as perfectly related"
    return Note(
        "singular", f"Singular fit: {what}. This is a valid optimum; a simpler random part may fit as well."
    )


def optimise(problem: Problem, reml: bool) -> Optimum:
    """Search from several starts, and measure the curvature at the best."""
    solver = Solver(problem.layout, reml)
    found = solver.solve_afresh(problem.response, problem.weights, _TOLERANCE)
    vanishes = _scale_vanishes(problem, solver, found)
    if not vanishes:
        _refuse_degenerate(problem, found, reml)
    curvature = measure_curvature(problem, solver, found)
    boundary = np.flatnonzero(on_boundary(problem.layout, found.theta)[0]).tolist()
    notes = [*problem.design.notes, *(_boundary_note(problem, found.theta[0], block) for block in boundary)]
    if vanishes:
        message = (
            "Singular fit: a level-1 variance is estimated as zero, since the random terms can "
            "absorb it. Units with one row each cannot tell the two apart."
        )
        notes.append(Note("singular", message))
    if not found.converged[0]:
        notes.append(
            Note(
                "not_converged",
                "The search did not converge: do not use these estimates. Simplify the random part.",
            )
        )
    if not curvature.identified:
        adrift = np.isnan(np.diag(curvature.variances))
        terms = np.array(problem.parameters.terms[len(problem.parameters.origin) :])[adrift]
        notes.append(
            Note(
                "not_identified",
                f"The data cannot tell apart {'; '.join(terms)}: other values fit equally well. A "
                "random slope "
                "needs a variable that varies within groups, and groups with enough rows.",
            )
        )
    values = problem.parameters.values(found)[0]
    return Optimum(problem, reml, found, curvature, values, vanishes or bool(boundary), tuple(notes))
