"""Check everything that a table needs, and plan its jobs of a few countries each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.columns import refuse_row_id
from mlstats.errors import InputError
from mlstats.formula.syntax import Node
from mlstats.notes import Note
from mlstats.survey.columns import Coded, Wanted, coded
from mlstats.survey.design.links import read_survey
from mlstats.survey.design.presets import DesignLike, as_design, preset_of, resolve
from mlstats.survey.design.sample import Sample
from mlstats.survey.tables.cells import TOTAL
from mlstats.survey.tables.countries import find_country, read_averages
from mlstats.survey.tables.outcomes import OUTCOME, Outcome, read_outcomes
from mlstats.survey.tables.quantile_groups import (
    QuantileGroups,
    cut_by_weight,
    is_quantile_groups,
    parse_quantile_groups,
)
from mlstats.survey.tables.request import (
    RESPONSE,
    Options,
    by_names,
    read_differences,
    read_items,
    read_minimum,
    read_predictors,
    read_subset,
    require_same_count,
    terms_of,
)
from mlstats.survey.tables.statistics import Statistic, parse_statistics, proficiency_bands
from mlstats.survey.tables.tabulation import Pupils, Request, TableJob
from mlstats.survey.tables.tidy import Headings

_ROWS_IN_JOB = 100_000  # bounds what is copied, and sent to workers, at one time


class TablePlan:
    """A table, checked. An `earlier` cycle may lack countries that an average names."""

    def __init__(
        self, data: pd.DataFrame, design: DesignLike, options: Options, earlier: bool = False
    ) -> None:
        self.options = options
        given = as_design(design)
        self.design = resolve(given, data)
        preset = preset_of(self.design)
        self.statistics = parse_statistics(options.statistics, preset.benchmarks if preset else ())
        if options.outcome is None and (
            needs := [each.name for each in self.statistics if each.needs_outcome]
        ):
            raise InputError(f"The statistic {needs[0]} needs an outcome: a column, or its plausible values.")
        self.outcomes = read_outcomes(data, options.outcome, preset)
        names = by_names(data, options.by)
        items = read_items(data, options.items)
        plain = [name for name in names if name in data.columns or not is_quantile_groups(name)]
        asked = [*plain, *(each.name for each in items)]
        self.survey, self.notes = read_survey(
            data, given, self.design, [each.domain for each in self.outcomes], asked
        )
        self.design = self.survey.design
        self.minimum = read_minimum(options.minimum, self.design, preset_of(self.design))
        read = {each.name: each for each in self.survey.codes.values()}
        groups = {name: read.get(name) or coded(data, name) for name in plain}
        self._refuse_ids(list(groups.values()))
        known = {self.design.country, *(preset.columns.get("country", ()) if preset else ())}
        country, self.sample_of = find_country(list(groups.values()), known, self.survey.codes.get("country"))
        self.cut: dict[str, QuantileGroups] = {}
        by = [groups.get(name) or self._cut(name, parse_quantile_groups(name), data) for name in names]
        self._read_variables(data)
        self.countries = self._countries_asked_for()
        averages = read_averages(options.average, country, self.countries, strict=not earlier)
        named = self.outcomes[0].name is not None
        by = [self._outcome_column(names), *by] if named else by
        self.against = read_differences(options, by, items, country, averages)
        places, outputs = self._outputs()
        self.headings = Headings(by, country, items, outputs, averages, named)
        self._refuse_impossible()
        self.request = self._request(places)
        self.single_strata = dict[int, int]()
        self.replicates = 0

    def _refuse_ids(self, by: Sequence[Coded]) -> None:
        pupils = self.survey.pupils
        count = len(self.survey.weight) if pupils is None else int(pupils.max()) + 1
        for each in by:
            used = int(np.count_nonzero(np.bincount(each.codes[each.codes >= 0])))
            rows = used if each.name == self.design.pupil else count
            refuse_row_id(each.name, used, rows, "Leave it out of by, or group it in bands.")

    def _cut(self, name: str, node: Node, data: pd.DataFrame) -> QuantileGroups:
        country = self.sample_of
        if country is None:
            known = self.survey.codes.get("country")
            country = known.codes if known else np.zeros(len(data), dtype=np.int64)
        self.cut[name] = cut_by_weight(name, node, data, self.survey.weight, country)
        return self.cut[name]

    def _read_variables(self, data: pd.DataFrame) -> None:
        self.subset = read_subset(data, self.options.subset)
        self.chosen = self.subset & (self.survey.weight > 0)
        wanted = Wanted(data, self.chosen, self.design.country)
        self.scores = [wanted.scores(each.columns) for each in self.outcomes]
        self.inside = [self.subset & ~np.isnan(own.sum(axis=0)) for own in self.scores]
        for outcome, inside in zip(self.outcomes, self.inside, strict=True):
            if not (inside & self.chosen).any():
                which = f"the outcome {outcome.name}" if outcome.name else "an outcome"
                raise InputError(
                    f"No row has a weight above zero, {which} and the values that subset asks for."
                )
        preset = preset_of(self.design)
        strata = self.survey.codes.get("strata")
        self.predictors = read_predictors(
            wanted, self.statistics, self.options, self.outcomes, preset, strata, self._cut
        )

    def _outcome_column(self, by: Sequence[str]) -> Coded:
        if OUTCOME in by:
            raise InputError(f"by names '{OUTCOME}', which is also the column of the outcomes. Rename it.")
        return Coded(OUTCOME, np.zeros(0, dtype=np.int64), pd.Index([each.name for each in self.outcomes]))

    def _of_outcome(self, statistic: Statistic, outcome: Outcome) -> list[Statistic]:
        if statistic.kind == "proficiency":
            return proficiency_bands(statistic, self.design.preset, outcome.domain)
        return [
            replace(statistic, kind="population")
            if statistic.kind == "total" and not outcome.columns
            else statistic
        ]

    def _outputs(self) -> tuple[list[dict[Statistic, range]], list[tuple[Statistic, str | None]]]:
        """The rows of a cell; and for each outcome, the places among them of its statistics."""
        outputs: list[tuple[Statistic, str | None]] = []
        places: dict[Statistic, range] = {}
        found: list[dict[Statistic, range]] = [{} for _ in self.outcomes]
        for statistic in self.statistics:
            for outcome, own in zip(self.outcomes, found, strict=True):
                for each in self._of_outcome(statistic, outcome):
                    # Domains may share one level but not the next, and each keeps its own order.
                    key = replace(each, columns=(str(outcome.name),)) if each.level else each
                    if key not in places:
                        terms = terms_of(each, self.predictors)
                        places[key] = range(len(outputs), len(outputs) + len(terms))
                        outputs += [(each, term) for term in terms]
                    own[each] = places[key]
        return found, outputs

    def _refuse_impossible(self) -> None:
        kinds = {(each.model or each).kind for each in self.statistics}
        within = [*(each.name for each in self.headings.within), RESPONSE]
        if "standardised" in kinds and self.against.keys().isdisjoint(within):
            raise InputError(
                "standardised is a difference between two groups of one country, in units of their SD. Name "
                "their column in differences."
            )
        if "quantile_regression" in kinds and self.design.method == "taylor":
            raise InputError(
                "quantile_regression needs replicates. Give the design a method other than taylor."
            )
        if self.headings.named_outcomes and OUTCOME in self.against:
            require_same_count({str(each.name): each.columns for each in self.outcomes})
            if TOTAL in self.against[OUTCOME][0]:
                raise InputError(
                    "Outcomes have no total. Compare them in pairs, or name the one to subtract."
                )

    def _request(self, places: list[dict[Statistic, range]]) -> Request:
        headings = self.headings
        dimensions = [*(each.name for each in headings.within), RESPONSE]
        names = [(each.name, term) for each, term in headings.outputs]
        first = {name: place for place, name in reversed(list(enumerate(names)))}
        last = headings.within[headings.named_outcomes :][-1:]
        lacking = any(each.kind == "percent" for each in self.statistics) and any(
            (self.chosen & (each.codes < 0)).any() for each in last
        )
        return Request(
            places,
            [first[name] for name in names],
            headings.named_outcomes,
            self.options.totals,
            {dimensions.index(name): codes for name, codes in self.against.items() if name in dimensions},
            np.array(list(self.minimum.values())),
            len(headings.items),
            bool(headings.items) or lacking,
            self.design.percentiles == "woodruff",
        )

    def _countries_asked_for(self) -> set[int]:
        """Those with weight, unless `subset` rules them out; lacking its columns does not."""
        if self.sample_of is None:
            return {0}
        known = np.ones(len(self.chosen), dtype=bool)
        for name in self.options.subset or ():
            known &= self.survey.data[name].notna().to_numpy()
        weighted, judged, chosen = (
            set(pd.unique(self.sample_of[rows]).tolist())
            for rows in (self.survey.weight > 0, known, self.chosen)
        )
        return (chosen | (weighted - judged)) - {-1}

    def _countries(self) -> Iterator[tuple[int, Ints]]:
        if self.sample_of is None:
            yield 0, np.arange(len(self.chosen))
            return
        usable = self.chosen
        if all(each.kind != "missing" for each in self.statistics):
            usable = usable & np.any(self.inside, axis=0)
        order = np.argsort(self.sample_of, kind="stable")
        for code, rows in enumerate(
            np.split(order, np.cumsum(np.bincount(self.sample_of.astype(int) + 1)))[1:]
        ):
            if usable[rows].any():
                yield code, rows

    def _with_groups(self, sample: Sample) -> tuple[Sample, list[Ints]]:
        """The sample, with copies of the rows that change quantile groups; and the codes of `by`."""
        by: list[Ints] = []
        for each in self.headings.within[self.headings.named_outcomes :]:
            if isinstance(each, QuantileGroups):
                copies, group, weights = each.split(sample.rows, sample.weights)
                sample = sample.take(copies, weights)
                by = [*(codes[copies] for codes in by), group]
            else:
                by.append(each.codes[sample.rows])
        return sample, by

    def _note_blank_schools(self, country: int, sample: Sample) -> None:
        if self.minimum["schools"] and self.design.school and "school" not in sample.units:
            where = f" in {self.headings.country.label(country)}" if self.headings.country else ""
            message = f"The minimum of schools was not applied{where}, since '{self.design.school}' is blank."
            self.notes.append(Note("minimum_not_applied", message))

    def _pupils(self, country: int, rows: Ints) -> Pupils:
        whole = self.survey.sample(rows)
        self.single_strata[country] = whole.single_strata
        self.notes += whole.notes
        self._note_blank_schools(country, whole)
        self.replicates = max(self.replicates, len(whole.rule.scales))
        sample, by = self._with_groups(whole)
        rows = sample.rows
        named = self.headings.country
        chosen = self.subset[rows] & (named.codes[rows] >= 0 if named else True)
        outcomes: list[tuple[Flags, Floats]] = []
        for inside, scores in zip(self.inside, self.scores, strict=True):
            has = inside[rows] & chosen
            own = scores.take(rows, axis=1)
            own[:, ~has] = np.nan_to_num(own[:, has.argmax(), None])
            outcomes.append((has, own))
        return Pupils(
            country,
            sample,
            chosen,
            None if sample is whole else sample.weights.full > 0,
            outcomes,
            by,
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
