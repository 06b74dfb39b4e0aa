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
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.sampler.density import log_density
from mlstats.bayes.sampler.layout import Rows
from mlstats.bayes.sampler.regression import Regression
from mlstats.compiled.records import Packed


def _absorbed(outcome: Regression, observed: Floats, latent: Flags) -> Floats:
    """Regress each latent column on the effects and the exact columns; return (fixed, effects)."""
    random, place = outcome.random, outcome.place
    effects, size = place[-1, random], place[-1, -1] + 1
    moved, result = effects + np.flatnonzero(latent[random:]), np.zeros((size - effects, effects))
    if not effects or not len(moved):
        return result
    products = np.zeros((outcome.nodes, outcome.width, outcome.width))
    products[: outcome.units] = observed[:, :-1, :-1]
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
        self.model, self.rows, outcome, exposure = model, rows, rows.outcome, rows.exposure
        nodes, columns, first, node = list[int](), list[int](), 0, 0
        for level in model.design.levels if exposure.random else ():
            if "Intercept" in level.effects:
                nodes += range(node, node + level.grouping.units)
                columns += [first + level.effects.index("Intercept")] * level.grouping.units
            first, node = first + len(level.effects), node + level.grouping.units
        self.nodes, self.columns = np.array(nodes, dtype=int), np.array(columns, dtype=int)
        self.intercepts = outcome.place[self.nodes, self.columns]
        own = exposure.first[self.nodes] + np.arange(rows.variables)[:, None]
        self.sources = exposure.place[self.nodes, own]  # (k, units) their effects on the true values
        self._forget()

    def _forget(self) -> None:
        self.count, self.products, self.effects = (
            0,
            np.zeros_like(self.rows.outcome.products),
            0.0 * self.sources,
        )

    def watch(self) -> None:
        """Count the current state towards the next rule."""
        self.count += 1
        self.products += self.rows.outcome.products / self.rows.outcome.variance
        self.effects += self.rows.values[self.sources]

    def mean_slopes(self) -> Floats:
        """Each fixed column's mean slope in each true value, as (fixed, k)."""
        rows, columns = self.rows, self.model.columns
        slopes = np.zeros((rows.outcome.width, rows.variables + 1))
        for piece, (column, variable, base) in enumerate(columns.pieces):
            share = 1 if piece < columns.piece_start[1] else 1 / rows.states
            slopes[column, variable] += share * columns.bases[:, base].mean()
        return slopes[rows.outcome.random :, :-1]

    def learn(self) -> None:
        """Set the rule from the states watched."""
        rows, columns, k = self.rows, self.model.columns, self.rows.variables
        outcome, sds = rows.outcome, self.model.measurement.values.std(axis=0, ddof=1)
        self.fixed = -_absorbed(outcome, self.products / self.count, columns.latent)
        self.centre = self.effects / self.count
        pivots = outcome.factors[self.nodes, self.columns, self.columns]
        self.shrinkage = 1 - outcome.precision[self.columns, self.columns] * pivots**2
        error = self.model.measurement.covariance.mean(axis=0) / np.outer(sds, sds)
        unexplained = error @ np.linalg.inv(error + rows.covariances[1 : 1 + k * k].reshape(k, k))
        self.slopes = -self.mean_slopes() @ unexplained  # (fixed, k)
        self._forget()

    def varying(self, directions: Floats) -> Floats:
        """What to add for `intercepts`, along directions given as changes in the coefficients."""
        gaps = (self.rows.values[self.sources] - self.centre) * self.shrinkage
        return np.einsum("da,au->du", np.einsum("dp,pa->da", directions, self.slopes), gaps)


_ACCEPTANCE = 0.88
_MOST_STEPS = 24
_QUARTER = math.pi / 2  # the turn after which a normal target has forgotten its start
_BEYOND = 2.1  # a turn that takes several steps anyway overshoots, which offsets the slower Gibbs steps


