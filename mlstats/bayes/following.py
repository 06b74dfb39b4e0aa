"""How the random effects follow the coefficients of true values, during the collapsed move.

True values vary between units, so effects that stood still would pin those coefficients down. Any
linear rule keeps the move exact if it reads nothing that the move changes. This one is the effects'
best prediction of each such column, learnt in the burn-in, and kept up to date with the current
effects on the true values.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mlstats.arrays import Flags, Floats
from mlstats.bayes.layout import Regression, Rows
from mlstats.bayes.model import Model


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


class Following:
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
