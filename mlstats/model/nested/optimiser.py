"""The Python face of the compiled search."""

import math
from functools import lru_cache

import numpy as np

from mlstats.arrays import Floats
from mlstats.compiled.lanes import LANES
from mlstats.model.estimate import REPLICATE_TOLERANCE
from mlstats.model.nested.layout import LEVEL, SIZE, Layout, new_workspace
from mlstats.model.nested.passes import level_routines
from mlstats.model.nested.search import Searches, Solutions, Tasks, search

_MOST_STEPS = 300
# Starting variance ratios for alternate diagonal entries. Lanes make the extra starts free.
_STARTS = [(0.3, 0.3), (0.02, 0.02), (0, 0), (3, 3), (100, 100), (2, 0.001), (0.001, 2), (0.3, 0.01)]
_CORRELATED_STARTS = 40


@lru_cache(maxsize=64)
def _starts_for(ratios: int, sizes: tuple[int, ...], correlated: int) -> Floats:
    """Eight diagonal starts, then some correlated ones, for level-1 ratios and blocks of these sizes."""
    generator = np.random.default_rng(0) if correlated else None
    parts = [np.ones((len(_STARTS) + correlated, ratios))]
    effect = 0
    for size in sizes:
        variances = np.array(_STARTS)[:, np.arange(effect, effect + size) % 2]
        matrices = variances[:, :, None] * np.eye(size)
        if generator:
            roots = generator.normal(size=(correlated, size, 1))
            roots *= 10 ** generator.uniform(-1.5, 1, (correlated, 1, 1))
            matrices = np.concatenate([matrices, roots * roots.mT])
        parts.append(matrices[:, np.tri(size, dtype=bool)])
        effect += size
    return np.hstack(parts)


def _spread_starts(layout: Layout) -> Floats:
    """Starts for a single fit. A second optimum needs a level of few units, and then there are more."""
    edges = layout.level_unit.tolist()
    fewest = edges[-1] - edges[-2]
    doubtful = len(layout.entries) > 1 and fewest < 16 and edges[-1] < 2_000
    sizes = tuple(block[SIZE] for block in layout.blocks.tolist() if block[LEVEL] >= 0)
    return _starts_for(len(layout.blocks) - len(sizes), sizes, _CORRELATED_STARTS * doubtful)


class Optimiser:
    """Fits one model to many responses or unit weights. It serves one thread, and is never pickled.

    `responses` are (fits, cells, width), `weights` (fits, units) and `starts` or `theta`
    (fits, parameters); any of them may have a single row, which every fit then shares.
    """

    def __init__(self, layout: Layout, reml: bool, keep_effects: bool = False) -> None:
        self.layout = layout
        self.reml = reml
        self.work = new_workspace(layout, keep_effects)
        self._routines = level_routines(layout, self.work)
        k = len(layout.entries)
        self._shapes = [(len(layout.cell_group), layout.width), (len(layout.parent),), (k,)]
        self._state = Searches(
            fit=np.zeros(LANES, dtype=np.int64),
            damping=np.zeros(LANES),
            predicted=np.zeros(LANES),
            trial=np.zeros((LANES, k)),
            point=np.zeros((LANES, 3 * k)),
            hessian=np.zeros((LANES, k * k)),
            counts=np.zeros((LANES, len(layout.group_parameter))),
            free=np.zeros(6 * k * k + 8 * k + 8),
        )

    def evaluate(self, responses: Floats, weights: Floats, theta: Floats) -> Solutions:
        """Compute the deviance and its derivatives at `theta`, without searching."""
        return self._run(responses, weights, theta, 0.0, 0)

    def solve(
        self, responses: Floats, weights: Floats, starts: Floats, tolerance: float = REPLICATE_TOLERANCE
    ) -> Solutions:
        """Search from `starts`; a search that fails is tried again as by `solve_afresh`."""
        found = self._run(responses, weights, starts, tolerance, _MOST_STEPS)
        for fit in np.flatnonzero(found.converged == 0):
            again = self.solve_afresh(
                responses[None, fit % len(responses)], weights[None, fit % len(weights)], tolerance
            )
            for values, better in zip(found, again, strict=True):
                values[fit] = better[0]
        return found

    def solve_afresh(self, response: Floats, weights: Floats, tolerance: float) -> Solutions:
        """Make one fit from several starts, and keep the best."""
        found = self._run(response, weights, _spread_starts(self.layout), tolerance, _MOST_STEPS, rivals=True)
        merits = [
            deviance - 1e-4 * converged if math.isfinite(deviance) else math.inf
            for deviance, converged in zip(found.deviance.tolist(), found.converged.tolist(), strict=True)
        ]
        good_enough = min(merits) + 1e-7
        best = [merit <= good_enough for merit in merits].index(True)  # the first of any that tie
        return Solutions._make([values[best : best + 1] for values in found])

    def _run(
        self,
        responses: Floats,
        weights: Floats,
        starts: Floats,
        tolerance: float,
        most_steps: int,
        rivals: bool = False,
    ) -> Solutions:
        k = len(self.layout.entries)
        p = math.isqrt(len(self.work.inverse))
        fits = max(len(responses), len(weights), len(starts))
        inputs = [np.ascontiguousarray(values, np.float64) for values in (responses, weights, starts)]
        for values, shape in zip(inputs, self._shapes, strict=True):
            if values.shape[1:] != shape or len(values) not in (1, fits):  # the kernel does not check
                raise ValueError(f"expected shape {(fits, *shape)}, got {values.shape}")
        out = Solutions(
            theta=np.zeros((fits, k)),
            coefficients=np.zeros((fits, p)),
            inverse=np.zeros((fits, p, p)),
            trace=np.zeros((fits, k)),
            quadratic=np.zeros((fits, k)),
            information=np.zeros((fits, k, k)),
            deviance=np.zeros(fits),
            scale=np.zeros(fits),
            squares=np.zeros(fits),
            residual_df=np.zeros(fits),
            rank=np.zeros(fits, dtype=np.int64),
            evaluations=np.zeros(fits, dtype=np.int64),
            converged=np.zeros(fits, dtype=np.int64),
        )
        tasks = Tasks(inputs[0], inputs[1], inputs[2], self.reml, tolerance, most_steps, rivals)
        search(self.layout, self.work, self._routines, tasks, self._state, out)
        return out