class CollapsedMove:
    """One chain's move. It is tuned only in the burn-in."""

    def __init__(self, packed: Packed, free: Ints, shift: EffectShift, random: np.random.Generator) -> None:
        self.words, self.free, self.shift, self.random = packed.words, free, shift, random
        self.values, self.gradient = (
            packed.record.values[: free[-1] + 1],
            packed.record.gradient[: free[-1] + 1],
        )
        self.coefficients = slice(free[0], packed.record.spreads_at)
        self.axes = np.zeros((len(free), len(self.values)))  # the change in `values` for each parameter
        self.whitened = self.axes
        self.hessians: list[Floats] = []
        self.angle = 1.0

    def align(self) -> None:
        """Choose how the effects follow the coefficients, and forget the Hessians measured so far."""
        self.shift.learn()
        self.axes[np.arange(len(self.free)), self.free] = 1.0
        self.axes[: len(self.shift.fixed), : self.free[0]] = self.shift.fixed
        self.hessians = []

    def _current(self, directions: Floats) -> Floats:
        if len(self.shift.intercepts):
            directions = directions.copy()
            directions[:, self.shift.intercepts] += self.shift.varying(directions[:, self.coefficients])
        return directions

    def _score(self, directions: Floats) -> Floats:
        return np.einsum("ij,j", directions, self.gradient)  # not BLAS, whose sums depend on its threads

    def measure(self) -> None:
        """Measure the Hessian here, and scale the move by the mean of those measured."""
        origin, axes, scores = self.values.copy(), self._current(self.axes), []
        for axis in (0.0, *axes):
            self.values[:] = origin + 1e-4 * axis
            log_density(self.words)
            scores.append(self._score(axes))
        self.values[:] = origin
        hessian = np.nan_to_num((scores[0] - np.array(scores[1:])) / 1e-4, posinf=0.0, neginf=0.0)
        self.hessians.append((hessian + hessian.T) / 2)
        roots, vectors = np.linalg.eigh(np.mean(self.hessians, axis=0))
        # The symmetric root, since the signs of eigenvectors are at the mercy of rounding.
        root = np.einsum("ij,kj", vectors / np.sqrt(np.maximum(np.abs(roots), 0.5)), vectors)
        self.whitened = np.einsum("ij,jk", root, self.axes)

    def step(self, climbing: bool = False) -> float:
        """Make one move, and return its chance of acceptance. If `climbing`, any rise is accepted."""
        angle = self.angle * self.random.uniform(0.75, 1.25)
        turn = _QUARTER if angle >= _QUARTER else _BEYOND
        steps = min(math.ceil(turn / angle), _MOST_STEPS)
        angle = min(angle, turn / steps)
        # With these step sizes the leapfrog is exact for a standard normal target.
        kick, drift = math.tan(angle / 2), math.sin(angle)
        origin, momentum = self.values.copy(), self.random.standard_normal(len(self.free))
        directions = self._current(self.whitened)
        before = after = log_density(self.words)
        energy = 0.5 * momentum @ momentum - before
        with np.errstate(all="ignore"):
            for step in range(steps):
                momentum += (2 * kick if step else kick) * self._score(directions)
                self.values += np.einsum("i,ij", drift * momentum, directions)
                if not (after := log_density(self.words)) > before - 1e3:
                    after = math.nan
                    break
            momentum += kick * self._score(directions)
            change = float(energy - (0.5 * momentum @ momentum - after))
        chance = math.exp(min(change, 0.0)) if math.isfinite(change) else 0.0
        if not (self.random.random() < chance or (climbing and before < after < math.inf)):
            self.values[:] = origin
        return chance

    def tune(self, chance: float, gain: float) -> None:
        """Nudge the step size towards the acceptance rate wanted."""
        self.angle = min(max(self.angle * math.exp(gain * (chance - _ACCEPTANCE)), 0.01), 2.2)
