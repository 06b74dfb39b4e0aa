"""From a start to a checked optimum, with as many quadrature points as it needs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Flags, Floats
from mlstats.errors import InputError
from mlstats.model.generalised.laplace import Likelihood
from mlstats.model.generalised.problem import Problem
from mlstats.model.generalised.quadrature import count_nodes, make_rule
from mlstats.model.generalised.search import TOLERANCE, Curvature, Search, lifted, measure_curvature, minimise

# Three points are of no higher order than one, so the first step is to five.
LADDER = (1, 5, 9, 15, 25, 41, 67)
SETTLED = 0.003  # more points may move the estimates by so many standard errors, and the deviance by so much
_ROWS_PER_TOLERANCE = 5_000  # in larger samples the deviance may move in proportion
_ROUGH = 1e-6  # the tolerance of a search while the points are being chosen
_AFFORDABLE = 20_000_000  # nodes times rows
_ALWAYS_AFFORDABLE = 45  # nodes
_MOST_NODES = 4_000  # however few the rows
_RUNAWAY = 10.0  # an SD this large on the link's scale is on its way to infinity
_MOST_AT_ONCE = 30_000_000  # nodes times the rows of one top-level unit
_ATTEMPTS = 3
_ZERO = 3e-3  # a root within so many standard errors of zero is on the boundary


class Optimum(NamedTuple):
    """A search's end, with the likelihood that it minimised."""

    likelihood: Likelihood
    search: Search
    curvature: Curvature
    points: tuple[int, ...]  # at each level, lowest first
    unsettled: float  # how far the last points added moved the estimates, if no more could be afforded


def _largest_unit(problem: Problem) -> int:
    layout = problem.layout
    return int(np.diff(layout.bounds[layout.tiers[-1].cells]).max())


def _fits_in_memory(problem: Problem, points: tuple[int, ...]) -> bool:
    width = len(problem.sample.columns)
    return count_nodes(problem.layout, points) * width * _largest_unit(problem) <= _MOST_AT_ONCE


def _affordable(problem: Problem, points: tuple[int, ...]) -> bool:
    allowed = _AFFORDABLE / (len(problem.layout.order) * problem.family.n_random)
    nodes = count_nodes(problem.layout, points)
    return nodes <= np.clip(allowed, _ALWAYS_AFFORDABLE, _MOST_NODES) and _fits_in_memory(problem, points)


def require_feasible(problem: Problem) -> None:
    """Refuse a number of points that the design cannot have."""
    points = problem.design.quadrature
    layout = problem.layout
    if not isinstance(points, int) or points == 1 or not layout.tiers:
        return
    if not layout.nested:
        raise InputError(
            "Quadrature needs nested levels, but these are crossed or have multiple membership. Use "
            "quadrature='auto' or 1, for Laplace's approximation."
        )
    if not _fits_in_memory(problem, (points,) * len(layout.tiers)):
        raise InputError(
            f"{points} points for each of {len(layout.z)} random effects are {points ** len(layout.z):,} for "
            "each row, which is too many. Use fewer, or quadrature='auto'."
        )


def _continued(likelihood: Likelihood, search: Search, tolerance: float) -> Search:
    """Go on from another likelihood's optimum."""
    start = lifted(search.point, likelihood.problem.vanishing)
    guide = search.guide if (start == search.point).all() else None
    return minimise(likelihood, start, search.effects, guide, tolerance) or search._replace(converged=False)


def _with_points(likelihood: Likelihood, points: tuple[int, ...]) -> Likelihood:
    return replace(likelihood, rule=make_rule(likelihood.problem.layout, points))


def _add_points(likelihood: Likelihood, search: Search) -> tuple[tuple[int, ...], Search, float]:
    """Climb each level's ladder until the next rung would leave the answer where it is."""
    problem = likelihood.problem
    points = (1,) * len(problem.layout.tiers)
    moved = [np.inf] * len(points)
    allowance = SETTLED * max(1.0, len(problem.layout.order) / _ROWS_PER_TOLERANCE)
    while True:
        before = points
        here = search.found
        unsettled = 0.0
        for level, own in enumerate(before):
            more = LADDER[min(LADDER.index(own) + 1, len(LADDER) - 1)]
            trial = (*points[:level], more, *points[level + 1 :])
            if more == own or not _affordable(problem, trial):
                unsettled = max(unsettled, moved[level])
                continue
            with np.errstate(all="ignore"):
                there = _with_points(likelihood, trial).evaluate(search.point, here.mode.effects, np.inf)
            if there is None:
                unsettled = np.inf
                continue
            change = there.gradient - here.gradient
            moved[level] = float(np.sqrt(abs(change @ search.guide.inverse @ change)))
            if moved[level] > SETTLED or 2 * abs(there.value - here.value) > allowance:
                points = trial
                here = there
        if points == before:
            return points, search, unsettled
        search = _continued(_with_points(likelihood, points), search, _ROUGH)
        if not search.converged or runaway(problem, search).any():
            return points, search, np.inf


def runaway(problem: Problem, search: Search) -> Flags:
    """The elements of the roots that are too large to be believed."""
    return np.abs(search.point[problem.n_linear :]) > _RUNAWAY


def on_boundary(problem: Problem, search: Search) -> Flags:
    """The coordinates that a search has taken to zero."""
    errors = np.sqrt(np.abs(search.guide.inverse.diagonal())).clip(max=1.0)
    return problem.vanishing & (np.abs(search.point) < _ZERO * errors)


def settled_point(problem: Problem, search: Search) -> Floats:
    """A search's end, with exact zeros on the boundary."""
    zero = on_boundary(problem, search)
    if not zero.any():
        return search.point
    zero[problem.n_linear :] |= np.abs(search.point[problem.n_linear :]) < 1e-5  # the rest of a lost row
    return np.where(zero, 0.0, search.point)


def find_optimum(problem: Problem) -> Optimum:
    """Fit by Laplace's approximation, then by quadrature, and check the end against its Hessian."""
    layout = problem.layout
    asked = problem.design.quadrature if layout.nested and layout.tiers else 1
    likelihood = Likelihood(problem, problem.sample)
    tolerance = TOLERANCE if asked == 1 else _ROUGH
    search = minimise(likelihood, problem.start(), np.zeros(layout.pattern.size), tolerance=tolerance)
    if search is None:
        raise InputError(
            "The likelihood is zero wherever a search could start. Is the offset on the log scale?"
        )
    unsettled = 0.0
    if isinstance(asked, str):
        points, search, unsettled = _add_points(likelihood, search)
    elif isinstance(asked, Mapping):
        points = tuple(asked.get(level.name, 1) for level in problem.design.levels)
    else:
        points = (asked,) * len(layout.tiers)
    likelihood = _with_points(likelihood, points)
    if asked != 1 and (search.converged or not isinstance(asked, str)):
        search = _continued(likelihood, search, TOLERANCE)

    for attempt in range(_ATTEMPTS):
        curvature = measure_curvature(likelihood, search.found)
        gain = search.found.gradient @ curvature.inverse @ search.found.gradient
        settled = curvature.downhill is None and gain < 100 * TOLERANCE
        if settled or attempt == _ATTEMPTS - 1 or runaway(problem, search).any():
            break
        start = search.point if curvature.downhill is None else search.point + curvature.downhill / 2
        search = minimise(likelihood, start, search.effects, curvature.guide) or search
    search = search._replace(
        guide=curvature.guide, converged=curvature.downhill is None and bool(gain < 1e-6)
    )
    return Optimum(likelihood, search, curvature, points, unsettled)
