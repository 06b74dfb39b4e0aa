"""The least deviance with one parameter held at a value.

The free coordinates are a triangular factor of each covariance block and the parameters of
level 1, on scales without bounds. A block's axes are turned so that the held effects come first; holding a
variance, covariance, correlation or ICC is then a substitution, and needs no constraint.
"""

from itertools import accumulate
from typing import Any

import numpy as np
from scipy.optimize import minimize

from mlstats.arrays import Floats
from mlstats.model.design import RESIDUAL
from mlstats.model.estimate import Estimate, positive_qr
from mlstats.model.parameters import Parameter

_STEP = 1e-3  # of the differences; coordinates are in about one standard error
_HELD_BY_SURFACE = ("fixed", "dispersion")


class _LevelOne:
    """Level 1's parameters from coordinates that are zero at the estimates.

    A variance moves by its log; phi, and a covariance's correlation, by their inverse hyperbolic tangent.
    """

    def __init__(self, estimate: Estimate) -> None:
        positions = [i for i, own in enumerate(estimate.parameters.all) if own.level == RESIDUAL]
        self.all = [estimate.parameters.all[i] for i in positions]
        self._variance = np.array([own.kind == "variance" for own in self.all], dtype=bool)
        self._bounded = np.array(
            [own.kind in ("covariance", "autocorrelation") for own in self.all], dtype=bool
        )
        effects = [own.effects for own in self.all]
        self._pairs = {
            i: [effects.index((name,)) for name in own] for i, own in enumerate(effects) if len(own) == 2
        }
        self._centre = estimate.values[positions]
        for i, pair in self._pairs.items():
            self._centre[i] /= np.sqrt(self._centre[pair].prod())
        self._centre[self._variance] = np.log(self._centre[self._variance])
        self._centre[self._bounded] = np.arctanh(self._centre[self._bounded].clip(-1 + 1e-15, 1 - 1e-15))

    def values(self, points: Floats) -> Floats:
        """The (points, parameters) values."""
        values = self._centre + points[:, : len(self.all)]
        values[:, self._variance] = np.exp(values[:, self._variance].clip(-600, 600))
        values[:, self._bounded] = np.tanh(values[:, self._bounded])
        for i, pair in self._pairs.items():
            values[:, i] *= np.sqrt(values[:, pair].prod(axis=1))
        return np.asarray(values)

    def hold(self, points: Floats, parameter: Parameter, value: float) -> None:
        """Overwrite the coordinate of one parameter, which may be a correlation."""
        name = (
            "cov" + parameter.term.removeprefix("cor") if parameter.kind == "correlation" else parameter.term
        )
        position = [own.term for own in self.all].index(name)
        held = np.full(len(points), value)
        if parameter.kind == "covariance":
            held /= np.sqrt(self.values(points)[:, self._pairs[position]].prod(axis=1))
        if self._variance[position]:
            held = np.log(held)
        elif self._bounded[position]:
            held = np.arctanh(held)
        points[:, position] = held - self._centre[position]


