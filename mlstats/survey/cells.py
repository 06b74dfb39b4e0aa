"""The cells of a table, their counts, and what a measure finds in them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlstats.arrays import Flags, Floats, Ints
from mlstats.errors import InputError
from mlstats.survey.kernels import count_units, divide_cells
from mlstats.survey.sample import Sample

TOTAL = -1  # the code of all groups together
_MOST_CELLS = 20_000_000
COUNTED = ("pupils", "school", "stratum", "varied")  # the columns of Cells.counts


def below_minimum(counts: Ints, minimum: Ints) -> Flags:
    """Mark the cells with too few pupils, schools or strata, where those are known."""
    counts = counts[:, : len(minimum)]
    return np.asarray(((counts < minimum) & (counts >= 0)).any(axis=1))


class Counter:
    """Counts the pupils and units of cells in one sample; -1 where a kind of unit is not known."""

    def __init__(self, sample: Sample) -> None:
        self.units = {
            column: (np.argsort(sample.units[name]), sample.units[name].astype(np.int64))
            for column, name in enumerate(COUNTED)
            if name in sample.units
        }

    def __call__(self, cell: Ints, count: int) -> Ints:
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

    def among(self, rows: Flags) -> "Cells":
        """The same cells, with only some of their rows."""
        return self if rows.all() else Cells(np.where(rows, self.cell, -1), self.keys, self.counter)


def make_cells(dimensions: Sequence[Ints | None], inside: Flags, counter: Counter) -> Cells:
    """Cross the dimensions; None stands for a total, which includes rows that lack that variable."""
    used = {place: codes for place, codes in enumerate(dimensions) if codes is not None}
    cell, count = inside.astype(np.int64) - 1, int(inside.any())
    example = np.zeros(count, dtype=np.int64)
    for codes in used.values():
        size = int(codes.max(initial=0)) + 1
        if count * size > _MOST_CELLS:
            raise InputError(f"The groups cross into {count * size:,} cells. Is an id or a score among by?")
        number, example = np.zeros(count * size, dtype=np.int32), np.zeros(len(cell), dtype=np.int64)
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
