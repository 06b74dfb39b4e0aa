"""The least deviance with one parameter held at a value.

The free coordinates are a triangular factor of each covariance block and the logs of the
level-1 variances. A block's axes are turned so that the held effects come first; holding a
variance, covariance, correlation or ICC is then a substitution, and needs no constraint.
"""

from typing import Any

import numpy as np
from scipy.optimize import minimize

from mlstats.arrays import Floats
from mlstats.model.design import RESIDUAL
from mlstats.model.layout import SIZE, UNITS
from mlstats.model.optimum import Optimum
from mlstats.model.parameters import Parameter
from mlstats.model.solver import Solver, block_slice, unpack_block

_STEP = 1e-3  # of the differences; coordinates are in about one standard error


class Restriction:
    """Minimises over everything but `parameter`, whose kind may also be "correlation"."""

    def __init__(self, optimum: Optimum, parameter: Parameter) -> None:
        self.optimum, self.parameter = optimum, parameter
        problem, found = optimum.problem, optimum.found
        self.layout, self.solver = problem.layout, Solver(problem.layout, optimum.reml)
        self.held_block, self.loadings = -1, np.zeros((0, 0))  # the held effects, on the turned axes
        self.failed = False  # whether any search ended on a slope
        self.axes: dict[int, Floats] = {}
        absolute = np.append(found.theta[0], 1.0) * found.scale[0]
        self.start, self.unit = np.log(np.abs(absolute) + 1e-300), np.ones(len(absolute))
        self.unit[-1] = np.sqrt(1 / found.freedom[0])
        self.diagonal = np.zeros(len(absolute), dtype=bool)
        ratios = self.layout.level_parameter[0]
        self.unit[:ratios] = np.sqrt(1 / self.layout.blocks[:ratios, UNITS])
        blocks = [(level.name, block.names) for level in problem.design.levels for block in level.blocks]
        maps = [matrix for own in problem.block_maps for matrix in own]
        for block, ((level, names), to_user) in enumerate(zip(blocks, maps, strict=True), ratios):
            held = parameter.effects or (("Intercept",) if parameter.kind == "icc" else ())
            own = level == parameter.level and set(held) <= set(names)
            self._turn(block, to_user[[names.index(effect) for effect in held if own]], absolute)

    def _turn(self, block: int, held_rows: Floats, absolute: Floats) -> None:
        size, where = self.layout.blocks[block, SIZE], block_slice(self.layout, block)
        axes, triangle = np.linalg.qr(np.column_stack([held_rows.T, np.eye(size)]))
        self.axes[block] = axes = axes * np.where(np.diag(triangle) < 0, -1, 1)
        if len(held_rows):
            self.held_block, self.loadings = block, held_rows @ axes
        found, lower = self.optimum.found, np.tri(size, dtype=bool)
        information = unpack_block(found.trace[0, where], size) * (1 + np.eye(size)) / 2 / found.scale[0]
        units = 1 / np.sqrt(np.diag(axes.T @ information @ axes))
        covariance = axes.T @ unpack_block(absolute[where], size) @ axes
        self.start[where] = np.linalg.cholesky(covariance + 1e-6 * np.diag(units**2))[lower]
        self.unit[where], self.diagonal[where] = (
            np.repeat(units, np.arange(1, size + 1)),
            np.eye(size, dtype=bool)[lower],
        )

    def _covariances(self, points: Floats) -> Floats:
        """From coordinates to internal covariances and level-1 variances, the scale last."""
        absolute = np.exp(points.clip(-200, 200))
        absolute[:, -1] = absolute[:, -1] if self.layout.profiled else 1.0
        for block, axes in self.axes.items():
            where, lower = block_slice(self.layout, block), np.tri(len(axes), dtype=bool)
            factor = axes @ (unpack_block(points[:, where], len(axes)) * lower)
            absolute[:, where] = (factor @ factor.mT)[:, lower]
        return absolute

    def _hold(self, points: Floats, value: float) -> Floats:
        """Overwrite the coordinate that the held parameter determines."""
        parameters, kind, points = self.optimum.problem.parameters, self.parameter.kind, points.copy()
        if kind == "fixed":
            return points
        if self.parameter.level == RESIDUAL:
            row = parameters.variance_map[parameters.all.index(self.parameter) - len(parameters.origin)]
            points[:, row.argmax()] = np.log(value / row.max())
            return points
        first, own = block_slice(self.layout, self.held_block).start, self.loadings[0, 0]
        if kind == "icc":
            points[:, first] = 0.0
            others = self._covariances(points) @ (parameters.icc_total @ parameters.variance_map)
            points[:, first] = np.sqrt(value / (1 - value) * others.clip(0)) / own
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
        problem, absolute = self.optimum.problem, self._covariances(self._hold(points, value))
        scale = absolute[:, -1]
        found = self.solver.evaluate(problem.response, problem.weights, absolute[:, :-1] / scale[:, None])
        squares = found.squares
        if self.parameter.kind == "fixed":
            index = problem.parameters.all.index(self.parameter)
            row = problem.parameters.fixed_map[index]
            gap = problem.parameters.origin[index] + found.coefficients @ row - value
            squares = squares + gap**2 / (found.inverse @ row @ row)
        with np.errstate(all="ignore"):
            change = (
                found.freedom * np.log(scale / found.scale) + squares / scale - found.squares / found.scale
            )
        return np.nan_to_num(
            found.deviance + change - self.optimum.found.deviance[0], nan=1e9, posinf=1e9, neginf=1e9
        )

    def first_point(self) -> Floats:
        """The coordinates of the optimum."""
        point = self.start.copy()
        if self.parameter.kind == "correlation":
            first, (along, across) = block_slice(self.layout, self.held_block).start, self.loadings[1, :2]
            point[first + 2] = np.hypot(along * point[first] / across + point[first + 1], point[first + 2])
        return point

    def minimise(self, value: float, point: Floats) -> tuple[float, Floats]:
        """The rise in deviance at `value`, and the coordinates that reach it, starting at `point`."""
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
