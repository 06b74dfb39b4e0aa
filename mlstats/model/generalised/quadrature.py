"""Adaptive Gauss-Hermite quadrature that recurses over nested levels.

The nodes are those of the normal approximation at the joint mode: a unit's effects are centred on their
conditional mean given the nodes of the units above, and spread by their conditional covariance. Each unit is
integrated once for every node of its ancestors, so the cost is linear in the rows. One point is Laplace's
approximation, and one level is the usual adaptive rule.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import special

from mlstats.arrays import Floats, Ints
from mlstats.model.generalised import kernels
from mlstats.model.generalised.factor import Factor
from mlstats.model.generalised.layout import Layout
from mlstats.model.generalised.problem import Problem, Sample

_BATCH = 30_000  # nodes times rows; arrays of this size stay in the cache


class Integral(NamedTuple):
    """Minus the log-likelihood but for the determinant, and its derivatives with all else held."""

    value: float
    by_row: Floats  # (predictors, rows)
    by_effects: Floats
    by_factor: Floats | None
    by_root: Floats | None  # (entries, entries, cells)


@dataclass(frozen=True)
class Rule:
    """A product rule, in which the lowest level's nodes change fastest."""

    points: tuple[int, ...]  # for each effect of each level, lowest first
    nodes: Floats  # (entries, nodes)
    log_weights: tuple[Floats, ...]  # of each level's own nodes, over the normal density there
    batches: Ints  # the first top-level unit of each, and then the number of units


@cache
def _hermite(points: int) -> tuple[Floats, Floats]:
    nodes, weights = special.roots_hermitenorm(points)
    return nodes, np.log(weights / weights.sum()) + nodes**2 / 2


def count_nodes(layout: Layout, points: tuple[int, ...]) -> int:
    """How often a rule evaluates each row."""
    return prod(own ** len(tier.to_user) for own, tier in zip(points, layout.tiers, strict=True))


