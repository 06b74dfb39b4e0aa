"""The cells of a table: their counts, their pooled estimates and flags, and differences between them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations, product

import numpy as np

from mlstats.arrays import Flags, Floats, Ints
from mlstats.errors import InputError
from mlstats.survey.design.sample import Sample
from mlstats.survey.design.variance import VarianceRule
from mlstats.survey.kernels import count_units, divide_cells

TOTAL = -1  # the code of all groups together
_MOST_CELLS = 20_000_000
COUNTED = ("pupils", "school", "stratum", "varied")  # the columns of Cells.counts


def below_minimum(counts: Ints, minimum: Ints) -> Flags:
    """Mark the cells with too few pupils, schools or strata, where those are known."""
    counts = counts[:, : len(minimum)]
    return np.asarray(((counts < minimum) & (counts >= 0)).any(axis=1))


class Counter:
    """Counts the pupils and units of cells in one sample; -1 where a kind of unit is not known."""

    def __init__(self, sample: Sample, counted: Flags | None = None) -> None:
        self.counted = counted  # if not every row
        self.units = {
            column: (np.argsort(sample.units[name]), sample.units[name].astype(np.int64))
            for column, name in enumerate(COUNTED)
            if name in sample.units
        }

    def __call__(self, cell: Ints, count: int) -> Ints:
        cell = cell if self.counted is None else np.where(self.counted, cell, -1)
        counts = np.full((len(COUNTED), count), -1)
        counts[0] = np.bincount(cell + 1, minlength=count + 1)[1:]
        for column, (order, unit) in self.units.items():
            counts[column] = 0
            count_units(cell, order, unit, np.full(count, -1), counts[column])
        return counts.T


@dataclass(frozen=True)
class Cells:
    """The combinations of groups that occur. A row outside them all has the cell -1."""

    cell: Ints  # (rows,)
    keys: Ints  # (cells, dimensions) codes, or TOTAL
    counter: Counter

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def counts(self) -> Ints:
        """Each cell's count of everything in COUNTED."""
        return self.counter(self.cell, len(self))

    def rows(self) -> list[Ints]:
        """The rows of each cell, in order."""
        ends = np.cumsum(np.bincount(self.cell + 1, minlength=len(self) + 1))
        return np.split(np.argsort(self.cell, kind="stable"), ends[:-1])[1:]

    def among(self, rows: Flags) -> "Cells":
        """The same cells, with only some of their rows."""
        return self if rows.all() else Cells(np.where(rows, self.cell, -1), self.keys, self.counter)


def make_cells(dimensions: Sequence[Ints | None], inside: Flags, counter: Counter) -> Cells:
    """Cross the dimensions; None stands for a total, which includes rows that lack that variable."""
    used = {place: codes for place, codes in enumerate(dimensions) if codes is not None}
    cell = inside.astype(np.int64) - 1
    count = int(inside.any())
    example = np.zeros(count, dtype=np.int64)
    for codes in used.values():
        size = int(codes.max(initial=0)) + 1
        if count * size > _MOST_CELLS:
            raise InputError(f"The groups cross into {count * size:,} cells. Is an id or a score among by?")
        number = np.zeros(count * size, dtype=np.int32)
        example = np.zeros(len(cell), dtype=np.int64)
        count = divide_cells(cell, codes.astype(np.int64), size, number, example)
    example = example[:count]
    keys = np.full((count, len(dimensions)), TOTAL)
    for place, codes in used.items():
        keys[:, place] = codes[example]
    return Cells(cell, keys, counter)


@dataclass(frozen=True)
class Block:
    """Some statistics of every cell, with the deviations that give their variances."""

    outputs: Sequence[int]  # places in the request's list of statistics and terms
    cells: Cells
    values: Floats  # (cells, outputs, plausible values, 1 + deviations)
    simple: Floats | float = np.nan  # (cells, outputs) the variance in a simple random sample
    varied: Ints | None = None  # (cells,) the PSUs behind the statistic, if not just the cell's own
    too_few: Flags | None = None  # (cells, outputs) those that rest on too small a part of the cell
    tied: Flags | None = None  # (cells, outputs) percentiles that fall among many equal scores
    spread: Floats | None = None  # like `values`: the SDs by which their differences are divided

    def only(self, place: int) -> "Block":
        """One of the outputs."""
        spread = None if self.spread is None else self.spread[:, [place]]
        return Block([self.outputs[place]], self.cells, self.values[:, [place]], spread=spread)


def many_ties(ties: Ints | int, count: Ints | int, share: Floats | float) -> Flags:
    """Whether more scores tie at a percentile than sampling moves past it, so that it changes in jumps."""
    return np.asarray((ties >= np.maximum(5, np.sqrt(count * share * (1 - share)))) & (ties < count))


FLAGS = {  # from the gravest
    "too_few": "Withheld: the cell is below the reporting minimum.",
    "undefined": "The statistic is not defined in this cell.",
    "not_converged": "The variance-component model could not be fitted.",
    "single_unit": "No standard error: the pupils are all in one sampling unit.",
    "vanishes": "No standard error: the statistic is not defined in every replicate.",
    "tied_scores": "Many scores tie at this percentile, so replicates give no sound standard error. Report "
    "a mean or a percentage such as at_least(), or set the design's percentiles to woodruff.",
    "no_variation": "No replicate differs from the estimate, so a standard error of zero understates "
    "the doubt.",
    "no_linking_error": "No linking error was given for this statistic, so its standard error is too small.",
    "different_countries": "The two averages are not over the same countries.",
    "some_countries": "The average leaves out countries that have no value here.",
    "merged_levels": "The cell cannot tell some levels apart; the variance beneath includes theirs.",
    "": "",
}
FLAG_CODES = {name: code for code, name in enumerate(FLAGS)}
NO_FLAG = FLAG_CODES[""]
PAIRS = -2  # compare every two groups; TOTAL or a group's code compares each with that
EXTREMES = -3  # compare the last group with the first


