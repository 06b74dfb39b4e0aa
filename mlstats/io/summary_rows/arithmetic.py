"""Weigh the evidence that some rows hold the sums or means of others.

Evidence is counted in powers of ten: 3 means that ordinary rows would agree so closely once in 1,000 times.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb, log10

import numpy as np

from mlstats.arrays import Flags, Floats, Ints

ENOUGH = 4.5  # to call rows summaries, with what their labels add
MARKED = 2.5  # from here on a label counts for so much that one column may settle it
_OUT_OF_PLACE = 1.5  # a mean has more decimals than any value, or a sum is thrice the largest
_STALE = 2.0  # a vast number is within 5% of the sum, as when it was typed or rounded
_WEIGHED = 100  # rows of one sort

Blocks = tuple[Ints, Ints]  # for each suspect row, the start and end of the rows that it may sum up


def _decimals(values: Floats) -> Ints:
    """How many decimals each number needs, up to 12."""
    scaled = values[:, None] * 10.0 ** np.arange(12)
    is_whole = np.abs(np.rint(scaled) - scaled) <= 1e-13 * np.abs(scaled)
    return np.where(is_whole.any(axis=1), is_whole.argmax(axis=1), 12)


@dataclass(frozen=True)
class Agreement:
    """How each suspect row's number in one column stands to its block."""

    values: Floats
    tested: Flags  # it has a number, and the block can tell a summary from another row
    agrees: Flags
    is_sum: Flags
    evidence: Floats


class Measure:
    """A column of numbers, with running totals over its ordinary rows."""

    def __init__(self, numbers: Floats, ordinary: Flags) -> None:
        self.numbers = numbers
        counted = ordinary & np.isfinite(numbers)
        self._before = np.append(0, np.cumsum(counted))
        self._values = values = numbers[counted] if counted.any() else np.zeros(1)
        self._sorted = np.sort(values)
        self._centre = self._sorted[len(values) // 2]
        self._sums = np.append(0, np.cumsum(values - self._centre))
        self._squares = np.append(0, np.cumsum((values - self._centre) ** 2))
        self._nonzero = np.append(0, np.cumsum(values != 0))
        self._changes = np.append(0, np.cumsum(np.abs(np.diff(values)) > 1e-6 * np.abs(values[1:])))
        self._most_decimals = _decimals(values[:200]).max()

    def _share(self, values: Floats) -> Floats:
        """The share of the ordinary rows that have each value, as many do if a mean was imputed."""
        count = np.searchsorted(self._sorted, values, "right") - np.searchsorted(self._sorted, values)
        return count / len(self._sorted)

    def compare(self, rows: Ints, blocks: Blocks, statistic: str) -> Agreement:
        """Compare the numbers of `rows` with the sums of their blocks, and with a mean, median or sd."""
        values = self.numbers[rows]
        low, high = (self._before[ends] for ends in blocks)
        count = high - low
        shift = (self._sums[high] - self._sums[low]) / count
        mean = self._centre + shift
        spread = np.sqrt(np.maximum((self._squares[high] - self._squares[low]) / count - shift**2, 0))
        first = np.minimum(low, len(self._values) - 1)
        last = np.maximum(high - 1, 0)
        varies = (count > 1) & (self._changes[last] > self._changes[first])
        decimals = _decimals(values)
        rounding = np.maximum(0.5001 * 10.0**-decimals, 2e-7 * np.abs(values))  # files hold single precision

        typical = mean
        if statistic == "sd":
            typical = spread * np.sqrt(count / (count - 1))
        elif statistic == "median":
            spans = zip(low.tolist(), high.tolist(), strict=True)
            typical = np.array([np.median(self._values[a:b]) if a < b else np.nan for a, b in spans])
        is_mean = np.abs(values - typical) <= rounding
        repeats = (values == self._values[first]) | (values == self._values[last])
        chance = np.maximum(rounding / spread, self._share(values))
        of_mean = -np.log10(chance) + _OUT_OF_PLACE * (decimals > self._most_decimals)

        miss = np.abs(values - mean * count)
        largest = np.abs(self._sorted[[0, -1]]).max()
        adds = (self._nonzero[high] - self._nonzero[low] > 1) & (np.abs(values) > np.abs(mean) + spread)
        is_sum = adds & (miss <= rounding)
        chance = np.maximum(rounding / np.abs(values - mean), self._share(values))
        of_sum = -np.log10(chance) + _OUT_OF_PLACE * (np.abs(values) > 3 * largest)
        stale = adds & (np.abs(values) > 5 * largest) & (miss <= 0.05 * np.abs(values))

        evidence = np.select([is_sum, stale, is_mean & varies & ~repeats], [of_sum, _STALE, of_mean], 0.0)
        is_sum |= stale
        tested = np.isfinite(values) & (varies | is_sum)
        return Agreement(values, tested, is_mean | is_sum, is_sum, np.maximum(evidence, 0))


def _log_choices(among: int, chosen: int) -> float:
    return log10(comb(int(among), int(chosen)))


def _joint_evidence(columns: Sequence[Agreement], hits: Flags, evidence: Floats) -> float:
    """The evidence of many rows. A value counts once, since a design repeats its coincidences."""
    each = []
    for column, own, weights in zip(columns, hits, evidence, strict=True):
        tried = np.flatnonzero(column.tested)[:_WEIGHED]
        if len(tried):
            found = tried[own[tried]]
            distinct = found[np.unique(column.values[found], return_index=True)[1]]
            each.append(weights[distinct].sum() - _log_choices(len(tried), len(found)))
    positive = [weight for weight in each if weight > 0]
    return sum(positive) - _log_choices(len(each), len(positive))


def summing_up(columns: Sequence[Agreement], prior: float, singly: bool) -> Flags:
    """Which suspect rows are summaries. They stand or fall together, but may also be judged `singly`."""
    tested = np.array([column.tested for column in columns])
    agrees = np.array([column.agrees for column in columns])
    is_sum = np.array([column.is_sum for column in columns])
    evidence = np.array([column.evidence for column in columns])
    evidence += (prior > MARKED) * is_sum  # beside the word Total, even a small sum settles it
    hits = evidence >= np.where(is_sum, 0.25, 1.0)
    matched = np.asarray(hits.any(axis=0))
    if prior < MARKED:  # a summary sums up most columns, where an imputed mean stands in one
        matched &= 2 * (agrees & tested).sum(axis=0) + (prior > 0) > tested.sum(axis=0)
    if not prior and matched.sum() == 1:
        matched &= (hits.sum(axis=0) > 1) | is_sum.any(axis=0)
    testable = tested.any(axis=0)
    if 2 * matched.sum() > testable.sum() and prior + _joint_evidence(columns, hits, evidence) >= ENOUGH:
        filled = np.array([np.isfinite(column.values) for column in columns])
        return matched | (filled.any(axis=0) & (agrees == filled).all(axis=0))
    if not singly:
        return np.zeros(len(matched), dtype=bool)
    allowance = np.log10(len(matched) * np.maximum(tested.sum(axis=0), 1))
    return matched & (prior + (evidence * hits).sum(axis=0) - allowance >= ENOUGH)
