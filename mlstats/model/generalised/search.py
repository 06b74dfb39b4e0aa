"""The search for an optimum, and the curvature there."""

from typing import NamedTuple

import numpy as np

from mlstats.arrays import Flags, Floats
from mlstats.model.generalised.laplace import Evaluation, Likelihood

TOLERANCE = 1e-11  # in deviance
_MOST_STEPS = 200
_MOST_QUADRATURE_STEPS = 80  # they cost more, and start nearer
_MOST_HALVINGS = 16
_LONGEST_STEP = 1.5
_FAR = 3.0  # in deviance; until it is nearer, a search renews the information at each step
_MOST_RENEWALS = 8
_DIFFERENCE = 3e-5  # in standard errors
_FLAT = 1e-3  # a curvature below this share of the one expected, or of 1, is none
_NEAR_ZERO = 0.03
_LIFTED = 0.2


class Guide(NamedTuple):
    """What a search knows of the surface before it starts."""

    inverse: Floats  # of the Hessian
    effects: Floats  # (coordinates, effects) the derivatives of the mode


class Search(NamedTuple):
    """Where a search ended."""

    found: Evaluation
    guide: Guide
    converged: bool
    steps: int

    @property
    def point(self) -> Floats:
        return self.found.mode.point

    @property
    def effects(self) -> Floats:
        return self.found.mode.effects + self.found.mode.step


def positive_inverse(matrix: Floats, free: Floats | None = None) -> Floats:
    """The inverse within the span of `free`'s columns, with every eigenvalue made positive."""
    values, vectors = np.linalg.eigh(matrix if free is None else free.T @ matrix @ free)
    if free is not None:
        vectors = free @ vectors
    return vectors / np.maximum(np.abs(values), _FLAT) @ vectors.T


def lifted(point: Floats, vanishing: Flags) -> Floats:
    """Move a start off the boundary, where the gradient is zero whether or not it is an optimum."""
    return np.where(vanishing & (np.abs(point) < _NEAR_ZERO), _LIFTED, point)


def _new_guide(likelihood: Likelihood, found: Evaluation, free: Floats | None) -> Guide:
    slopes = likelihood.slopes(found)
    return Guide(positive_inverse(slopes.information, free), slopes.effects)


def _step(likelihood: Likelihood, here: Evaluation, step: Floats, moves: Floats) -> Evaluation | None:
    """Take as much of a step as lowers the value enough; the shorter it is, the closer the mode is found."""
    mode = here.mode
    length = float(np.abs(step).max())
    share = min(1.0, _LONGEST_STEP / length)
    noise = 1e-13 * (abs(here.value) + 100) + 10 * float(mode.pull @ mode.step)
    slope = float(here.gradient @ step)
    for _ in range(_MOST_HALVINGS):
        effects = mode.effects + mode.step + share * step @ moves
        accuracy = min(max(0.01 * share * length, 1e-9), 1e-2)
        there = likelihood.evaluate(mode.point + share * step, effects, accuracy)
        if there is not None and there.value <= here.value + 1e-4 * share * slope + noise:
            return there
        share *= 0.4
    return None


def minimise(
    likelihood: Likelihood,
    point: Floats,
    effects: Floats,
    guide: Guide | None = None,
    tolerance: float = TOLERANCE,
    free: Floats | None = None,
) -> Search | None:
    """BFGS, from the average information if there is no guide; None if the start is impossible.

    The point moves only along the columns of `free`, to which a guide's inverse must be confined.
    """
    with np.errstate(all="ignore"):
        here = likelihood.evaluate(point, effects, 1e-2)
        if here is None:
            return None
        renewals = 0 if guide else _MOST_RENEWALS
        inverse, moves = guide or _new_guide(likelihood, here, free)
        most = _MOST_QUADRATURE_STEPS if likelihood.rule else _MOST_STEPS
        for count in range(most):
            step = -inverse @ here.gradient
            gain = -float(here.gradient @ step)  # the fall in deviance that the step promises
            if gain < tolerance and np.abs(here.mode.step).max(initial=0.0) < 1e-5:
                return Search(here, Guide(inverse, moves), True, count)
            if gain < tolerance or (there := _step(likelihood, here, step, moves)) is None:
                # The mode may have been too rough, or the inverse misleading.
                exact = np.abs(here.mode.step).max(initial=0.0) < 1e-9
                again = None if exact else likelihood.evaluate(here.mode.point, here.mode.effects, 1e-9)
                if again is None:
                    return Search(here, Guide(inverse, moves), gain < 1e-6, count)
                here = again
                continue
            if gain > _FAR and renewals:
                inverse, moves = _new_guide(likelihood, there, free)
                renewals -= 1
            else:
                inverse = _updated(
                    inverse, there.mode.point - here.mode.point, there.gradient - here.gradient
                )
            here = there
    return Search(here, Guide(inverse, moves), False, most)


def _updated(inverse: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update. Where the surface bends the wrong way, the next step is made longer instead."""
    product = float(step @ change)
    if not product > 0:
        return 2 * inverse
    pulled = inverse @ change
    half = step[:, None] * ((0.5 + 0.5 * float(change @ pulled) / product) * step - pulled) / product
    return inverse + half + half.T


class Curvature(NamedTuple):
    """The Hessian, by its axes; each is about one standard error long, or 1 if that is less."""

    axes: Floats  # (coordinates, axes)
    values: Floats  # the second derivative along each
    effects: Floats  # the derivatives of the mode

    @property
    def flat(self) -> Flags:
        """The axes along which the data say nothing."""
        return self.values < _FLAT

    @property
    def inverse(self) -> Floats:
        """The covariance of the coordinates, with the flat axes held."""
        return self.axes / np.where(self.flat, np.inf, self.values) @ self.axes.T

    @property
    def guide(self) -> Guide:
        return Guide(self.axes / np.maximum(np.abs(self.values), _FLAT) @ self.axes.T, self.effects)

    @property
    def downhill(self) -> Floats | None:
        """The way off a saddle."""
        return self.axes[:, 0] if len(self.values) and self.values[0] < -10 * _FLAT else None

    def undetermined(self, jacobian: Floats) -> Flags:
        """The functions, given by their derivatives, that change along a flat axis."""
        squares = (jacobian @ self.axes) ** 2
        return squares[:, self.flat].sum(axis=1) > 1e-3 * squares.sum(axis=1)


def rough_curvature(information: Floats, effects: Floats) -> Curvature:
    """The curvature that an information matrix stands for."""
    values, vectors = np.linalg.eigh(information)
    scales = np.maximum(np.abs(values), 1.0)
    return Curvature(vectors / np.sqrt(scales), values / scales, effects)


def measure_curvature(likelihood: Likelihood, found: Evaluation) -> Curvature:
    """Differences of the exact gradient. The mode's own derivatives spare a search for each."""
    mode = found.mode
    with np.errstate(all="ignore"):
        axes, _, moves = rough_curvature(*likelihood.slopes(found))
        changes = np.zeros_like(axes)
        for axis, change in zip(axes.T, changes, strict=True):
            for size in (_DIFFERENCE, -_DIFFERENCE):  # back, if that would cross a threshold
                there = likelihood.evaluate(
                    mode.point + size * axis, mode.effects + size * axis @ moves, np.inf
                )
                if there is not None:
                    change[:] = (there.gradient - found.gradient) @ axes / size
                    break
    values, vectors = np.linalg.eigh((changes + changes.T) / 2)
    return Curvature(axes @ vectors, values, moves)
