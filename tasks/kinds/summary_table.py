"""`kind: summary_table`."""

from collections.abc import Iterator
from dataclasses import fields
from functools import partial
from typing import NamedTuple

import pandas as pd

from mlstats.data.columns import label
from mlstats.errors import InputError, listing
from mlstats.formula.evaluation import parse_expression
from mlstats.formula.syntax import Node
from mlstats.notes import Note
from mlstats.report.tables.surveys import summary_table_tables
from mlstats.survey.design.presets import preset_of
from mlstats.survey.design.scales import PLAUSIBLE_VALUE
from mlstats.survey.design.studies import study_and_year
from mlstats.survey.tables.cautions import other_columns
from mlstats.survey.tables.matching import comparable
from mlstats.survey.tables.outcomes import single_value_note
from mlstats.survey.tables.plan import TablePlan
from mlstats.survey.tables.request import Options
from mlstats.survey.tables.summary import finish_table, table_context
from mlstats.survey.tables.trends import cycle_trends, linking_errors_given
from schemas.kinds.summary_table import SummaryTableAnalysis
from schemas.source import Source
from tasks.kinds import Data, Done, Fitted, Jobs, Outcome
from tasks.kinds.designs import completed

_FILTERED = Note(
    "filtered_design",
    "The data's filter removes rows before the design is built, and any PSU that it empties is not counted. "
    "That is right for whole countries or strata; for any other subgroup use subset.",
)


class _Cycle(NamedTuple):
    plan: TablePlan
    jobs: list[str]
    assumed: list[Note]

    def finish(self, done: Done) -> tuple[pd.DataFrame, list[Note]]:
        table, notes = finish_table(self.plan, [done[job] for job in self.jobs])
        named = {note.message.split()[0] for note in self.assumed if note.code == "one_plausible_value"}
        fresh = [
            each
            for each in notes
            if each.code != "one_plausible_value" or each.message.split()[0] not in named
        ]
        return table, self.assumed + fresh


def _lineage(name: str, source: Source) -> Iterator[Node]:
    """Every piece of the expressions that a column is derived from."""
    wanted = {name.casefold()}
    for column, text in reversed(source.derive.items()):
        if column.casefold() in wanted:
            tree = parse_expression(text)
            wanted |= {each.casefold() for each in tree.columns()}
            yield from tree.walk()


def _preparation_notes(plan: TablePlan, source: Source) -> Iterator[Note]:
    """What `derive` and `filter` did that a survey's tables should not rest on."""
    design = plan.design
    single = [each.columns[0] for each in plan.outcomes if len(each.columns) == 1]
    for name in dict.fromkeys([*single, *other_columns(plan)]):
        nodes = list(_lineage(name, source))
        if values := [
            node.value for node in nodes if node.kind == "name" and PLAUSIBLE_VALUE.fullmatch(node.value)
        ]:
            yield single_value_note(name, list(dict.fromkeys(values)))
        cuts = [node for node in nodes if (node.kind, node.value) == ("call", "quantile_groups")]
        if cuts and design.weight:
            yield Note(
                "unweighted_groups",
                f"'{name}' was derived with {cuts[0]}, which counts every row once and pools the countries. "
                "For weighted groups, cut within each country and again in each replicate, put "
                f'"{cuts[0]}" in by.',
            )
    preset = preset_of(design)
    whole = [
        design.country,
        design.strata,
        source.file_column,
        *(preset.columns.get("country", ()) if preset else ()),
    ]
    harmless = {name.casefold() for name in whole if name}
    for text in source.filter:
        tree = parse_expression(text)
        if (
            values := [name for name in tree.columns() if PLAUSIBLE_VALUE.fullmatch(name)]
            if "is_missing" not in text
            else []
        ):
            yield single_value_note(text, values)
        weightless = str(tree).casefold() == f"{design.weight} > 0".casefold()
        if not (
            design.replicate_weights or weightless or harmless.issuperset(map(str.casefold, tree.columns()))
        ):
            yield _FILTERED


