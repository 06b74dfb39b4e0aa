"""The job that makes tables: a chunk is some items of one sample."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from mlstats.arrays import Flags, Floats, Ints
from mlstats.chunks import Part, split
from mlstats.survey.design.sample import Sample
from mlstats.survey.tables.cells import (
    FLAG_CODES,
    TOTAL,
    Block,
    CellEstimates,
    Cells,
    Counter,
    below_minimum,
    differences,
    make_cells,
    pool_block,
)
from mlstats.survey.tables.descriptives import Moments, Percentiles
from mlstats.survey.tables.modelled import Modelled
from mlstats.survey.tables.regression import Predictors, Regression
from mlstats.survey.tables.statistics import Statistic

_ITEMS_IN_CHUNK = 50
_NO_DIFFERENCE = {"compared": -1, "versus": -1}
_WITHHELD = ("estimate", "missing_percent")
_OF_VARIANCE = ("variance", "df", "design_effect", "covariance")


@dataclass(frozen=True)
class Request:
    """What to find in every sample. The dimensions are the `by` variables, then the response."""

    statistics: Mapping[Statistic, Sequence[int]]  # each with the places of its terms
    totals: bool
    differences: Mapping[int, Sequence[int]]  # by dimension: what each item's groups are set against
    minimum: Ints  # of pupils, schools and strata
    items: int


@dataclass(frozen=True)
class Pupils:
    """One sample's variables, in the order of its rows."""

    country: int
    sample: Sample
    inside: Flags  # in the subset, with an outcome
    outcome: Floats  # (plausible values, rows), 0 where missing
    by: Sequence[Ints]
    items: Sequence[Ints]
    predictors: Mapping[str, Predictors]


class Tabulator:
    """Prepares one sample's measures, and then makes its tables."""

    def __init__(self, request: Request, pupils: Pupils) -> None:
        self.request, self.pupils, self.counter = request, pupils, Counter(pupils.sample)
        sample, outcome, self.weight = pupils.sample, pupils.outcome, pupils.sample.weights.full
        self.measures: list[Callable[[Cells], Iterator[Block]]] = []
        self.models: list[Modelled] = []
        self.groups: dict[tuple[bool, ...], tuple[dict[tuple[int, ...], int], Ints, Any]] = {}

        def of_kind(*kinds: str) -> dict[int, Statistic]:
            return {places[0]: each for each, places in request.statistics.items() if each.kind in kinds}

        if wanted := of_kind("mean", "sd", "band", "percent"):
            self.measures.append(Moments(sample.weights, outcome, wanted))
        if wanted := of_kind("percentile"):
            self.measures.append(Percentiles(sample, outcome, wanted))
        for each, places in request.statistics.items():
            if each.name in pupils.predictors:
                predictors = pupils.predictors[each.name]
                self.measures.append(Regression(sample.weights, outcome, predictors, places, request.minimum))
            elif each.kind == "components":
                self.models.append(Modelled(sample, outcome, places, each.argument == "fixed"))

    def _cells(self, dimensions: Sequence[Ints], whole: Sequence[bool]) -> Cells:
        kept = [None if total else codes for codes, total in zip(dimensions, whole, strict=True)]
        return make_cells(kept, self.pupils.inside, self.counter)

    def _missing(self, cells: Cells, whole: tuple[bool, ...], item: Ints) -> Floats:
        """The weighted percentage of each cell's group that gave no response."""
        if whole not in self.groups:
            groups = self._cells(self.pupils.by, whole)
            place = {tuple(key): number for number, key in enumerate(groups.keys.tolist(), 1)}
            self.groups[whole] = place, groups.cell + 1, np.bincount(groups.cell + 1, self.weight)
        (place, group, total), absent = self.groups[whole], np.flatnonzero(item < 0)
        share = 100 * np.bincount(group[absent], self.weight[absent], len(total)) / total
        return share[[place[tuple(key[:-1])] for key in cells.keys.tolist()], None]

    def _withheld(self, found: CellEstimates, **more: Floats) -> CellEstimates:
        found.flag[below_minimum(found.counts, self.request.minimum)] = FLAG_CODES["too_few"]
        return replace(found, more={**found.more, **more})

    def table(self, item: int) -> Iterator[CellEstimates]:
        """Find everything for one item, or for the `by` variables alone if there are no items."""
        request, rule, groups = self.request, self.pupils.sample.rule, len(self.pupils.by)
        dimensions = [*self.pupils.by, *self.pupils.items[item : item + 1]]
        against = {dimension: codes[item % len(codes)] for dimension, codes in request.differences.items()}
        shown = [request.totals and place < groups for place in range(len(dimensions))]
        choices = [
            (False, True)[: 1 + (total or against.get(place) == TOTAL)] for place, total in enumerate(shown)
        ]
        blocks: dict[int, list[tuple[Block, CellEstimates]]] = {}
        for whole in product(*choices):
            cells = self._cells(dimensions, whole)
            if not len(cells):
                continue
            more = (
                {"missing_percent": self._missing(cells, whole[:-1], dimensions[-1])} if request.items else {}
            )
            visible = all(allowed or not total for total, allowed in zip(whole, shown, strict=True))
            for block in (block for measure in self.measures for block in measure(cells)):
                found = self._withheld(pool_block(block, rule), **more)
                blocks.setdefault(block.outputs[0], []).append((block, found))
                yield from [found] * visible
            yield from (self._withheld(model(cells), **more) for model in self.models if visible)
        for (dimension, code), same in product(against.items(), blocks.values()):
            found = differences(same, rule, dimension, code)
            hidden = ((found.keys == TOTAL) & ~np.array(shown)).any(axis=1)
            yield replace(found, more={**found.more, "hidden": hidden[:, None].astype(np.int64)})