def make_rule(layout: Layout, points: tuple[int, ...]) -> Rule | None:
    """The rule of so many points at each level; None if that is Laplace's approximation."""
    if all(own == 1 for own in points):
        return None
    axes: list[Floats] = []
    log_weights = []
    for own, tier in zip(points, layout.tiers, strict=True):
        nodes, logs = _hermite(own)
        q = len(tier.to_user)
        axes += [nodes] * q
        log_weights.append(np.sum(np.meshgrid(*[logs] * q), axis=0).ravel())
    grid = np.array(np.meshgrid(*axes[::-1], indexing="ij")[::-1]).reshape(len(axes), -1)
    first_rows = layout.bounds[layout.tiers[-1].cells[:-1]]
    starts = np.unique(first_rows * grid.shape[1] // _BATCH, return_index=True)[1]
    return Rule(points, grid, tuple(log_weights), np.append(starts, len(first_rows)))


def _sum_runs(values: Floats, weights: Floats, bounds: Ints) -> Floats:
    sums = np.empty((len(values), len(bounds) - 1))
    kernels.sum_runs(values, weights, bounds, sums)
    return sums


class _Climb(NamedTuple):
    """What the way up through a level leaves for the way down."""

    first_cells: Ints
    nodes: Floats  # (entries, nodes) of this level and those above
    effects: Floats  # (q, nodes, units)
    posterior: Floats  # (nodes above, own nodes, units), times the unit's weight
    children: Ints  # how many rows, or units of the level below, each unit has


class _Recursion:
    """One evaluation, batch by batch. Its derivatives are those of the log-likelihood."""

    def __init__(self, problem: Problem, sample: Sample, rule: Rule, spread: Floats, effects: Floats) -> None:
        self.problem = problem
        self.sample = sample
        self.rule = rule
        self.spread = spread  # (cells, entries, entries) from nodes to departures from the mode
        self.effects = effects
        self.by_effects = np.zeros_like(effects)
        self.by_spread = np.zeros_like(spread)

    def ascend(self, densities: Floats, cells: slice) -> tuple[float, list[_Climb]]:
        """Integrate each level out of the (nodes, rows) log-densities of some whole top-level units."""
        layout = self.problem.layout
        weights = self.sample.weights
        below = np.zeros(0, dtype=np.int64)
        bounds = layout.bounds[cells.start : cells.stop + 1]
        given = weights.given_rows[bounds[0] : bounds[-1]]
        bounds = bounds - bounds[0]
        nodes = self.rule.nodes
        climbs = []
        for tier, logs, unit_weights in zip(
            layout.tiers, self.rule.log_weights, weights.given_units, strict=True
        ):
            first, last = tier.cells.searchsorted((cells.start, cells.stop))
            own = tier.cells[first : last + 1]
            if len(below):
                bounds = below.searchsorted(own)
            joint = _sum_runs(densities, given, bounds)
            effects = nodes.T @ self.spread[own[:-1], tier.entries].transpose(1, 2, 0)
            effects += self.effects[layout.columns[own[:-1], tier.entries].T][:, None]
            joint -= 0.5 * np.einsum("qnu,qnu->nu", effects, effects)
            joint = joint.reshape(-1, len(logs), last - first)
            joint += logs[:, None]
            peak = joint.max(axis=1, keepdims=True)
            joint -= peak
            posterior = np.exp(np.maximum(joint, -200.0, out=joint), out=joint)
            total = posterior.sum(axis=1, keepdims=True)
            given = unit_weights[first:last]
            posterior *= given / total
            climbs.append(_Climb(own[:-1], nodes, effects, posterior, bounds[1:] - bounds[:-1]))
            densities = (peak + np.log(total))[:, 0]
            nodes = nodes[:, :: len(logs)]
            below = own
        return float(densities[0] @ given), climbs

    def descend(self, climbs: list[_Climb]) -> Floats:
        """Record the derivatives of the effects' prior; return the (nodes, rows) posterior of rows' units."""
        layout = self.problem.layout
        above = np.ones((1, 1))
        for tier, climb in zip(layout.tiers[::-1], climbs[::-1], strict=True):
            posterior = (climb.posterior * above[:, None]).reshape(-1, len(climb.children))
            pulled = climb.effects * posterior
            self.by_effects[layout.columns[climb.first_cells, tier.entries].T] = -pulled.sum(axis=1)
            self.by_spread[climb.first_cells, tier.entries] = -(climb.nodes @ pulled).transpose(2, 0, 1)
            above = posterior.take(np.repeat(np.arange(len(climb.children)), climb.children), axis=1)
        return above


def integrate(
    problem: Problem,
    sample: Sample,
    rule: Rule,
    factor: Factor,
    root: Floats,
    effects: Floats,
    centre: Floats,
) -> Integral:
    """Integrate around the mode `effects`, at which the rows' predictors are `centre`."""
    layout = problem.layout
    entries = len(layout.z)
    count = problem.family.n_random
    pairs = layout.pattern.pairs

    # A cell's effects depart from the mode by inverse(L') sqrt(weight / D) times the nodes.
    elements = factor.values[pairs]
    pivots = elements.diagonal(axis1=1, axis2=2)
    inverse = np.zeros_like(elements) + np.eye(entries)
    for a in range(entries - 2, -1, -1):
        inverse[:, a] -= np.einsum("cb,cbd->cd", elements[:, a, a + 1 :], inverse[:, a + 1 :])
    sds = np.sqrt(sample.weights.effects[layout.columns] / pivots)
    spread = inverse * sds[:, None, :]
    reach = np.ascontiguousarray((root @ spread).transpose(1, 2, 0))

    recursion = _Recursion(problem, sample, rule, spread, effects)
    by_row = np.empty_like(centre)
    by_reach = np.empty_like(reach)
    value = 0.0
    for first, last in pairwise(layout.tiers[-1].cells[rule.batches].tolist()):
        bounds = layout.bounds[first : last + 1]
        rows = slice(bounds[0], bounds[-1])
        z = layout.z[:, rows]
        loadings = np.zeros((count, *z.shape))
        by_entry = np.repeat(reach[:, :, first:last], bounds[1:] - bounds[:-1], axis=2) * z[:, None]
        for owner, own in zip(layout.owner, by_entry, strict=True):
            loadings[owner] += own
        predictors = np.empty((len(centre), rule.nodes.shape[1], z.shape[1]))
        np.matmul(rule.nodes.T, loadings, out=predictors[:count])
        predictors[count:] = 0.0
        predictors += centre[:, None, rows]
        trials = None if sample.trials is None else sample.trials[rows]
        found = problem.family.derivatives(sample.response[rows], trials, predictors, False)

        part, climbs = recursion.ascend(found.value, slice(first, last))
        value += part
        scores = found.score
        scores *= recursion.descend(climbs)
        given = sample.weights.given_rows[rows]
        by_row[:, rows] = scores.sum(axis=1) * given
        by_loading = (rule.nodes @ scores[:count])[layout.owner] * z[:, None]
        sums = _sum_runs(by_loading.reshape(entries**2, -1), given, bounds - bounds[0])
        by_reach[:, :, first:last] = sums.reshape(entries, entries, -1)

    by_cell = by_reach.transpose(2, 0, 1)
    solved = inverse.mT @ (recursion.by_spread + root.T @ by_cell)
    seeds = np.triu(solved @ spread.mT, 1)
    diagonal = np.arange(entries)
    seeds[:, diagonal, diagonal] = solved[:, diagonal, diagonal] * sds / (2 * pivots)
    by_factor = np.bincount(pairs.ravel(), seeds.ravel(), layout.pattern.length).astype(float)
    by_root = -(by_cell @ spread.mT).transpose(1, 2, 0)
    return Integral(-value, -by_row, -recursion.by_effects, by_factor, by_root)