def _plans(settings: SummaryTableAnalysis, data: Data) -> Iterator[tuple[TablePlan, list[Note]]]:
    for number, cycle in enumerate(settings.cycles()):
        options = {field.name: getattr(cycle, field.name) for field in fields(Options)}
        frame, design, notes = completed(cycle.design.design(), data[cycle.data])
        plan = TablePlan(frame, design, Options(**options), earlier=number > 0)
        yield plan, [*notes, *dict.fromkeys(_preparation_notes(plan, data[cycle.data].source))]


def _require_shared_groups(later: TablePlan, earlier: TablePlan) -> None:
    if later.options.totals or later.options.average:
        return
    for new, old in zip(later.headings.by, earlier.headings.by, strict=False):
        theirs = old.values.tolist()
        ours = new.values.tolist()
        before, after, _ = comparable(theirs, ours, new is later.headings.country)
        if set(before).isdisjoint(after):
            raise InputError(
                f"The two cycles have no group of '{new.name}' in common: {listing(map(label, ours))} "
                f"against {listing(map(label, theirs))}. Give their groups the same labels."
            )


def _apart(settings: SummaryTableAnalysis, plan: TablePlan) -> list[str]:
    """The labels of the countries that the layout lists apart."""
    country = plan.headings.country
    named = settings.layout.apart if settings.layout else []
    if named and country is None:
        raise InputError("layout lists countries apart, but by has no column of countries.")
    return [country.label(country.code_of(value, "apart")) for value in named] if country else []


def check(settings: SummaryTableAnalysis, data: Data) -> None:
    """Read every column, and build every country's weights."""
    latest, *others = [plan for plan, _ in _plans(settings, data)]
    for plan in (latest, *others):
        for make_job in plan.jobs():
            make_job()
    _apart(settings, latest)
    names = [each.name for each in latest.statistics]
    for trend, plan in zip(settings.earlier, others, strict=True):
        linking_errors_given(trend.linking_error, names, [each.name for each in latest.outcomes])
        _require_shared_groups(latest, plan)


def _jobs(plan: TablePlan, name: str) -> Jobs:
    return {f"{name} {number}" if number > 1 else name: make for number, make in enumerate(plan.jobs(), 1)}


def fit(settings: SummaryTableAnalysis, data: Data, seed: int) -> Fitted:
    """Read the design and the variables of each cycle."""
    cycles = list[_Cycle]()
    jobs = Jobs()
    names = ["tables", *(f"earlier tables of {each.data}" for each in settings.earlier)]
    for (plan, notes), name in zip(_plans(settings, data), names, strict=True):
        own = _jobs(plan, name)
        cycles.append(_Cycle(plan, list(own), notes))
        jobs |= own
    return Fitted(jobs, partial(_tabulate, settings, cycles))


def _cycle_names(settings: SummaryTableAnalysis) -> list[str]:
    """The years of the presets if those tell the cycles apart, and otherwise the names of the data sets."""
    years = [study_and_year(each.design.preset)[1] for each in settings.cycles()]
    if None not in years and len(set(years)) == len(years):
        return list(map(str, years))
    return [each.data for each in settings.cycles()]


def _tabulate(settings: SummaryTableAnalysis, cycles: list[_Cycle], done: Done) -> Outcome:
    """Make the tables, and their trends since earlier cycles."""
    plan = cycles[0].plan
    (table, notes) = cycles[0].finish(done)
    trends, before = [], []
    for trend, cycle, name in zip(settings.earlier, cycles[1:], _cycle_names(settings)[1:], strict=True):
        earlier, its_notes = cycle.finish(done)
        found, matched, more = cycle_trends(
            earlier, table, trend.linking_error, settings.adjust, settings.level
        )
        notes += [Note(note.code, f"In {trend.data}: {note.message}") for note in its_notes]
        notes += [Note(note.code, f"Since {trend.data}: {note.message}") for note in more]
        trends.append(found.assign(earlier_cycle=name))
        before.append(matched.assign(earlier_cycle=name))
    table.attrs = {}
    context = table_context(plan)
    context["designs"][0]["cycle"] = _cycle_names(settings)[0]
    context["averages"] += [{"average": None, "country": country} for country in _apart(settings, plan)]
    earlier_rows = pd.concat(before) if before else None
    return Outcome(summary_table_tables(pd.concat([table, *trends]), context, earlier_rows), notes)
