"""`summary_table`: plan jobs of a few countries each, and finish what they return."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Ints
from mlstats.chunks import Part, run_job
from mlstats.data.columns import refuse_row_id
from mlstats.errors import InputError, listing
from mlstats.notes import Note
from mlstats.options import ConfidenceLevel
from mlstats.survey.columns import Coded, Wanted
from mlstats.survey.design.presets import DesignLike, plausible_columns, preset_of, resolve
from mlstats.survey.design.sample import Survey
from mlstats.survey.tables.cells import FLAG_CODES, FLAGS, TOTAL
from mlstats.survey.tables.countries import averages, country_differences, find_country, take
from mlstats.survey.tables.request import (
    MINIMA,
    RESPONSE,
    Adjustment,
    Names,
    Options,
    read_differences,
    read_groups,
    read_minimum,
    read_predictors,
    read_subset,
    terms_of,
)
from mlstats.survey.tables.statistics import parse_statistics
from mlstats.survey.tables.tabulation import Pupils, Request, TableJob, join_parts
from mlstats.survey.tables.tidy import Headings, tidy_table

_ROWS_IN_JOB = 100_000  # bounds what is copied, and sent to workers, at one time


class TablePlan:
    """Everything that a table needs, checked."""

    def __init__(self, data: pd.DataFrame, design: DesignLike, options: Options) -> None:
        self.options, self.design = options, resolve(design, data)
        preset = preset_of(self.design)
        statistics = parse_statistics(options.statistics, preset.benchmarks if preset else ())
        if options.outcome is None and (
            needs := [each.name for each in statistics if each.kind != "percent"]
        ):
            raise InputError(f"The statistic {needs[0]} needs an outcome: a column, or its plausible values.")
        self.columns = (
            [] if options.outcome is None else plausible_columns(data, options.outcome, "outcome", preset)
        )
        self.minimum = read_minimum(options.minimum, self.design, preset)
        by, items = read_groups(data, options)
        self.against = read_differences(options, by, items)
        self.survey = Survey(data, self.design)
        subset = read_subset(data, options.subset)
        self._refuse_ids(by)
        self.chosen = subset & (self.survey.weight > 0)
        wanted = Wanted(data, self.chosen, self.design.country)
        self.outcome = wanted.scores(self.columns)
        self.predictors = read_predictors(wanted, statistics, options, self.columns, preset)
        self.inside = subset & ~np.isnan(self.outcome.sum(axis=0))
        if not (self.inside & self.chosen).any():
            raise InputError(
                "No row has a weight above zero, an outcome and the values that subset asks for."
            )
        names = {self.design.country, *(preset.columns.get("country", ()) if preset else ())}
        country, self.sample_of = find_country(by, names, self.survey.codes.get("country"))
        if options.average and country is None:
            raise InputError(
                "average is over countries: name their column as the design's country, and in by."
            )
        outputs = [(each, term) for each in statistics for term in terms_of(each, self.predictors)]
        self.headings = Headings(by, country, items, outputs)
        dimensions = [*(each.name for each in self.headings.within), RESPONSE]
        self.request = Request(
            {each: [place for place, (own, _) in enumerate(outputs) if own == each] for each in statistics},
            options.totals,
            {dimensions.index(name): codes for name, codes in self.against.items() if name in dimensions},
            np.array(list(self.minimum.values())),
            len(items),
        )
        self.single_strata, self.replicates, self.sample_notes = dict[int, int](), 0, list[Note]()

    def _refuse_ids(self, by: Sequence[Coded]) -> None:
        pupils = self.survey.pupils
        count = len(self.survey.weight) if pupils is None else int(pupils.max()) + 1
        for each in by:
            used = int(np.count_nonzero(np.bincount(each.codes[each.codes >= 0])))
            rows = used if each.name == self.design.pupil else count
            refuse_row_id(each.name, used, rows, "Leave it out of by, or group it in bands.")

    def _countries(self) -> Iterator[tuple[int, Ints]]:
        if self.sample_of is None:
            yield 0, np.arange(len(self.inside))
            return
        order = np.argsort(self.sample_of, kind="stable")
        for code, rows in enumerate(
            np.split(order, np.cumsum(np.bincount(self.sample_of.astype(int) + 1)))[1:]
        ):
            if (self.inside[rows] & self.chosen[rows]).any():
                yield code, rows

    def _pupils(self, country: int, rows: Ints) -> Pupils:
        sample = self.survey.sample(rows)
        self.single_strata[country] = sample.single_strata
        self.sample_notes += sample.notes
        self.replicates = max(self.replicates, len(sample.rule.scales))
        rows, outcome = sample.rows, self.outcome.take(sample.rows, axis=1)
        inside, named = self.inside[rows], self.headings.country
        if named:
            inside &= named.codes[rows] >= 0
        outcome[:, ~inside] = outcome[:, inside.argmax(), None]
        return Pupils(
            country,
            sample,
            inside,
            outcome,
            [each.codes[rows] for each in self.headings.within],
            [each.codes[rows] for each in self.headings.items],
            {name: each.take(rows) for name, each in self.predictors.items()},
        )

    def _batched(self) -> list[list[tuple[int, Ints]]]:
        """The countries of each job, with their rows."""
        batches: list[list[tuple[int, Ints]]] = []
        for country in self._countries():
            if not batches or sum(len(rows) for _, rows in batches[-1]) > _ROWS_IN_JOB:
                batches.append([])
            batches[-1].append(country)
        if not batches:
            raise InputError("The country is missing in every row that the table could use.")
        return batches

    def _job(self, countries: Sequence[tuple[int, Ints]]) -> TableJob:
        return TableJob(self.request, [self._pupils(*country) for country in countries])

    def jobs(self) -> list[Callable[[], TableJob]]:
        """A function that makes each job, so that one job's copy of the data is held at a time."""
        return [partial(self._job, countries) for countries in self._batched()]

    def _countries_asked_for(self) -> int:
        """Those with weight, unless `subset` rules them out; lacking its columns does not."""
        if self.sample_of is None:
            return 1
        known = self.survey.data[list(self.options.subset or ())].notna().all(axis=1).to_numpy()
        weighted, judged, chosen = (
            set(np.unique(self.sample_of[rows]).tolist())
            for rows in (self.survey.weight > 0, known, self.chosen)
        )
        return len((chosen | (weighted - judged)) - {-1})

    def _across_countries(self, rows: Part) -> Part:
        rows["countries"] = np.ones(len(rows["n"]), dtype=np.int64)
        [against] = self.against.get(self.headings.country.name if self.headings.country else "", [None])
        if self.options.average or against == TOTAL:
            rows = join_parts([rows, averages(rows, self._countries_asked_for())])
        if against is not None:
            rows = join_parts([rows, country_differences(rows, against)])
        return rows if self.options.average else take(rows, rows["country"] != TOTAL)

    def _notes(self, rows: Part) -> Iterator[Note]:
        design, headings = self.design, self.headings
        yield from dict.fromkeys(self.sample_notes)
        if lacking := int((self.chosen & ~self.inside).sum()):
            yield Note(
                "missing_rows", f"Left out {lacking:,} of {self.chosen.sum():,} rows that lack the outcome."
            )
        for each in headings.by:
            if lacking := int((self.chosen & (each.codes < 0)).sum()):
                yield Note(
                    "missing_group", f"{lacking:,} rows lack '{each.name}', and are in none of its groups."
                )
        answered = set(rows["item"].tolist())
        if empty := [each.name for place, each in enumerate(headings.items) if place not in answered]:
            yield Note(
                "no_responses",
                f"Every response is missing, so there is no table, for {listing(empty, most=20)}.",
            )
        country = self.survey.codes.get("country")
        if country and not headings.country and (count := len(np.unique(country.codes[self.chosen]))) > 1:
            yield Note(
                "pooled_countries",
                f"{count} countries are pooled, each in proportion to its weights. Put '{country.name}' in "
                "by for a table of each.",
            )
        expected = preset.columns.get("country") if (preset := preset_of(design)) else None
        if expected and not country and self.against.keys() - {RESPONSE}:
            yield Note(
                "no_country",
                f"The data has no {expected[0]}, so groups are compared as parts of one sample. If they are "
                "countries, name their column as the design's country.",
            )
        for name, key in MINIMA.items():
            if key and self.minimum[name] and getattr(design, key) is None:
                yield Note(
                    "minimum_not_applied",
                    f"The minimum of {self.minimum[name]} {name} was not applied. Give the design's "
                    f"{key} column.",
                )
        if single := sum(self.single_strata.values()):
            yield Note(
                "single_psu",
                f"Strata with one PSU: {single:,}, treated by the rule '{design.single_psu}'.",
            )
        for code, count in enumerate(np.bincount(rows["flag"])[: FLAG_CODES["no_variation"]]):
            if count:
                flag = list(FLAGS)[code]
                yield Note(flag, f"{count:,} of {len(rows['flag']):,} estimates are flagged. {FLAGS[flag]}")

    def finish(self, parts: Sequence[Part]) -> tuple[pd.DataFrame, list[Note]]:
        """Make the table, and its notes, from what the jobs returned."""
        rows = self._across_countries(join_parts(parts))
        if not len(rows["n"]) and not self.headings.items:
            raise InputError("No row has a value for every column of by.")
        return tidy_table(rows, self.headings, self.options), list(self._notes(rows))


