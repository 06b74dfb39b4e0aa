"""Means, standard deviations, percentages within bands of scores, and percentages of pupils."""

from collections.abc import Iterator, Mapping

import numpy as np

from mlstats.arrays import Floats
from mlstats.survey.cells import COUNTED, TOTAL, Block, Cells
from mlstats.survey.columns import nested
from mlstats.survey.statistics import Statistic
from mlstats.survey.weights import Totals, Weights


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
        self.percent = [output for output, each in wanted.items() if each.kind == "percent"]
        self.wanted = {output: each for output, each in wanted.items() if each.kind != "percent"}
        self.centre = float(outcome[0].mean()) if outcome.size else 0.0
        centred, kinds = outcome - self.centre, {each.kind for each in self.wanted.values()}
        parts: dict[str, Floats] = {"weight": np.ones((1, outcome.shape[1]))}
        if kinds & {"mean", "sd"}:
            squares = centred * centred
            parts |= {"sum": centred, "squares": squares if "sd" in kinds else squares.mean(axis=0)[None]}
        for each in self.wanted.values():
            if each.kind == "band":
                parts[each.name] = 1.0 * ((outcome >= each.numbers[0]) & (outcome < each.numbers[1]))
        ends = np.cumsum([len(part) for part in parts.values()])
        self.where = {name: slice(end - len(parts[name]), end) for name, end in zip(parts, ends, strict=True)}
        self.values = np.empty((outcome.shape[1], ends[-1]))
        for name, part in parts.items():
            np.multiply(part.T, weights.base[:, None], out=self.values[:, self.where[name]])

    def _statistic(self, statistic: Statistic, means: Totals) -> tuple[Floats, Floats]:
        """Its values, and the variance of one pupil's contribution if it is a mean of some kind."""
        if statistic.kind == "band":
            values = self.weights.deviations(100 * means[:, self.where[statistic.name]])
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
        if self.percent and not (cells.keys[:, -1:] == TOTAL).any():
            yield _percent_of_pupils(self.weights, cells, totals[:, 0], self.percent[0])
