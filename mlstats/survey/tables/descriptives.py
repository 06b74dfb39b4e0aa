"""Means, standard deviations, totals, percentages and percentiles of cells."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.special import stdtrit

from mlstats.arrays import Floats
from mlstats.survey.columns import nested
from mlstats.survey.design.sample import Sample
from mlstats.survey.design.weights import ROUNDING, Replicated, Totals, Weights
from mlstats.survey.kernels import find_crossings
from mlstats.survey.tables.cells import COUNTED, TOTAL, Block, Cells, many_ties
from mlstats.survey.tables.statistics import Statistic


def _percent_of_pupils(weights: Weights, cells: Cells, totals: Totals, output: int) -> Block:
    """Each cell's share of those that differ from it only in the last dimension."""
    group = nested(np.zeros(len(cells), dtype=np.int64), *cells.keys.T[:-1])
    base = np.add.reduceat(totals, np.flatnonzero(np.diff(group, prepend=-1)), axis=0)
    values = weights.deviations(100 * (totals / base[group]))
    counts = cells.counter(np.append(group, -1)[cells.cell], len(base))[group]
    simple = values[:, 0] * (100 - values[:, 0]) / (counts[:, 0] - 1)
    return Block([output], cells, values[:, None, None], simple[:, None], counts[:, COUNTED.index("varied")])


class Moments:
    """All that comes from one pass of totals. `outcome` is (plausible values, rows), with no gaps."""

    def __init__(self, weights: Weights, outcome: Floats, wanted: Mapping[int, Statistic]) -> None:
        self.weights = weights
        self.wanted = {output: each for output, each in wanted.items() if each.kind in ("mean", "sd", "band")}
        self.others = {each.kind: output for output, each in wanted.items() if output not in self.wanted}
        self.centre = float(outcome[0].mean()) if outcome.size else 0.0
        centred = outcome - self.centre
        kinds = {each.kind for each in wanted.values()}
        parts: dict[str | Statistic, Floats] = {"weight": np.ones((1, outcome.shape[1]))}
        if kinds & {"mean", "sd", "total", "standardised"}:
            squares = centred * centred
            parts["sum"] = centred
            parts["squares"] = squares if kinds & {"sd", "standardised"} else squares.mean(axis=0)[None]
        for each in self.wanted.values():
            if each.kind == "band":
                parts[each] = 1.0 * ((outcome >= each.numbers[0]) & (outcome < each.numbers[1]))
        ends = np.cumsum([len(part) for part in parts.values()])
        self.where = {name: slice(end - len(parts[name]), end) for name, end in zip(parts, ends, strict=True)}
        self.values = np.empty((outcome.shape[1], ends[-1]))
        for name, part in parts.items():
            np.multiply(part.T, weights.base[:, None], out=self.values[:, self.where[name]])

    def _statistic(self, statistic: Statistic, means: Totals) -> tuple[Floats, Floats]:
        """Its values, and the variance of one pupil's contribution if it is a mean of some kind."""
        if statistic.kind == "band":
            values = self.weights.deviations(100 * means[:, self.where[statistic]])
            return values, (values[..., 0] * (100 - values[..., 0])).mean(axis=1)
        first, second = means[:, self.where["sum"]], means[:, self.where["squares"]]
        if statistic.kind == "sd":
            variance = second - first * first
            variance[variance.real <= 1e-14 * second.real] = 0.0
            return self.weights.deviations(np.sqrt(variance)), np.full(len(means), np.nan)
        values = self.weights.deviations(first)
        spread = (second[..., 0].real - values[..., 0] ** 2).mean(axis=1)
        values[spread <= 1e-14 * second[:, 0, 0].real, :, 1:] *= 0.0  # equal scores, but for rounding
        values[..., 0] += self.centre
        return values, spread

    def __call__(self, cells: Cells) -> Iterator[Block]:
        totals = self.weights.totals(cells.cell, len(cells), self.values)
        if self.wanted:
            means = totals / totals[:, :1]
            values, spreads = zip(
                *(self._statistic(each, means) for each in self.wanted.values()), strict=True
            )
            simple = np.array(spreads).T / (cells.counts[:, :1] - 1)
            yield Block(list(self.wanted), cells, np.stack(values, axis=1), simple)
        for kind, output in self.others.items():
            if kind == "standardised":
                mean, sd = (
                    self._statistic(Statistic(each, each), totals / totals[:, :1])[0]
                    for each in ("mean", "sd")
                )
                yield Block([output], cells, mean[:, None], spread=sd[:, None])
            elif kind != "percent":
                total = totals[:, :1]
                if kind == "total":
                    total = totals[:, self.where["sum"]] + self.centre * total
                yield Block([output], cells, self.weights.deviations(total)[:, None])
            elif not (cells.keys[:, -1:] == TOTAL).any():
                yield _percent_of_pupils(self.weights, cells, totals[:, 0], output)


class Percentiles:
    """Sorts each plausible value once, for every table and replicate."""

    def __init__(
        self, sample: Sample, outcome: Floats, wanted: Mapping[int, Statistic], woodruff: bool
    ) -> None:
        self.sample = sample
        self.outcome = np.ascontiguousarray(outcome)
        self.outputs = list(wanted)
        self.shares = np.unique([share for each in wanted.values() for share in each.numbers])
        self.places = [np.searchsorted(self.shares, each.numbers) for each in wanted.values()]
        self.orders = np.argsort(self.outcome, axis=1)
        weights = sample.weights
        self.walked = (
            weights
            if isinstance(weights, Replicated) and not woodruff
            else Replicated(weights.full, np.zeros_like(weights.pattern), np.ones((1, 1)))
        )

    def _find(self, cells: Cells, values: Sequence[int], targets: Floats) -> Floats:
        """The scores at rising cumulative weights (cells, targets, weights), for some plausible values."""
        walked = self.walked
        out = np.full((len(values), *targets.shape), np.nan)
        steps = np.diff(targets * ROUNDING, axis=1, prepend=0.0, append=np.inf)
        left = np.where(targets[:, -1] > 0, steps[:, 0], np.inf)
        for value, own in zip(values, out, strict=True):
            rows = (self.orders[value], self.outcome[value], cells.cell, walked.pattern, walked.base)
            reached = np.zeros((len(left), left.shape[1] + 1), dtype=np.int64)
            find_crossings(*rows, walked.factors, steps, reached, left.copy(), own)
        return out

    def _woodruff(self, cells: Cells, value: int, found: Floats, total: Floats) -> Floats:
        """Linearise the share below each percentile, and scale it by the slope of Woodruff's interval."""
        weights = self.sample.weights
        rule = self.sample.rule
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
        tied = np.zeros((len(cells), len(self.shares)), dtype=bool)
        if self.walked is self.sample.weights:
            values = self.walked.deviations(found)
            for place, share in enumerate(self.shares):
                equal = cells.cell[self.outcome[0] == found[0, :, place, 0][cells.cell]]
                ties = np.bincount(equal + 1, minlength=len(cells) + 1)[1:]
                tied[:, place] = many_ties(ties, cells.counts[:, 0], share)
        else:
            values = np.array([self._woodruff(cells, value, own, total) for value, own in enumerate(found)])
        wanted = [
            values[:, :, own[0]] - (values[:, :, own[1]] if len(own) > 1 else 0.0) for own in self.places
        ]
        yield Block(
            self.outputs,
            cells,
            np.ascontiguousarray(np.transpose(wanted, (2, 0, 1, 3))),
            tied=np.column_stack([tied[:, own].any(axis=1) for own in self.places]),
        )
