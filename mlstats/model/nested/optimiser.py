"""The Python face of the compiled search."""

from functools import cache

import numpy as np

from mlstats.arrays import Flags, Floats, Ints
from mlstats.compiled.lanes import LANES
from mlstats.model.estimate import REPLICATE_TOLERANCE
from mlstats.model.nested.layout import FIRST_PARAMETER, LEVEL, SIZE, ZERO_VARIANCE, Layout, new_workspace
from mlstats.model.nested.search import Searches, Solutions, Tasks, search
from mlstats.model.nested.step import SMALLEST_RATIO

_MOST_STEPS = 300
# Starting variance ratios for alternate diagonal entries. Lanes make the extra starts free.
_STARTS = [(0.3, 0.3), (0.02, 0.02), (0, 0), (3, 3), (100, 100), (2, 0.001), (0.001, 2), (0.3, 0.01)]


@cache
def _packed_positions(size: int) -> Ints:
    row, column = np.indices((size, size))
    high, low = np.maximum(row, column), np.minimum(row, column)
    return high * (high + 1) // 2 + low


def unpack_block(packed: Floats, size: int) -> Floats:
    """Turn lower triangles by rows, on the last axis, into symmetric matrices."""
    return packed[..., _packed_positions(size)]


def block_slice(layout: Layout, block: int) -> slice:
    """The elements of theta that belong to a block."""
    first, size = layout.blocks[block, FIRST_PARAMETER], layout.blocks[block, SIZE]
    return slice(first, first + size * (size + 1) // 2)


def has_variance(eigenvalues: Floats) -> Flags:
    """Tell which eigenvalues of a block (ascending, on the last axis) are above zero."""
    return eigenvalues > ZERO_VARIANCE * np.maximum(eigenvalues[..., -1:], 1.0)


def on_boundary(layout: Layout, theta: Floats) -> Flags:
    """Tell, as (fits, blocks), where a variance is zero or a covariance matrix is singular."""
    flags = np.zeros((len(theta), len(layout.blocks)), dtype=bool)
    theta = np.where(np.isfinite(theta), theta, 0.0)
    for block, (level, size) in enumerate(layout.blocks[:, [LEVEL, SIZE]]):
        values = theta[:, block_slice(layout, block)]
        if level < 0:
            flags[:, block] = values[:, 0] <= 1e3 * SMALLEST_RATIO
        else:
            flags[:, block] = ~has_variance(np.linalg.eigvalsh(unpack_block(values, size)))[:, 0]
    return flags


def _spread_starts(layout: Layout) -> Floats:
    """Eight diagonal starts; and correlated ones if a level has few units, as second optima need."""
    entries, ratios, units = layout.entries, layout.level_parameter[0], np.diff(layout.level_unit)
    extra = 40 if len(entries) > 1 and units.min() < 16 and units.sum() < 2_000 else 0
    diagonal = ratios + np.flatnonzero(entries[ratios:, 0] == entries[ratios:, 1])
    starts = np.zeros((len(_STARTS) + extra, len(entries)))
    starts[:, :ratios] = 1.0
    starts[: len(_STARTS), diagonal] = np.array(_STARTS)[:, np.arange(len(diagonal)) % 2]
    if extra:
        generator = np.random.default_rng(0)
        for block in range(ratios, len(layout.blocks)):
            size = layout.blocks[block, SIZE]
            roots = generator.normal(size=(extra, size, 1)) * 10 ** generator.uniform(-1.5, 1, (extra, 1, 1))
            starts[-extra:, block_slice(layout, block)] = (roots * roots.mT)[:, np.tri(size, dtype=bool)]
    return starts


class Optimiser:
    """Fits one model to many responses or unit weights. Not safe to share between threads.

    `responses` are (fits, cells, width), `weights` (fits, units) and `starts` or `theta`
    (fits, parameters); any of them may have a single row, which every fit then shares.
    """

    def __init__(self, layout: Layout, reml: bool, keep_effects: bool = False) -> None:
        self.layout = layout
        self.reml = reml
        self.work = new_workspace(layout, keep_effects)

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
        starts = _spread_starts(self.layout)
        found = self._run(response, weights, starts, tolerance, _MOST_STEPS)
        merit = np.where(np.isfinite(found.deviance), found.deviance - 1e-4 * found.converged, np.inf)
        best = int(np.argmax(merit <= merit.min() + 1e-7))  # the first of any that tie
        return Solutions(*(values[best : best + 1] for values in found))  # type: ignore[arg-type]

    def _run(
        self, responses: Floats, weights: Floats, starts: Floats, tolerance: float, most_steps: int
    ) -> Solutions:
        layout = self.layout
        k, p = len(layout.entries), layout.width - 1 - layout.level_column[-1]
        fits = max(len(responses), len(weights), len(starts))
        shapes = [(len(layout.cell_group), layout.width), (len(layout.parent),), (k,)]
        inputs = [np.require(values, np.float64, ["C", "W"]) for values in (responses, weights, starts)]
        for values, shape in zip(inputs, shapes, strict=True):
            if values.shape not in ((1, *shape), (fits, *shape)):  # the kernel does not check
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
        state = Searches(
            fit=np.full(LANES, -1, dtype=np.int64),
            damping=np.zeros(LANES),
            predicted=np.zeros(LANES),
            trial=np.zeros((LANES, k)),
            point=np.zeros((LANES, 3 * k)),
            hessian=np.zeros((LANES, k * k)),
            counts=np.zeros((LANES, len(layout.group_parameter))),
            free=np.zeros(6 * k * k + 8 * k + 8),
        )
        tasks = Tasks(inputs[0], inputs[1], inputs[2], bool(self.reml), float(tolerance), most_steps)
        search(layout, self.work, tasks, state, out)
        return out
