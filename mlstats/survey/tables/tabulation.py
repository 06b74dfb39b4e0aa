"""The job that makes tables: a chunk is some items of one sample."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from mlstats.arrays import Flags, Floats, Ints
from mlstats.chunks import Part, join_parts, split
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
from mlstats.survey.tables.fits import Logistic, QuantileRegression
from mlstats.survey.tables.modelled import Modelled, ModelledByStratum
from mlstats.survey.tables.regression import Predictors, Regression
from mlstats.survey.tables.significance import Association, JointTests
from mlstats.survey.tables.statistics import ASSOCIATIONS, REGRESSIONS, Statistic

_ITEMS_IN_CHUNK = 50
_NO_DIFFERENCE = {"compared": -1, "versus": -1}
_WITHHELD = ("estimate", "missing_percent")
_OF_VARIANCE = ("variance", "df", "design_effect", "covariance", "numerator_df")
_MISSING = Statistic("missing", "band", (0.5, np.inf))  # of a column that is 1 where a value is missing

Measure = Callable[[Cells], Iterator[Block]]
Pooled = tuple[Block, CellEstimates]


@dataclass(frozen=True)
class Request:
    """What to find in every sample.

    The dimensions are the outcome if there are several, the `by` variables, and then the response.
    """

    statistics: Sequence[Mapping[Statistic, Sequence[int]]]  # of each outcome, with their terms' places
    namesakes: Sequence[int]  # for each place, the first with its statistic's name and its term
    named_outcomes: bool
    totals: bool
    differences: Mapping[int, Sequence[Sequence[int]]]  # by dimension, then item: what groups are set against
    minimum: Ints  # of pupils, schools and strata
    items: int
    shows_missing: bool  # in the last dimension
    woodruff: bool


@dataclass(frozen=True)
class Pupils:
    """One sample's variables, in the order of its rows."""

    country: int
    sample: Sample
    chosen: Flags  # in the subset
    counted: Flags | None  # if some rows are copies, which only replicates use
    outcomes: Sequence[tuple[Flags, Floats]]  # the chosen rows that have it, and (plausible values, rows)
    by: Sequence[Ints]
    items: Sequence[Ints]
    predictors: Mapping[str, Predictors]


class Measures:
    """The statistics of one outcome, or others that are taken over the same rows."""

    def __init__(self, inside: Flags, by: Sequence[Ints]) -> None:
        self.inside = inside
        self.by = by
        self.replicated: list[Measure] = []  # these can be subtracted
        self.finished: list[Callable[[Cells], Iterator[CellEstimates]]] = []
        self.groups: dict[tuple[bool, ...], tuple[dict[tuple[int, ...], int], Ints, Any]] = {}