def _as_rows(tables: Sequence[tuple[int, CellEstimates]], country: int, dimensions: int) -> Part:
    """Flatten estimates to a row for each cell and output. What is withheld never leaves here."""
    size = sum(found.flag.size for _, found in tables)
    rows: Part = {name: np.full(size, np.nan) for name in (*_WITHHELD, *_OF_VARIANCE)}
    codes = {"country": country, "item": 0, "output": 0, "flag": 0, "n": 0, "schools": 0, "hidden": 0}
    rows |= {name: np.full(size, value) for name, value in (codes | _NO_DIFFERENCE).items()}
    rows["keys"], start = np.zeros((size, dimensions), dtype=np.int64), 0
    for item, found in tables:
        where, start = slice(start, start + found.flag.size), start + found.flag.size
        columns = {name: getattr(found, name) for name in ("estimate", "variance", "df", "flag")}
        columns |= {
            "item": item,
            "output": found.outputs,
            "n": found.counts[:, :1],
            "schools": found.counts[:, 1:2],
        }
        for name, values in {**columns, **found.more}.items():
            rows[name][where].reshape(found.flag.shape)[:] = values
        rows["keys"][where] = np.repeat(found.keys, len(found.outputs), axis=0)
    for name in _WITHHELD:
        rows[name][rows["flag"] <= FLAG_CODES["not_converged"]] = np.nan
    for name in _OF_VARIANCE:
        rows[name][rows["flag"] <= FLAG_CODES["vanishes"]] = np.nan
    visible = rows.pop("hidden") == 0
    return {name: values[visible] for name, values in rows.items()}


def join_parts(parts: Sequence[Part]) -> Part:
    """Stack the rows of several parts."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@dataclass(frozen=True)
class TableJob:
    """The tables of some samples, numbered sample by sample and then item by item."""

    request: Request
    samples: Sequence[Pupils]

    def chunks(self) -> list[range]:
        """Runs of items that stay within a sample."""
        count = max(self.request.items, 1)
        return [
            range(place * count + items.start, place * count + items.stop)
            for place in range(len(self.samples))
            for items in split(count, _ITEMS_IN_CHUNK)
        ]

    def run(self, chunk: range) -> Part:
        """Make the chunk's tables."""
        count = max(self.request.items, 1)
        pupils = self.samples[chunk.start // count]
        with np.errstate(divide="ignore", invalid="ignore"):  # an empty cell or replicate is flagged
            tabulator = Tabulator(self.request, pupils)
            tables = [(table % count, found) for table in chunk for found in tabulator.table(table % count)]
        return _as_rows(tables, pupils.country, len(pupils.by) + bool(self.request.items))

    def combine(self, parts: Sequence[Part]) -> Part:
        """Stack the rows."""
        return join_parts(parts)
