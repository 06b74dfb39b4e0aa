"""Percentiles: the first score whose cumulative share of the weight reaches p."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.special import stdtrit

from mlstats.arrays import Floats
from mlstats.survey.cells import Block, Cells
from mlstats.survey.kernels import find_crossings
from mlstats.survey.sample import Sample
from mlstats.survey.statistics import Statistic
from mlstats.survey.weights import Replicated

_ROUNDING = 1 - 1e-12  # a share that reaches p exactly must not miss it by rounding


class Percentiles:
    """Sorts each plausible value once, for every table and replicate."""

    def __init__(self, sample: Sample, outcome: Floats, wanted: Mapping[int, Statistic]) -> None:
        self.sample, self.outcome = sample, np.ascontiguousarray(outcome)
        self.outputs = sorted(wanted, key=lambda output: wanted[output].numbers)
        self.shares = np.array([wanted[output].numbers[0] for output in self.outputs])
        self.orders = np.argsort(self.outcome, axis=1)
        weights = sample.weights
        self.walked = (
            weights
            if isinstance(weights, Replicated)
            else Replicated(weights.base, np.zeros_like(weights.pattern), np.ones((1, 1)))
        )

    def _find(self, cells: Cells, values: Sequence[int], targets: Floats) -> Floats:
        """The scores at rising cumulative weights (cells, targets, weights), for some plausible values."""
        walked, out = self.walked, np.full((len(values), *targets.shape), np.nan)
        steps = np.diff(targets * _ROUNDING, axis=1, prepend=0.0, append=np.inf)
        left = np.where(targets[:, -1] > 0, steps[:, 0], np.inf)
        for value, own in zip(values, out, strict=True):
            rows = (self.orders[value], self.outcome[value], cells.cell, walked.pattern, walked.base)
            reached = np.zeros((len(left), left.shape[1] + 1), dtype=np.int64)
            find_crossings(*rows, walked.factors, steps, reached, left.copy(), own)
        return out

    def _woodruff(self, cells: Cells, value: int, found: Floats, total: Floats) -> Floats:
        """Linearise the share below each percentile, and scale it by the slope of Woodruff's interval."""
        weights, rule = self.sample.weights, self.sample.rule
        below = self.outcome[value][:, None] <= found[cells.cell, :, 0]
        columns = np.column_stack([np.ones(len(below)), below]) * weights.base[:, None]
        totals = weights.totals(cells.cell, len(cells), columns)
        values = weights.deviations(totals[:, 1:] / totals[:, :1])
        margin = stdtrit(rule.design_df, 0.975) * np.sqrt(rule.pool(values[:, :, None]).sampling)
        for place in range(len(self.shares)):
            limits = values[:, place, :1] + margin[:, place, None] * [-1, 1]
            targets = np.nan_to_num(limits).clip(1e-300, 1)[..., None] * total
            ends = self._find(cells, [value], targets)[0, ..., 0]
            inside = (limits[:, 0] >= 0) & (limits[:, 1] <= 1) & (margin[:, place] > 0)
            slope = np.where(inside, (ends[:, 1] - ends[:, 0]) / (2 * margin[:, place]), np.nan)
            values[:, place] *= -slope[:, None]
        values[..., 0] = found[..., 0]
        return values

    def __call__(self, cells: Cells) -> Iterator[Block]:
        total = self.walked.totals(cells.cell, len(cells), self.walked.base[:, None])
        found = self._find(cells, range(len(self.outcome)), self.shares[:, None] * total)
        if self.walked is self.sample.weights:
            values = self.walked.deviations(found)
        else:
            values = np.array([self._woodruff(cells, value, own, total) for value, own in enumerate(found)])
        yield Block(self.outputs, cells, np.ascontiguousarray(np.moveaxis(values, 0, 2)))
