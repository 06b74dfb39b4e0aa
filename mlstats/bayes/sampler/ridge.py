"""A move of an unknown error covariance along the ridge on which the data look the same.

The data fix Φ + Ω, the covariance Φb of the measurements with the response, and the response's mean
and variance; they say little about Ω itself. So a new Ω is proposed with Φ, the coefficients, σ² and
the intercepts changed to keep those, and is accepted by the marginal posterior.
"""

import math

import numpy as np

from mlstats.arrays import Floats
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.sampler.collapsed import EffectShift
from mlstats.bayes.sampler.density import log_density
from mlstats.bayes.sampler.starts import log_cholesky
from mlstats.compiled.records import Packed

_TRIES = 16  # draws from the prior, of which the first that is admissible is proposed


def _maps(model: Model, shift: EffectShift) -> tuple[Floats, Floats]:
    """The coefficients that change the mean slopes b, and those that match each predictor of x."""
    rows = shift.rows
    columns = model.columns
    slopes = shift.mean_slopes()
    k = rows.variables
    random = rows.outcome.random
    count = len(model.predictors)
    constants = np.zeros((rows.states, count, rows.outcome.width))
    sloped = np.zeros((2, rows.outcome.width), bool)
    parts = np.searchsorted(columns.piece_start, np.arange(len(columns.pieces)), side="right") - 1
    for part, (column, variable, base) in zip(parts, columns.pieces, strict=True):
        if variable == k:
            constants[part - 1 if part else slice(None), :, column] = columns.bases[:, base]
        else:
            sloped[int(part > 0 or np.ptp(columns.bases[:, base]) > 1e-9), column] = True
    main = slopes * (sloped[0] & ~sloped[1])[random:, None]
    features = np.c_[
        np.tile(model.predictors, (rows.states, 1)), np.eye(rows.states)[:, 1:].repeat(count, axis=0)
    ]
    others = (constants * ~sloped.any(axis=0)).reshape(len(features), -1)[:, random:]
    full = np.linalg.matrix_rank(main) == k and not model.holds_scale
    return np.linalg.pinv(main.T) * full, np.linalg.lstsq(others, features)[0]


