"""The deviance with the variances held, for profiles."""

from collections.abc import Sequence

import numpy as np

from mlstats.arrays import Floats
from mlstats.model.estimate import Block, Surface
from mlstats.model.generalised.optimum import Optimum
from mlstats.model.generalised.search import Guide, Search, minimise

_NEAR = 0.02  # in standard errors; so near a point, the gradient there gives the deviance
_TOLERANCE = 1e-9


def _cholesky(matrix: Floats) -> Floats:
    """A lower-triangular root that allows a singular matrix."""
    values, vectors = np.linalg.eigh(matrix)
    triangle = np.linalg.qr((vectors * np.sqrt(values.clip(0))).T).R.T
    return triangle * np.where(triangle.diagonal() < 0, -1.0, 1.0)


class GeneralisedSurface(Surface):
    """The coefficients and the dispersion are searched for at each point, from those of the last."""

    level_one_steps = np.zeros(0)
    scale = 1.0

    def __init__(self, optimum: Optimum) -> None:
        self._likelihood = optimum.likelihood
        self._problem = problem = optimum.likelihood.problem
        self._best = self._last = optimum.search
        self._covariance = optimum.search.guide.inverse
        self._errors = np.sqrt(self._covariance.diagonal()[problem.n_linear :]).clip(max=1.0)
        self.blocks = []
        for own in problem.layout.blocks:
            lower = np.tri(len(own.effects), dtype=bool)
            root = np.zeros(lower.shape)
            root[lower] = self._best.point[problem.n_linear :][own.parameters]
            information = np.diag(self._errors[own.parameters][np.eye(len(lower), dtype=bool)[lower]] ** -2)
            name = problem.design.levels[own.level].name
            self.blocks.append(Block(name, own.effects, own.to_user, root @ root.T, information))

    def _search(self, roots: Floats, held: tuple[int, float] | None, near: Search) -> Search | None:
        problem = self._problem
        linear = problem.n_linear
        fixed = np.eye(len(near.point))[linear:]
        values = roots
        if held and held[0] < problem.n_fixed:
            fixed = np.vstack([fixed, problem.to_user[held[0]] @ np.eye(problem.n_fixed, len(near.point))])
            values = np.append(roots, held[1])
        elif held:
            fixed = np.vstack([fixed, np.eye(len(near.point))[problem.n_fixed]])
            values = np.append(roots, problem.family.dispersion_predictor(held[1]))

        # On a quadratic surface, this start would be the answer.
        pulled = self._covariance @ fixed.T
        gain = np.linalg.solve(fixed @ pulled, pulled.T).T
        start = near.point + gain @ (values - fixed @ near.point)
        guide = Guide(self._covariance - gain @ pulled.T, near.guide.effects)
        return minimise(self._likelihood, start, near.effects, guide, _TOLERANCE)

    def rise(
        self, covariances: Sequence[Floats], level_one: Floats, held: tuple[int, float] | None
    ) -> Floats:
        rises = np.full(len(level_one), np.nan)
        here = None
        for i in range(len(rises)):
            matrices = [own[i] for own in covariances]
            if not all(np.isfinite(own).all() for own in matrices):
                continue
            roots = np.concatenate([[], *(_cholesky(own)[np.tri(len(own), dtype=bool)] for own in matrices)])
            if (
                here is None
                or (np.abs(roots - here.point[self._problem.n_linear :]) > _NEAR * self._errors).any()
            ):
                here = self._search(roots, held, self._last) or self._search(roots, held, self._best)
                if here is None:
                    continue
                self._last = here
            linear = self._problem.n_linear
            value = here.found.value + here.found.gradient[linear:] @ (roots - here.point[linear:])
            rises[i] = 2 * (value - self._best.found.value)
        return rises