class Tabulator:
    """Prepares one sample's measures, and then makes its tables."""

    def __init__(self, request: Request, pupils: Pupils) -> None:
        self.request = request
        self.pupils = pupils
        self.counter = Counter(pupils.sample, pupils.counted)
        self.weight = pupils.sample.weights.full
        self.parts = [part for number in range(len(pupils.outcomes)) for part in self._measures(number)]

    def _regression(self, model: Statistic, outcome: Floats, places: Sequence[int]) -> Measure:
        weights = self.pupils.sample.weights
        given = self.pupils.predictors[model.name]
        minimum = self.request.minimum
        if model.kind == "quantile_regression":
            return QuantileRegression(model.numbers[0], weights, outcome, given, places, minimum)
        if model.kind != "logistic":
            return Regression(weights, outcome, given, places, minimum)
        event = given.event
        if event is None:
            event = 1.0 * ((outcome >= model.numbers[0]) & (outcome < model.numbers[1]))
        return Logistic(weights, event, given, places, minimum)

    def _measures(self, number: int) -> Iterator[Measures]:
        pupils = self.pupils
        sample = self.pupils.sample
        statistics = self.request.statistics[number]
        inside, outcome = pupils.outcomes[number]
        by = [np.full(len(inside), number), *pupils.by] if self.request.named_outcomes else pupils.by
        own = Measures(inside, by)
        everyone = Measures(pupils.chosen, by)

        def of_kind(*kinds: str) -> dict[int, Statistic]:
            return {places[0]: each for each, places in statistics.items() if each.kind in kinds}

        if wanted := of_kind("mean", "sd", "band", "percent", "total", "population", "standardised"):
            own.replicated.append(Moments(sample.weights, outcome, wanted))
        if wanted := of_kind("percentile", "range"):
            own.replicated.append(Percentiles(sample, outcome, wanted, self.request.woodruff))
        for each, places in statistics.items():
            given = pupils.predictors.get((each.model or each).name)
            if each.kind in ("correlation", *REGRESSIONS):
                own.replicated.append(self._regression(each, outcome, places))
            elif each.kind == "missing":
                absent = 1.0 * ~inside[None] if given is None else given.values[..., 0]
                everyone.replicated.append(Moments(sample.weights, absent, {places[0]: _MISSING}))
            elif each.kind == "components" and given is None:
                own.finished.append(Modelled(sample, outcome, places, each.argument == "fixed"))
            elif given is None:
                continue
            elif each.model:
                terms = range(1 + len(given.terms) + (each.model.kind == "regression"))
                own.finished.append(
                    JointTests(self._regression(each.model, outcome, terms), given, sample.rule, places)
                )
            elif each.kind in ASSOCIATIONS:
                codes = given.values[0].T.astype(np.int64)
                own.finished.append(Association(sample, codes, places, each.kind == "wald"))
            else:
                own.finished.append(
                    ModelledByStratum(sample, outcome, places, given.values[0, :, 0].astype(np.int64))
                )
        yield from (part for part in (own, everyone) if part.replicated or part.finished)

    def _cells(self, part: Measures, dimensions: Sequence[Ints], whole: Sequence[bool]) -> Cells:
        kept = [None if total else codes for codes, total in zip(dimensions, whole, strict=True)]
        return make_cells(kept, part.inside, self.counter)

    def _missing(
        self, part: Measures, cells: Cells, dimensions: Sequence[Ints], whole: tuple[bool, ...]
    ) -> Floats:
        """The weighted percentage of each cell's group that lacks the last dimension."""
        if whole[:-1] not in part.groups:
            groups = self._cells(part, dimensions[:-1], whole[:-1])
            place = {tuple(key): number for number, key in enumerate(groups.keys.tolist(), 1)}
            part.groups[whole[:-1]] = place, groups.cell + 1, np.bincount(groups.cell + 1, self.weight)
        (place, group, total) = part.groups[whole[:-1]]
        absent = np.flatnonzero(dimensions[-1] < 0)
        share = 100 * np.bincount(group[absent], self.weight[absent], len(total)) / total
        return share[[place[tuple(key[:-1])] for key in cells.keys.tolist()], None]

    def _withheld(self, found: CellEstimates, **more: Floats) -> CellEstimates:
        found.flag[below_minimum(found.counts, self.request.minimum)] = FLAG_CODES["too_few"]
        return replace(found, more={**found.more, **more})

    def _across_outcomes(self, blocks: Sequence[Sequence[Pooled]]) -> list[list[Pooled]]:
        """Regroup blocks by statistic. Outcomes may have different levels, so each output goes alone."""
        same: dict[int, list[Pooled]] = {}
        for block, found in (pooled for own in blocks for pooled in own):
            for place, output in enumerate(block.outputs):
                same.setdefault(self.request.namesakes[output], []).append(
                    (block.only(place), found.only(place))
                )
        return list(same.values())

    def table(self, item: int) -> Iterator[CellEstimates]:
        """Find everything for one item, or for the `by` variables alone if there are no items."""
        request = self.request
        sample = self.pupils.sample
        response = self.pupils.items[item : item + 1]
        against = {dimension: codes[item % len(codes)] for dimension, codes in request.differences.items()}
        shown = (
            [False] * request.named_outcomes
            + [request.totals] * len(self.pupils.by)
            + [False] * len(response)
        )
        choices = [
            (False, True)[: 1 + (total or TOTAL in against.get(place, ()))]
            for place, total in enumerate(shown)
        ]
        blocks: dict[tuple[int, int], list[Pooled]] = {}
        for (number, part), whole in product(enumerate(self.parts), product(*choices)):
            dimensions = [*part.by, *response]
            cells = self._cells(part, dimensions, whole)
            if not len(cells):
                continue
            more = {}
            if request.shows_missing and not whole[-1]:
                more["missing_percent"] = self._missing(part, cells, dimensions, whole)
            visible = all(allowed or not total for total, allowed in zip(whole, shown, strict=True))
            for block in (block for measure in part.replicated for block in measure(cells)):
                found = self._withheld(pool_block(block, sample.rule), **more)
                blocks.setdefault((number, block.outputs[0]), []).append((block, found))
                yield from [found] * (visible and block.spread is None)
            for measure in part.finished if visible else ():
                yield from (
                    self._withheld(found, **_for_cells(more, cells, found)) for found in measure(cells)
                )
        for dimension, codes in against.items():
            families = list(blocks.values())
            for same in (
                self._across_outcomes(families) if request.named_outcomes and not dimension else families
            ):
                found = differences(same, sample, dimension, codes)
                hidden = ((found.keys == TOTAL) & ~np.array(shown)).any(axis=1)
                yield replace(found, more={**found.more, "hidden": hidden[:, None].astype(np.int64)})


def _for_cells(columns: dict[str, Floats], cells: Cells, found: CellEstimates) -> dict[str, Floats]:
    """Columns with a row for each of the cells, cut down to those that have estimates."""
    place = {tuple(key): number for number, key in enumerate(cells.keys.tolist())}
    rows = [place[tuple(key)] for key in found.keys.tolist()]
    return {name: values[rows] for name, values in columns.items()}


def _as_rows(tables: Sequence[tuple[int, CellEstimates]], country: int, dimensions: int) -> Part:
    """Flatten estimates to a row for each cell and output. What is withheld never leaves here."""
    size = sum(found.flag.size for _, found in tables)
    rows: Part = {name: np.full(size, np.nan) for name in (*_WITHHELD, *_OF_VARIANCE)}
    codes = {"country": country, "item": 0, "output": 0, "flag": 0, "n": 0, "schools": 0, "hidden": 0}
    rows |= {name: np.full(size, value) for name, value in (codes | _NO_DIFFERENCE).items()}
    rows["keys"] = np.zeros((size, dimensions), dtype=np.int64)
    start = 0
    for item, found in tables:
        where = slice(start, start + found.flag.size)
        start = start + found.flag.size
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
        dimensions = self.request.named_outcomes + len(pupils.by) + bool(self.request.items)
        return _as_rows(tables, pupils.country, dimensions)

    def combine(self, parts: Sequence[Part]) -> Part:
        """Stack the rows."""
        return join_parts(parts)
