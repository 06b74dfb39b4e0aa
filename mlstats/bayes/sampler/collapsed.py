"""A joint move of the parameters with the true values and categories integrated out.

True values vary between units, so effects that stood still would pin those coefficients down. Any
linear rule keeps the move exact if it reads nothing that the move changes. This one is the effects'
best prediction of each such column, learnt in the burn-in, and kept up to date with the current
effects on the true values.

Drawn given the true values, a weakly identified parameter barely moves, since those pin it down far
more closely than the data do. Without them its posterior is close to normal, so a short Hamiltonian
trajectory, scaled by the Hessian measured in the burn-in, gives a nearly independent draw.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mlstats.arrays import Flags, Floats, Ints
from mlstats.bayes.gibbs.regression import Regression
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.sampler.layout import Rows
from mlstats.bayes.sampler.trajectory import Trajectory, follow_trajectory, score_after_step
from mlstats.compiled.steps import Step


def _absorbed(outcome: Regression, by_unit: Floats, pooled: Floats, latent: Flags) -> Floats:
    """Regress each latent column on the effects and the exact columns; return (fixed, effects)."""
    random = outcome.random
    place = outcome.place
    effects = place[-1, random]
    size = place[-1, -1] + 1
    moved = effects + np.flatnonzero(latent[random:])
    result = np.zeros((size - effects, effects))
    if not effects or not len(moved):
        return result
    products = np.zeros((outcome.nodes, outcome.width, outcome.width))
    products[: outcome.units, :, :random] = by_unit[:, :, :-1].transpose(0, 2, 1)
    products[-1, random:, random:] = pooled[:-1, :-1]
    products += np.tril(products, -1).transpose(0, 2, 1)
    own = (outcome.first[:, None] <= np.arange(random)) & (np.arange(random) < outcome.last[:, None])
    products[:, :random, :random] += outcome.precision * own[:, :, None] * own[:, None]
    products[-1, random:, random:] += outcome.prior_precision
    pairs = np.broadcast_arrays(place[:, :, None], place[:, None])
    system = sparse.csc_array((products.ravel(), [each.ravel() for each in pairs]), shape=(size, size))
    rest = np.setdiff1d(np.arange(size), moved)
    solver = splu(system[rest][:, rest], permc_spec="NATURAL", diag_pivot_thresh=0.0)
    result[moved - effects] = solver.solve(system[rest][:, moved].toarray())[:effects].T
    return result


class EffectShift:
    """The rule. `fixed` is the change in every effect for a unit change in each coefficient."""

    def __init__(self, model: Model, rows: Rows) -> None:
        self.model = model
        self.rows = rows
        outcome = rows.outcome
        exposure = rows.exposure
        nodes = list[int]()
        columns = list[int]()
        first = 0
        node = 0
        for level in model.design.levels if exposure.random else ():
            if "Intercept" in level.effects:
                nodes += range(node, node + level.grouping.units)
                columns += [first + level.effects.index("Intercept")] * level.grouping.units
            first = first + len(level.effects)
            node = node + level.grouping.units
        self.nodes, self.columns = np.array(nodes, dtype=int), np.array(columns, dtype=int)
        self.intercepts = outcome.place[self.nodes, self.columns]
        own = exposure.first[self.nodes] + np.arange(rows.variables)[:, None]
        self.sources = exposure.place[self.nodes, own]  # (k, units) their effects on the true values
        self._forget()

    def _forget(self) -> None:
        self.count = 0
        self.products = np.zeros_like(self.rows.outcome.products)
        self.pooled = np.zeros_like(self.rows.outcome.pooled)
        self.effects = 0.0 * self.sources

    def watch(self) -> None:
        """Count the current state towards the next rule."""
        self.count += 1
        self.products += self.rows.outcome.products / self.rows.outcome.variance
        self.pooled += self.rows.outcome.pooled / self.rows.outcome.variance
        self.effects += self.rows.values[self.sources]

    def mean_slopes(self) -> Floats:
        """Each fixed column's mean slope in each true value, as (fixed, k)."""
        rows = self.rows
        columns = self.model.columns
        slopes = np.zeros((rows.outcome.width, rows.variables + 1))
        for piece, (column, variable, base) in enumerate(columns.pieces):
            share = 1 if piece < columns.piece_start[1] else 1 / rows.states
            slopes[column, variable] += share * columns.bases[:, base].mean()
        return slopes[rows.outcome.random :, :-1]

    def learn(self) -> None:
        """Set the rule from the states watched."""
        rows = self.rows
        columns = self.model.columns
        k = self.rows.variables
        outcome = rows.outcome
        sds = self.model.measurement.values.std(axis=0, ddof=1)
        self.fixed = -_absorbed(outcome, self.products / self.count, self.pooled / self.count, columns.latent)
        self.centre = self.effects / self.count
        pivots = outcome.factors[self.columns, self.intercepts]
        self.shrinkage = 1 - outcome.precision[self.columns, self.columns] * pivots**2
        error = self.model.measurement.covariance.mean(axis=0) / np.outer(sds, sds)
        unexplained = error @ np.linalg.inv(error + rows.covariances[1 : 1 + k * k].reshape(k, k))
        self.slopes = -self.mean_slopes() @ unexplained  # (fixed, k)
        self._forget()


