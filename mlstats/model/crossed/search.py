"""Find optima, and say what is troubling about them."""

from typing import NamedTuple

import numpy as np

from mlstats.arrays import Flags, Floats
from mlstats.model.crossed.objective import DEVIANCE, SCORE, STEP, Objective
from mlstats.model.crossed.problem import CovarianceBlock, Problem
from mlstats.model.crossed.records import Records, as_doubles, new_records
from mlstats.model.crossed.steps import Searches, advance
from mlstats.model.estimate import boundary_note
from mlstats.model.identification import fixed_and_random, no_level_one_variance
from mlstats.model.nested.blocks import on_boundary
from mlstats.model.nested.layout import ZERO_VARIANCE
from mlstats.notes import Note

_MOST_STEPS = 200
_LARGEST_RATIO = 1e10  # of a variance to the level-1 variance; beyond it too few digits remain
_FEW_ROWS = 1_000  # a likelihood of fewer may well have a second optimum
_CHEAP = 2_000_000  # nanoseconds of an evaluation


class Optima(NamedTuple):
    """Where some searches ended."""

    records: Records
    converged: Flags


def tolerance_for(problem: Problem) -> float:
    """The predicted fall in deviance at which a fit stops: within 1e-5 standard errors, or 1e-4 if costly."""
    return 1e-10 if problem.work < _CHEAP else 1e-8


def search(objective: Objective, starts: Floats, tolerance: float) -> Optima:
    """Minimise the deviance from each of the (fits, k) starts."""
    problem = objective.problem
    fits, k = starts.shape
    trials = new_records(starts, problem.width - 1)
    best = new_records(starts, problem.width - 1)
    state = Searches(
        active=np.ones(fits, dtype=bool),
        converged=np.zeros(fits, dtype=bool),
        damping=np.zeros(fits),
        predicted=np.full(fits, np.inf),
        hessian=np.zeros((fits, k * k)),
        free=np.zeros(6 * k * k + 12 * k + 8),
    )
    sizes = (problem.search_blocks, k, problem.bounded, len(problem.response))
    for _ in range(_MOST_STEPS):
        objective.fill(trials, state.active, STEP)
        if not advance(*sizes, float(tolerance), state, as_doubles(trials), as_doubles(best)):
            break
    return Optima(best, state.converged)


def _first_start(objective: Objective) -> Floats:
    """Move a guess by one fixed-point step, which unlike Newton's is sound far from the optimum."""
    problem = objective.problem
    diagonal = problem.layout.entries[:, 0] == problem.layout.entries[:, 1]
    point = np.concatenate([0.2 * diagonal, problem.errors.start(0.3)])
    found = objective.at(point[None], SCORE)[0]
    with np.errstate(all="ignore"):
        ratios = (found["quadratic"] / found["scale"] / found["trace"])[: problem.bounded]
    point[: problem.bounded] *= np.where(ratios > 0, ratios, 1.0).clip(1e-2, 1e6)
    return point


def _spread_starts(problem: Problem) -> Floats:
    """Small, large and mixed variances, each block of full rank or of rank one."""
    generator = np.random.default_rng(0)
    count = 12 if any(len(block.effects) > 1 for block in problem.blocks) else 6
    starts = np.zeros((count, problem.size))
    for block in problem.blocks:
        size = len(block.effects)
        sizes = 10 ** np.concatenate([[-2, 0.5, 2], generator.uniform(-2.5, 2, count - 3)])
        roots = generator.normal(size=(count, size, 1))
        shapes = np.where(np.arange(count)[:, None, None] < 6, np.eye(size), roots * roots.mT)
        starts[:, block.where] = (sizes[:, None, None] * shapes)[:, block.lower]
    for start, correlation in zip(starts, [0.85, -0.3, 0.3] * 4, strict=False):
        start[problem.bounded :] = problem.errors.start(correlation)
    return starts


def search_afresh(objective: Objective, tolerance: float) -> Optima:
    """Fit one response. Other starts are tried where a second optimum is likely, or the first fails."""
    problem = objective.problem
    found = search(objective, _first_start(objective)[None], tolerance)
    doubtful = (
        len(problem.response) < _FEW_ROWS or on_boundary(problem.layout.blocks, found.records["point"]).any()
    )
    if found.converged[0] and not (doubtful and problem.work < _CHEAP):
        return found
    others = search(
        objective, _spread_starts(problem)[: None if problem.work < 100 * _CHEAP else 2], tolerance
    )
    records, converged = (np.concatenate(pair) for pair in zip(found, others, strict=True))
    merit = records["deviance"] - 1e-4 * converged
    best = int(np.argmax(merit <= merit.min() + 1e-7))  # the first of any that tie
    return Optima(records[best : best + 1], converged[best : best + 1])


def _scale_vanishes(objective: Objective, found: Records) -> bool:
    """Whether the level-1 scale is zero: so small that ten times as much fits equally well."""
    problem = objective.problem
    point = found["point"].copy()
    if not problem.errors.profiled or np.abs(point[0, : problem.bounded]).max(initial=0.0) < 1e4:
        return False
    point[0, : problem.bounded] /= 10
    return bool(abs(objective.at(point, DEVIANCE)["deviance"][0] - found["deviance"][0]) < 1e-3)


def _refuse_degenerate(objective: Objective, found: Records) -> None:
    problem = objective.problem
    design = objective.problem.design
    largest = np.abs(found["point"][0, : problem.bounded]).max(initial=0.0)
    if not np.isfinite(found["deviance"][0]) or (problem.errors.profiled and largest > _LARGEST_RATIO):
        raise no_level_one_variance(design)
    # The trace is Z'PZ: nothing is left of it where the fixed terms span the random ones.
    if not objective.reml and any(level.grouping.units < problem.width for level in design.levels):
        found = Objective(problem, True, problem.response[None]).at(found["point"], SCORE)
    for block in problem.blocks:
        traces = found["trace"][0, block.where][np.cumsum(np.arange(1, len(block.effects) + 1)) - 1]
        if traces.min() * (1 + largest) < 1e-9 * len(problem.response):
            raise fixed_and_random(design.levels[block.level].name, block.effects[traces.argmin()])


def _boundary_note(problem: Problem, point: Floats, block: CovarianceBlock) -> Note:
    is_zero = np.abs(point[block.where]).max() <= ZERO_VARIANCE
    return boundary_note(problem.design.levels[block.level].name, block.effects, is_zero)


def judge(objective: Objective, found: Records) -> list[Note]:
    """Refuse an optimum that estimates nothing. There is a note for each way in which it is singular."""
    problem = objective.problem
    point = found["point"][0]
    vanishes = _scale_vanishes(objective, found)
    if not vanishes:
        _refuse_degenerate(objective, found)
    problem.errors.require_reportable(point[problem.bounded :])
    singular = zip(problem.blocks, on_boundary(problem.layout.blocks, point[None])[0], strict=True)
    notes = [_boundary_note(problem, point, block) for block, flag in singular if flag]
    if vanishes or problem.errors.is_degenerate(point[problem.bounded :]):
        message = (
            "Singular fit: a level-1 variance is estimated as zero, or some errors as perfectly correlated. "
            "Simplify the model of level 1, or the random terms that absorb it."
        )
        notes.append(Note("singular", message))
    return notes