def summary_table(
    data: pd.DataFrame,
    outcome: Names | None,
    design: DesignLike,
    by: Names | None = None,
    items: Names | None = None,
    statistics: Names = ("mean",),
    *,
    subset: Mapping[str, Any] | None = None,
    totals: bool = False,
    differences: Names | Mapping[str, Any] | None = None,
    adjust: Adjustment | None = None,
    average: bool = False,
    minimum: int | Mapping[str, int] | None = None,
    plausible_values: Mapping[str, Names] | None = None,
    level: ConfidenceLevel = 0.95,
    workers: int = 1,
) -> pd.DataFrame:
    """Estimate statistics in each group of a survey, with standard errors from its design.

    Args:
        data: A row per pupil, for the whole sample.
        outcome: A column, its plausible values, or a pattern for them such as "PV*READ". It may
            be None if the only statistic is "percent".
        design: A preset such as "timss-2019", a `SurveyDesign`, or a mapping of its keys.
        by: Columns whose groups are crossed.
        items: Columns or patterns that each get a table of their responses, crossed with `by`.
        statistics: Such as "mean", "sd", "percent", "p50", "at_least(400)", "levels(400, 475)",
            "correlation(ESCS)", "regression(ESCS + AGE)" and "components(fixed)".
        subset: The values to keep in some columns. The rest stay in the design.
        totals: Add rows for all the groups of each `by` column together.
        differences: Columns of `by`, or "response", whose groups are compared in pairs; or a
            mapping of those to "pairs", "total" or the group to subtract.
        adjust: "benjamini-hochberg", to adjust each family of tests.
        average: Add the average over countries, whose column must be in `by`.
        minimum: The least "pupils", "schools" and "strata" in a cell; by default the preset's.
            A number is of pupils alone. Smaller cells are flagged, and their values withheld.
        plausible_values: Names for other sets of plausible values, to use in regressions.
        level: The confidence level of intervals.
        workers: The number of threads.

    Returns:
        A row for each cell and statistic: the `by` columns, item and response if there are
        items, statistic, estimate, std_error, lower, upper, df, n, schools, design_effect and
        flag. Cautions are in `attrs["notes"]`, each with a code and a message.
    """
    options = Options(
        outcome,
        by,
        items,
        statistics,
        subset,
        totals,
        differences,
        adjust,
        average,
        minimum,
        plausible_values,
        level,
    )
    plan = TablePlan(data, design, options)
    table, notes = plan.finish([run_job(make(), workers) for make in plan.jobs()])
    table.attrs["notes"] = [{"code": note.code, "message": note.message} for note in notes]
    return table