_ACCEPTANCE = 0.88
_DIFFERENCE = 1e-4  # the step by which the Hessian is measured


def _make_trajectory(rows: Rows, free: Ints, shift: EffectShift) -> Trajectory:
    followed = np.flatnonzero(shift.model.columns.latent[rows.outcome.random :])
    count = len(free)
    effects = int(free[0])
    k = rows.variables
    return Trajectory(
        values=rows.values,
        gradient=rows.gradient,
        stream=rows.stream,
        size=int(free[-1]) + 1,
        parameters=count,
        free=free,
        root=np.zeros((count, count)),
        effects=effects,
        followed=len(followed),
        followed_at=followed,
        shift=np.zeros((len(followed), effects)),
        variables=k,
        slopes=np.zeros((len(followed), k)),
        intercepts=len(shift.intercepts),
        intercept_at=shift.intercepts,
        sources=np.ascontiguousarray(shift.sources),
        centre=np.zeros(shift.sources.shape),
        shrinkage=np.zeros(len(shift.intercepts)),
        gaps=np.zeros(shift.sources.shape),
        origin=np.zeros(free[-1] + 1),
        momentum=np.zeros(count),
        step=np.zeros(count),
        score=np.zeros(count),
        angle=np.ones(1),
        chance=np.ones(1),
    )


class CollapsedMove:
    """One chain's move. It is tuned only in the burn-in."""

    def __init__(self, rows: Rows, density: Step, free: Ints, shift: EffectShift) -> None:
        self.density = density
        self.shift = shift
        self.trajectory = _make_trajectory(rows, free, shift)
        self.hessians: list[Floats] = []
        self._score = Step(score_after_step, self.trajectory, density)

    def align(self) -> None:
        """Choose how the effects follow the coefficients, and forget the Hessians measured so far."""
        shift = self.shift
        move = self.trajectory
        shift.learn()
        move.shift[:] = shift.fixed[move.followed_at]
        move.slopes[:] = shift.slopes[move.followed_at]
        move.centre[:] = shift.centre
        move.shrinkage[:] = shift.shrinkage
        self.hessians = []

    def _score_at(self, step: Floats) -> Floats:
        self.trajectory.step[:] = step
        self._score()
        return self.trajectory.score.copy()

    def measure(self) -> None:
        """Measure the Hessian here, and scale the move by the mean of those measured."""
        move = self.trajectory
        here = self._score_at(np.zeros(move.parameters))
        nearby = np.array([self._score_at(step) for step in _DIFFERENCE * np.eye(move.parameters)])
        hessian = np.nan_to_num((here - nearby) / _DIFFERENCE, posinf=0.0, neginf=0.0)
        self.hessians.append((hessian + hessian.T) / 2)
        roots, vectors = np.linalg.eigh(np.mean(self.hessians, axis=0))
        # The symmetric root, since the signs of eigenvectors are at the mercy of rounding.
        move.root[:] = np.einsum("ij,kj", vectors / np.sqrt(np.maximum(np.abs(roots), 0.5)), vectors)

    def step(self, climbing: bool) -> Step:
        """The move. If `climbing`, any rise is accepted."""
        return Step(follow_trajectory, self.trajectory, self.density, climbing)

    def tune(self, gain: float) -> None:
        """Nudge the step size towards the acceptance rate wanted."""
        move = self.trajectory
        move.angle[0] = min(max(move.angle[0] * math.exp(gain * (move.chance[0] - _ACCEPTANCE)), 0.01), 2.2)
