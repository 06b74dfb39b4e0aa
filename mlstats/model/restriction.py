"""The least deviance with one parameter held at a value.

The free coordinates are a triangular factor of each covariance block and the logs of the
level-1 variances. A block's axes are turned so that the held effects come first; holding a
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


class Restriction:
    """Minimises over everything but `parameter`, whose kind may also be "correlation"."""

    def __init__(self, estimate: Estimate, parameter: Parameter) -> None:
        self.parameter, self.parameters, self.surface = parameter, estimate.parameters, estimate.surface()
        self.failed = False  # whether any search ended on a slope
        self.level_one = [own for own in self.parameters.all if own.level == RESIDUAL]
        self.fitted = estimate.values[[self.parameters.all.index(own) for own in self.level_one]]

        # The coordinates are the logs of the level-1 variances over their estimates, then the factors.
        sizes = [len(block.effects) for block in self.surface.blocks]
        self.firsts = list(accumulate([len(self.level_one), *(size * (size + 1) // 2 for size in sizes)]))
        self.start, self.diagonal = np.zeros(self.firsts[-1]), np.zeros(self.firsts[-1], dtype=bool)
        self.unit = np.ones(self.firsts[-1])
        self.unit[: self.firsts[0]] = self.surface.level_one_steps
        self.first_held, self.loadings = -1, np.zeros((0, 0))  # the held effects, on the turned axes
        self.axes = [self._turn(number) for number in range(len(sizes))]

    def _turn(self, number: int) -> Floats:
        block, where = self.surface.blocks[number], slice(*self.firsts[number : number + 2])
        held = self.parameter.effects or (("Intercept",) if self.parameter.kind == "icc" else ())
        own = block.level == self.parameter.level and set(held) <= set(block.effects)
        held_rows, size = (
            block.basis[[block.effects.index(effect) for effect in held if own]],
            len(block.effects),
        )
        axes = positive_qr(np.column_stack([held_rows.T, np.eye(size)]))
        if len(held_rows):
            self.first_held, self.loadings = where.start, held_rows @ axes

        lower, units = np.tri(size, dtype=bool), 1 / np.sqrt(np.diag(axes.T @ block.information @ axes))
        self.start[where] = np.linalg.cholesky(axes.T @ block.covariance @ axes + 1e-6 * np.diag(units**2))[
            lower
        ]
        self.unit[where] = np.repeat(units, np.arange(1, size + 1))
        self.diagonal[where] = np.eye(size, dtype=bool)[lower]
        return axes

    def _variances(self, points: Floats) -> tuple[list[Floats], Floats]:
        """From coordinates to the blocks' covariance matrices and the level-1 variances."""
        covariances: list[Floats] = []
        for number, axes in enumerate(self.axes):
            triangle = np.zeros((len(points), *axes.shape))
            triangle[:, np.tri(len(axes), dtype=bool)] = points[:, slice(*self.firsts[number : number + 2])]
            factor = axes @ triangle
            covariances.append(factor @ factor.mT)
        return covariances, self.fitted * np.exp(points[:, : self.firsts[0]].clip(-200, 200))

    def _total_variance(self, points: Floats) -> Floats:
        """The denominator of the ICCs."""
        covariances, level_one = self._variances(points)
        shares = self.parameters.icc_total[len(self.parameters.icc_total) - len(self.level_one) :]
        total = level_one @ shares + self.parameters.latent_variance
        for block, matrices in zip(self.surface.blocks, covariances, strict=True):
            if "Intercept" in block.effects:
                row = block.basis[block.effects.index("Intercept")]
                total += matrices @ row @ row
        return np.asarray(total)

    def _hold(self, points: Floats, value: float) -> Floats:
        """Overwrite the coordinate that the held parameter determines."""
        kind, points = self.parameter.kind, points.copy()
        if kind in _HELD_BY_SURFACE:
            return points
        if self.parameter.level == RESIDUAL:
            position = self.level_one.index(self.parameter)
            points[:, position] = np.log(value / self.fitted[position])
            return points
        first, own = self.first_held, self.loadings[0, 0]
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
                shared, points[:, first + 2] = value * sd, np.sqrt(1 - value**2) * sd / across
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
        if self.parameter.kind == "correlation":
            first, (along, across) = self.first_held, self.loadings[1, :2]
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
