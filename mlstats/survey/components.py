"""Longford's (1992) variance-component model of a cell: strata, PSUs, schools and pupils.

Counts are replaced by totals of weights, which are normalised to the cell's sample size. The
model is laid out for the shared engine straight from each school's totals.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.model.arrangement import Arrangement, lay_out
from mlstats.model.design import Design, build_design
from mlstats.model.layout import Layout
from mlstats.model.search import Solutions
from mlstats.model.solver import Solver
from mlstats.survey.information import expected_information, mean_variance

LEVELS = ("school", "psu", "stratum")  # lowest first
_TOLERANCE = 1e-10
_FEW_CLUSTERS = 60


@dataclass(frozen=True)
class Clusters:
    """The lowest clusters of a cell, sorted so that each unit's lie together."""

    units: Mapping[str, Ints]  # each cluster's unit at the levels that are known, lowest first
    weight: Floats  # (clusters,) totals of normalised weights
    squared_weight: float  # the sum of the pupils' squared weights
    pupils: int


@dataclass(frozen=True)
class Components:
    """Fits of one cell, a row for each response."""

    levels: tuple[str, ...]  # those that the cell can tell apart
    mean: Floats
    mean_variance: Floats
    plain_variance: Floats  # of the plain weighted mean, under the model
    variances: Floats  # (fits, levels + 1), ending with the pupils'
    covariance: Floats  # (fits, levels + 1, levels + 1) of the variances
    mean_df: Floats
    plain_df: Floats
    converged: Flags


@cache
def _intercepts(depth: int) -> Design:
    """A design with a random intercept at each of `depth` levels, from which only that form is taken."""
    rows = np.arange(16)
    frame = pd.DataFrame({"y": rows, **{name: rows >> (level + 1) for level, name in enumerate(LEVELS)}})
    return build_design(" + ".join(["y ~ 1", *(f"(1 | {name})" for name in LEVELS[:depth])]), frame)


def distinct_levels(clusters: Clusters) -> dict[str, Ints]:
    """Number the units of each level that has more than one, and fewer than the level beneath."""
    levels, beneath = {}, clusters.pupils
    for name, unit in clusters.units.items():
        numbered = np.concatenate([[0], np.cumsum(unit[1:] != unit[:-1])])
        if 1 < numbered[-1] + 1 < beneath:
            levels[name], beneath = numbered, numbered[-1] + 1
    return levels


def _lay_out(levels: list[Ints], weight: Floats) -> tuple[Layout, Ints]:
    """The engine's layout, and the first cluster of each of its lowest units."""
    firsts = [np.flatnonzero(np.diff(unit, prepend=-1)) for unit in levels] or [np.zeros(1, dtype=np.int64)]
    count, size = len(firsts[0]), len(levels) + 1
    parents = tuple(above[first] for first, above in zip(firsts, levels[1:], strict=False))
    cells, zeros = np.arange(count + 1), np.zeros(count, dtype=np.int64)
    arrangement = Arrangement(cells, cells, zeros, cells, tuple(np.arange(len(f)) for f in firsts), parents)
    totals = np.add.reduceat(weight, firsts[0])
    products = np.repeat(totals, size * size).reshape(count, size, size)
    return lay_out(_intercepts(len(levels)), arrangement, [-1], products, totals, np.zeros(count)), firsts[0]


def _solve(solver: Solver, responses: Floats, weights: Floats) -> Solutions:
    """A small cell may have a second optimum, so it also starts from zero and from each level alone."""
    size = len(solver.layout.entries)
    starts = np.full((1, size), 0.1)
    if responses.shape[1] >= _FEW_CLUSTERS:
        return solver.solve(responses, weights, starts, _TOLERANCE)
    starts = np.vstack([starts, np.zeros(size), 3 * np.eye(size)])
    repeated = np.repeat(responses, len(starts), axis=0)
    found = solver.solve(repeated, weights, np.tile(starts, (len(responses), 1)), _TOLERANCE)
    merit = np.nan_to_num(found.deviance - 1e-4 * found.converged, nan=np.inf).reshape(-1, len(starts))
    best = np.arange(len(responses)) * len(starts) + merit.argmin(axis=1)
    return Solutions._make(values[best] for values in found)


def plain_multipliers(levels: list[Ints], clusters: Clusters) -> Floats:
    """What multiplies each variance in that of the plain weighted mean."""
    squares = [(np.bincount(unit, clusters.weight) ** 2).sum() for unit in levels]
    return np.array([*squares, clusters.squared_weight]) / clusters.weight.sum() ** 2


def fit_components(clusters: Clusters, sums: Floats, squares: Floats, fixed_strata: bool) -> Components:
    """Fit by maximum likelihood, from weighted `sums` (fits, clusters) and `squares` (fits,)."""
    named = distinct_levels(clusters)
    levels = list(named.values())
    layout, first = _lay_out(levels, clusters.weight)
    centre = sums.sum(axis=1) / clusters.pupils
    unit = np.sqrt(squares / clusters.pupils - centre**2)
    responses = np.zeros((len(sums), len(first), layout.width))
    centred = np.add.reduceat(sums - centre[:, None] * clusters.weight, first, axis=1) / unit[:, None]
    responses[..., :-1], responses[:, 0, -1] = centred[..., None], clusters.pupils
    solver, weights = Solver(layout, False), np.ones((1, len(layout.parent)))
    found = _solve(solver, responses, weights)
    ratios = np.column_stack([found.theta, np.ones(len(sums))])
    variances = ratios * (found.scale * unit**2)[:, None]
    usable = (found.converged > 0) & (ratios.max(axis=1) < 1e9) & (variances[:, -1] > 0)
    information, slopes = expected_information(levels, clusters.weight, variances)
    covariance = np.linalg.inv(np.where(usable[:, None, None], information, np.eye(len(levels) + 1)))
    multipliers, mean = plain_multipliers(levels, clusters), found.coefficients[:, 0]
    if fixed_strata and "stratum" in named:
        sampled = np.array([name != "stratum" for name in (*named, "pupil")])
        mean = solver.evaluate(responses, weights, found.theta * sampled[:-1]).coefficients[:, 0]
        slopes = mean_variance(levels, clusters.weight, variances * sampled)[1] * sampled
        multipliers = multipliers * sampled

    def with_df(slope: Floats) -> tuple[Floats, Floats]:  # equation 5
        variance = (slope * variances).sum(axis=1)
        return variance, 2 * variance**2 / (slope[:, :, None] * covariance * slope[:, None]).sum(axis=(1, 2))

    (best, best_df), (plain, plain_df) = with_df(slopes), with_df(multipliers[None])
    return Components(
        tuple(named), centre + unit * mean, best, plain, variances, covariance, best_df, plain_df, usable
    )