@dataclass(frozen=True)
class CellEstimates:
    """Finished statistics of some cells; the arrays from `estimate` on are (cells, outputs)."""

    outputs: Sequence[int]
    keys: Ints
    counts: Ints
    estimate: Floats
    variance: Floats
    df: Floats
    flag: Ints
    more: Mapping[str, Floats | Ints | float] = field(default_factory=dict)  # further columns, by name

    def only(self, place: int) -> "CellEstimates":
        """One of the outputs."""
        columns = {name: getattr(self, name)[:, [place]] for name in ("estimate", "variance", "df", "flag")}
        return replace(self, outputs=[self.outputs[place]], more={}, **columns)


def _flags(estimate: Floats, variance: Floats, varied: Ints) -> Ints:
    flag = np.where(np.isfinite(variance), NO_FLAG, FLAG_CODES["vanishes"])
    flag[varied < 2] = FLAG_CODES["single_unit"]
    flag[~np.isfinite(estimate)] = FLAG_CODES["undefined"]
    return flag


def pool_block(block: Block, rule: VarianceRule) -> CellEstimates:
    """Combine a block's deviations and plausible values."""
    pooled = rule.pool(block.values)
    counts = block.cells.counts
    varied = counts[:, COUNTED.index("varied")] if block.varied is None else block.varied
    variance = pooled.variance
    flag = _flags(pooled.estimate, variance, varied)
    still = variance <= 1e-28 * pooled.estimate**2
    if block.varied is None:
        flag[still & (flag == NO_FLAG)] = FLAG_CODES["no_variation"]
    if block.tied is not None:
        flag[block.tied] = np.minimum(flag[block.tied], FLAG_CODES["tied_scores"])
    if block.too_few is not None:
        flag[block.too_few] = FLAG_CODES["too_few"]
    variance[still] = 0.0
    more = {"design_effect": np.where(still, np.nan, pooled.sampling / block.simple)}
    df = np.where(still, np.nan, pooled.df)
    return CellEstimates(block.outputs, block.cells.keys, counts, pooled.estimate, variance, df, flag, more)


def pairs_along(keys: Ints, dimension: int, against: Collection[int]) -> Ints:
    """Pairs of rows of `keys` that differ in one dimension: the later group, then what it is set against."""
    families: dict[tuple[int, ...], dict[int, int]] = {}
    for row, key in enumerate(keys.tolist()):
        families.setdefault((*key[:dimension], *key[dimension + 1 :]), {})[key[dimension]] = row
    pairs: list[tuple[int, int]] = []
    used = sorted(set(keys[:, dimension].tolist()) - {TOTAL}) or [TOTAL]
    ends = (used[0], used[-1])
    for rows, how in product(families.values(), against):
        groups = [rows[code] for code in sorted(rows) if code not in (TOTAL, how)]
        if how == PAIRS:
            pairs += [(later, earlier) for earlier, later in combinations(groups, 2)]
        elif how == EXTREMES:
            first, last = (rows.get(code) for code in ends)
            pairs += [] if first is None or last is None or first == last else [(last, first)]
        elif how in rows:
            pairs += [(row, rows[how]) for row in groups]
    return np.array(list(dict.fromkeys(pairs)), dtype=np.int64).reshape(-1, 2).T


def _stacked(parts: Sequence[Floats]) -> Floats:
    """An outcome of one column is paired with each plausible value of another."""
    count = max(part.shape[2] for part in parts)
    return np.concatenate([np.broadcast_to(part, (*part.shape[:2], count, part.shape[3])) for part in parts])


def differences(
    blocks: Sequence[tuple[Block, CellEstimates]], sample: Sample, dimension: int, against: Collection[int]
) -> CellEstimates:
    """Subtract cells replicate by replicate, and plausible value by plausible value."""
    values = _stacked([block.values for block, _ in blocks])
    keys, counts, variances, flags = (
        np.concatenate([getattr(found, name) for _, found in blocks])
        for name in ("keys", "counts", "variance", "flag")
    )
    left, right = pairs_along(keys, dimension, against)
    gaps = values[left] - values[right]
    gaps[np.abs(gaps) < 1e-14 * np.abs(values[left, ..., :1])] = 0.0  # rounding is no difference
    if spreads := [block.spread for block, _ in blocks if block.spread is not None]:
        spread = sample.weights.perturbed(_stacked(spreads))
        weights = sample.weights
        gaps = weights.deviations(
            weights.perturbed(gaps) / np.sqrt((spread[left] ** 2 + spread[right] ** 2) / 2)
        )
    pooled = sample.rule.pool(gaps)
    more = {
        "compared": dimension,
        "versus": keys[right, dimension, None],
        "covariance": np.nan if spreads else (variances[left] + variances[right] - pooled.variance) / 2,
    }
    least = np.minimum(counts[left], counts[right])
    flag = np.minimum(flags[left], flags[right])
    flag[(pooled.variance == 0) & (flag == NO_FLAG)] = FLAG_CODES["no_variation"]
    flag[~np.isfinite(pooled.estimate) & (flag > FLAG_CODES["not_converged"])] = FLAG_CODES["undefined"]
    return CellEstimates(
        blocks[0][0].outputs, keys[left], least, pooled.estimate, pooled.variance, pooled.df, flag, more
    )