class RidgeMove:
    """One chain's move. All groups' error covariances change by the same amount."""

    def __init__(self, model: Model, packed: Packed, shift: EffectShift, random: np.random.Generator) -> None:
        self.packed = packed
        self.rows = packed.record
        self.shift = shift
        self.random = random
        self.k = k = self.rows.variables
        self.scaled = bool(model.error_prior and model.error_prior.spread)
        self.slopes = shift.mean_slopes()
        self.to_slopes, self.to_predictors = _maps(model, shift)
        self.triangle = triangle = k * (k + 1) // 2
        self.starts = (
            self.rows.spreads_at + 1 + np.r_[0, triangle + (triangle + k) * np.arange(self.rows.groups)]
        )
        self.starts = np.r_[self.starts, self.rows.logits_at - triangle * np.arange(self.rows.cells, 0, -1)]
        self.signs = np.repeat([-1, 1, -1], [1, self.rows.groups, self.rows.cells])[:, None, None]
        self.shares = np.bincount(model.cells) / len(model.cells)
        self.lower = np.tril_indices(k)

    def _matrices(self) -> tuple[Floats, float]:
        """Φ, each Ω and the other cells' Φ, and the log Jacobian of those and σ² in `values`."""
        k = self.k
        values = self.rows.values
        factors = np.zeros((len(self.starts), self.k, self.k))
        factors[:, *self.lower] = values[self.starts[:, None] + np.arange(self.triangle)]
        logs = factors[:, range(k), range(k)]
        factors[:, range(k), range(k)] = np.exp(logs)
        jacobian = 2 * values[self.rows.spreads_at] + (logs * np.arange(k + 1, 1, -1)).sum()
        return factors @ factors.transpose(0, 2, 1), float(jacobian)

    def _mean_true(self, matrices: Floats) -> Floats:
        """Φ, averaged over the rows."""
        return np.einsum("c,cij", self.shares, matrices[self.signs.ravel() < 0])

    def _stretch(self, group: int) -> Floats:
        return self.rows.values[self.starts[1 + group] + self.triangle :][: self.k]

    def _log_prior(self, error: Floats, group: int) -> float:
        df = self.rows.error_df
        stretch = self._stretch(group)
        scale = self.rows.error_scale[group] * np.exp(stretch + stretch[:, None])
        wishart = (df + self.k + 1) * np.linalg.slogdet(error)[1] + np.trace(np.linalg.solve(error, scale))
        return float(df * stretch.sum() - 0.5 * (wishart + ((stretch / self.rows.error_spread) ** 2).sum()))

    def _from_prior(self, total: Floats, group: int) -> Floats:
        """Draw ξ, and return an Ω that is below `total` if any of the tries is."""
        k = self.k
        rows = self.rows
        random = self.random
        bartlett = np.tril(random.standard_normal((_TRIES, k, k)), -1)
        bartlett[:, range(k), range(k)] = np.sqrt(
            random.chisquare(rows.error_df - np.arange(k), (_TRIES, k)) + 1e-100
        )
        stretches = random.standard_normal((_TRIES, k)) * rows.error_spread * self.scaled
        roots = (
            np.linalg.solve(bartlett, np.linalg.cholesky(rows.error_scale[group]).T)
            * np.exp(stretches)[:, None]
        )
        errors = roots.transpose(0, 2, 1) @ roots
        chosen = (np.linalg.eigvalsh(total - errors)[:, 0] > 0).argmax()
        self._stretch(group)[:] = stretches[chosen]
        return errors[chosen]

    def _shift(self, matrices: Floats, change: Floats) -> float:
        """Add `change` to each Ω, and move all else to match; return the log Jacobian."""
        rows = self.rows
        values = self.rows.values
        shift = self.shift
        true = self._mean_true(matrices)
        for at, matrix in zip(self.starts, matrices + self.signs * change, strict=True):
            values[at : at + self.triangle] = log_cholesky(matrix)
        if not self.to_slopes.any():
            return 0.0
        coefficients = values[rows.spreads_at - len(self.slopes) : rows.spreads_at]
        before = coefficients @ self.slopes
        step = np.linalg.solve(true - change, true @ before) - before
        variance = math.exp(2 * values[rows.spreads_at]) - before @ true @ step
        values[rows.spreads_at] = 0.5 * math.log(variance) if variance > 0 else math.nan
        means = values[rows.exposure.place[-1, rows.exposure.random :]].reshape(-1, self.k)
        coefficients += self.to_slopes @ step - self.to_predictors @ (means @ step)
        values[shift.intercepts] -= np.einsum("a,au", step, values[shift.sources])
        return float(np.linalg.slogdet(true)[1] - np.linalg.slogdet(true - change)[1])

    def _propose(self, far: bool) -> float:
        """Change `values`; return the log acceptance ratio but for the posterior's own part."""
        matrices, jacobian = self._matrices()
        group = int(self.random.integers(self.rows.groups))
        ratio = 0.0
        if far:
            ratio += self._log_prior(matrices[1 + group], group)
            error = self._from_prior(matrices[0] + matrices[1 + group], group)
            change = error - matrices[1 + group]
            ratio = ratio - self._log_prior(error, group)
        else:
            sds = np.sqrt(np.diag(self.rows.error_scale[group]) / self.rows.error_df)
            noise = self.random.standard_normal((self.k, self.k)) * np.outer(sds, sds)
            change = (noise + noise.T) * math.exp(self.random.uniform(-4, -1))
        return ratio + self._shift(matrices, change) + jacobian - self._matrices()[1]

    def step(self) -> None:
        """Propose from the prior, and then nearby, which serves when the data do know Ω."""
        values = self.rows.values
        density = log_density(self.packed)
        for far in (True, False, True):
            origin = values.copy()
            threshold = density - self.random.standard_exponential()
            try:
                ratio = self._propose(far)
            except np.linalg.LinAlgError:  # a matrix is no longer positive definite
                ratio = math.nan
            if math.isfinite(ratio) and (after := log_density(self.packed)) + ratio > threshold:
                density = after
            else:
                values[:] = origin
