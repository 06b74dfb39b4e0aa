"""A joint move of the parameters with the true values and categories integrated out.

Drawn given the true values, a weakly identified parameter barely moves, since those pin it down far
more closely than the data do. Without them its posterior is close to normal, so a short Hamiltonian
trajectory, scaled by the Hessian measured in the burn-in, gives a nearly independent draw.
"""

import math

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.bayes.density import log_density
from mlstats.bayes.following import Following
from mlstats.compiled.records import Packed

_ACCEPTANCE = 0.88
_MOST_STEPS = 24
_QUARTER = math.pi / 2  # the turn after which a normal target has forgotten its start
_BEYOND = 2.1  # a turn that takes several steps anyway overshoots, which offsets the slower Gibbs steps


class CollapsedMove:
    """One chain's move. It is tuned only in the burn-in."""

    def __init__(self, packed: Packed, free: Ints, following: Following, random: np.random.Generator) -> None:
        self.words, self.free, self.following, self.random = packed.words, free, following, random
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
        self.following.learn()
        self.axes[np.arange(len(self.free)), self.free] = 1.0
        self.axes[: len(self.following.fixed), : self.free[0]] = self.following.fixed
        self.hessians = []

    def _current(self, directions: Floats) -> Floats:
        if len(self.following.intercepts):
            directions = directions.copy()
            directions[:, self.following.intercepts] += self.following.varying(
                directions[:, self.coefficients]
            )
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
