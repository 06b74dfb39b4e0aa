"""Tests within a cell: of association between two columns, and of a regression's terms. Each gives an F."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.survey.design.sample import Sample
from mlstats.survey.design.variance import VarianceRule
from mlstats.survey.tables.cells import FLAG_CODES, NO_FLAG, Block, CellEstimates, Cells
from mlstats.survey.tables.regression import Predictors


class FTest(NamedTuple):
    """A statistic with its degrees of freedom."""

    statistic: float = np.nan
    numerator_df: float = np.nan
    df: float = np.nan


def _wald(values: Floats, rule: VarianceRule, df: float) -> FTest:
    """Test that all of (estimates, plausible values, 1 + deviations) are zero."""
    if not (np.isfinite(values).all() and df > 0):
        return FTest()
    covariance = rule.covariance(values)
    errors = np.sqrt(np.diag(covariance))
    if not (errors > 0).all():
        return FTest()
    correlation = covariance / np.outer(errors, errors)
    scores = values[..., 0].mean(axis=1) / errors
    if np.linalg.eigvalsh(correlation)[0] < 1e-10:  # more estimates than the replicates can tell apart
        return FTest()
    return FTest(float(scores @ np.linalg.solve(correlation, scores)) / len(values), len(values), df)


def _rao_scott(shares: Floats, shape: tuple[int, int], rule: VarianceRule) -> FTest:
    """Pearson's statistic with Rao and Scott's second-order correction, in which the sample size cancels.

    `shares` are the table's proportions, as (rows * columns, 1 + deviations).
    """
    if not np.isfinite(shares).all():
        return FTest()
    observed = shares[:, 0].reshape(shape)
    expected = np.outer(observed.sum(axis=1), observed.sum(axis=0))
    interactions = np.kron(*(np.eye(size)[:, 1:] - 1 / size for size in shape))
    scaled = interactions.T * np.divide(1, shares[:, 0], out=np.zeros(len(shares)), where=shares[:, 0] > 0)
    effects = (
        np.linalg.pinv(scaled @ interactions, 1e-12) @ scaled @ rule.covariance(shares[:, None]) @ scaled.T
    )
    if not np.trace(effects) > 0:
        return FTest()
    df = np.trace(effects) ** 2 / np.trace(effects @ effects)
    return FTest(((observed - expected) ** 2 / expected).sum() / np.trace(effects), df, df * rule.test_df)


def _finished(tests: Sequence[Sequence[FTest]], outputs: Sequence[int], cells: Cells) -> CellEstimates:
    statistic, numerator, df = np.moveaxis(np.array(tests).reshape(len(cells), len(outputs), 3), 2, 0)
    flag = np.where(np.isfinite(statistic), NO_FLAG, FLAG_CODES["undefined"])
    variance = np.full(statistic.shape, np.nan)
    return CellEstimates(
        outputs, cells.keys, cells.counts, statistic, variance, df, flag, {"numerator_df": numerator}
    )


class Association:
    """Tests that two columns, given as (2, rows) codes, are independent."""

    def __init__(self, sample: Sample, codes: Ints, outputs: Sequence[int], wald: bool) -> None:
        self.sample = sample
        self.codes = codes
        self.outputs = outputs
        self.wald = wald

    def _test(self, rows: Ints) -> FTest:
        weights = self.sample.weights.take(rows)
        rule = self.sample.rule
        used = [np.unique(own[weights.full > 0]) for own in self.codes[:, rows]]
        shape = (len(used[0]), len(used[1]))
        if min(shape) < 2:
            return FTest()
        places = [np.searchsorted(own, codes) for own, codes in zip(used, self.codes[:, rows], strict=True)]
        seen = np.isin(self.codes[0, rows], used[0]) & np.isin(self.codes[1, rows], used[1])
        entry = np.where(seen, places[0] * shape[1] + places[1], -1)
        totals = weights.totals(entry, shape[0] * shape[1], weights.base[:, None])[:, 0]
        if not self.wald:
            return _rao_scott(weights.deviations(totals / totals.sum(axis=0)), shape, rule)
        # Koch, Freeman and Freeman's test: the table's departures from independence are linearised.
        table = weights.deviations(totals).reshape(*shape, -1)
        across = table.sum(axis=1, keepdims=True)
        down = table.sum(axis=0, keepdims=True)
        whole = across.sum(axis=0, keepdims=True)
        expected = across[..., :1] * down[..., :1] / whole[..., :1]
        departures = table - expected * (
            across / across[..., :1] + down / down[..., :1] - whole / whole[..., :1]
        )
        return _wald(departures[1:, 1:].reshape(-1, 1, table.shape[2]), rule, rule.test_df)

    def __call__(self, cells: Cells) -> Iterator[CellEstimates]:
        cells = cells.among(self.codes.min(axis=0) >= 0)
        yield _finished([[self._test(rows)] for rows in cells.rows()], self.outputs, cells)


class JointTests:
    """A Wald test of each term of a regression, and then of all of them together."""

    def __init__(
        self,
        model: Callable[[Cells], Iterator[Block]],
        given: Predictors,
        rule: VarianceRule,
        outputs: Sequence[int],
    ) -> None:
        self.model = model
        self.rule = rule
        self.outputs = outputs
        self.size = 1 + len(given.terms)
        owners = np.array(["", *given.owners])
        self.tested = [np.flatnonzero(owners == term) for term in dict.fromkeys(given.owners)]
        self.tested.append(np.arange(1, self.size))

    def __call__(self, cells: Cells) -> Iterator[CellEstimates]:
        [block] = self.model(cells)
        df = self.rule.test_df + 1 - self.size
        tests = [[_wald(values[own], self.rule, df) for own in self.tested] for values in block.values]
        found = _finished(tests, self.outputs, block.cells)
        if block.too_few is not None:
            withheld = np.column_stack([block.too_few[:, own].any(axis=1) for own in self.tested])
            found.flag[withheld] = FLAG_CODES["too_few"]
        yield found