class Restriction:
    """Minimises over everything but `parameter`, whose kind may also be "correlation"."""

    def __init__(self, estimate: Estimate, parameter: Parameter) -> None:
        self.parameter = parameter
        self.parameters = estimate.parameters
        self.surface = estimate.surface()
        self.failed = False  # whether any search ended on a slope
        self.level_one = _LevelOne(estimate)

        # The coordinates are those of level 1, then the factors.
        sizes = [len(block.effects) for block in self.surface.blocks]
        self.firsts = list(accumulate([len(self.level_one.all), *(size * (size + 1) // 2 for size in sizes)]))
        self.start, self.diagonal = np.zeros(self.firsts[-1]), np.zeros(self.firsts[-1], dtype=bool)
        self.unit = np.ones(self.firsts[-1])
        self.unit[: self.firsts[0]] = self.surface.level_one_steps
        self.first_held, self.loadings = -1, np.zeros((0, 0))  # the held effects, on the turned axes
        self.axes = [self._turn(number) for number in range(len(sizes))]

    def _turn(self, number: int) -> Floats:
        block = self.surface.blocks[number]
        where = slice(*self.firsts[number : number + 2])
        held = self.parameter.effects or (("Intercept",) if self.parameter.kind == "icc" else ())
        own = block.level == self.parameter.level and set(held) <= set(block.effects)
        held_rows = block.basis[[block.effects.index(effect) for effect in held if own]]
        size = len(block.effects)
        axes = positive_qr(np.column_stack([held_rows.T, np.eye(size)]))
        if len(held_rows):
            self.first_held = where.start
            self.loadings = held_rows @ axes

        lower = np.tri(size, dtype=bool)
        units = 1 / np.sqrt(np.diag(axes.T @ block.information @ axes))
        self.start[where] = np.linalg.cholesky(axes.T @ block.covariance @ axes + 1e-6 * np.diag(units**2))[
            lower
        ]
        self.unit[where] = np.repeat(units, np.arange(1, size + 1))
        self.diagonal[where] = np.eye(size, dtype=bool)[lower]
        return axes

    def _variances(self, points: Floats) -> tuple[list[Floats], Floats]:
        """From coordinates to the blocks' covariance matrices and the parameters of level 1."""
        covariances: list[Floats] = []
        for number, axes in enumerate(self.axes):
            triangle = np.zeros((len(points), *axes.shape))
            triangle[:, np.tri(len(axes), dtype=bool)] = points[:, slice(*self.firsts[number : number + 2])]
            factor = axes @ triangle
            covariances.append(factor @ factor.mT)
        return covariances, self.level_one.values(points)

    def _total_variance(self, points: Floats) -> Floats:
        """The denominator of the ICCs."""
        covariances, level_one = self._variances(points)
        counted = self.parameters.icc_total
        (intercept,) = self.parameter.effects or ("Intercept",)
        if counted.ndim == 2:  # each response has its own
            counted = counted[self.parameters.all.index(self.parameter) - len(self.parameters.all)]
        level_one = self.parameters.averaged(level_one)
        total = level_one @ counted[len(counted) - level_one.shape[1] :] + self.parameters.latent_variance
        for block, matrices in zip(self.surface.blocks, covariances, strict=True):
            if intercept in block.effects:
                row = block.basis[block.effects.index(intercept)]
                total += matrices @ row @ row
        return np.asarray(total)

    def _hold(self, points: Floats, value: float) -> Floats:
        """Overwrite the coordinate that the held parameter determines."""
        kind = self.parameter.kind
        points = points.copy()
        if kind in _HELD_BY_SURFACE:
            return points
        if self.parameter.level == RESIDUAL:
            self.level_one.hold(points, self.parameter, value)
            return points
        first = self.first_held
        own = self.loadings[0, 0]
        if kind == "icc":
            points[:, first] = 0.0
            points[:, first] = np.sqrt(value / (1 - value) * self._total_variance(points).clip(0)) / own
        elif kind == "variance":
            points[:, first] = np.sqrt(value) / own
        elif kind == "covariance" and abs(self.loadings[1, 0]) > 30 * self.loadings[1, 1]:
            # A slope variable far from zero makes the two effects nearly one: solve for their size.
            half = self.loadings[1, 1] * points[:, first + 1] / (2 * self.loadings[1, 0])
            with np.errstate(invalid="ignore"):
                points[:, first] = np.sqrt(half**2 + value / (own * self.loadings[1, 0])) - half
        else:
            points[:, first] = lead = np.abs(points[:, first]) + 1e-9 * self.unit[first]
            along, across = self.loadings[1, :2]
            if kind == "covariance":
                shared = value / (own * lead)
            else:  # the third coordinate becomes the second effect's SD
                sd = np.abs(points[:, first + 2]) * across
                shared = value * sd
                points[:, first + 2] = np.sqrt(1 - value**2) * sd / across
            points[:, first + 1] = (shared - along * lead) / across
        return points

    def _deviances(self, points: Floats, value: float) -> Floats:
        held = (
            (self.parameters.all.index(self.parameter), value)
            if self.parameter.kind in _HELD_BY_SURFACE
            else None
        )
        with np.errstate(all="ignore"):
            rise = self.surface.rise(*self._variances(self._hold(points, value)), held)
        return np.nan_to_num(rise, nan=1e9, posinf=1e9, neginf=1e9)

    def first_point(self) -> Floats:
        """The coordinates of the optimum."""
        point = self.start.copy()
        if self.parameter.kind == "correlation" and self.parameter.level != RESIDUAL:
            first = self.first_held
            along, across = self.loadings[1, :2]
            point[first + 2] = np.hypot(along * point[first] / across + point[first + 1], point[first + 2])
        return point

    def minimise(self, value: float, point: Floats) -> tuple[float, Floats]:
        """The rise in deviance at `value`, and the coordinates that reach it, starting at `point`."""
        if not len(point):  # a discrete response with no random term
            return float(self._deviances(point[None], value)[0]), point
        moves = _STEP * np.vstack([np.zeros(len(point)), np.eye(len(point)), -np.eye(len(point))])

        def objective(x: Floats) -> tuple[float, Floats]:
            values = self._deviances((x + moves) * self.unit, value)
            return values[0], (values[1 : len(x) + 1] - values[len(x) + 1 :]) / (2 * _STEP)

        x = point / self.unit
        x = np.where(self.diagonal & (np.abs(x) < 0.3), 0.3, x)  # a zero diagonal is stationary
        options: Any = {"gtol": 2e-4, "ftol": 1e-11, "maxiter": 500}
        best = minimize(objective, x, jac=True, method="L-BFGS-B", options=options)
        self.failed |= bool(np.abs(best.jac).max() > 0.5 and best.fun < 1e8)
        return float(best.fun), best.x * self.unit
