"""`kind: summary_table`."""

from dataclasses import fields
from functools import partial
from typing import NamedTuple

import pandas as pd

from mlstats.data.columns import label
from mlstats.errors import InputError, listing
from mlstats.notes import Note
from mlstats.survey.design.specification import design_record
from mlstats.survey.tables.request import Options
from mlstats.survey.tables.summary import TablePlan
from mlstats.survey.tables.trends import as_text, check_linking_error, comparable, trend_table
from schemas.kinds.summary_table import SummaryTableAnalysis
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
        table, notes = self.plan.finish([done[job] for job in self.jobs])
        return table, self.assumed + notes


def _plan(settings: SummaryTableAnalysis, data: Data) -> tuple[TablePlan, list[Note]]:
    options = {field.name: getattr(settings, field.name) for field in fields(Options)}
    frame, design, notes = completed(settings.design.design(), data[settings.data])
    return TablePlan(frame, design, Options(**options)), notes


def _require_shared_groups(later: TablePlan, earlier: TablePlan) -> None:
    if later.options.totals or later.options.average:
        return
    for new, old in zip(later.headings.by, earlier.headings.by, strict=False):
        ours, theirs = new.values.tolist(), old.values.tolist()
        if set(comparable(ours, theirs)).isdisjoint(comparable(theirs, ours)):
            raise InputError(
                f"The two cycles have no group of '{new.name}' in common: {listing(map(label, ours))} "
                f"against {listing(map(label, theirs))}. Give their groups the same labels."
            )


def check(settings: SummaryTableAnalysis, data: Data) -> None:
    """Read every column, and build every country's weights."""
    plans = [_plan(cycle, data)[0] for cycle in settings.cycles()]
    for plan in plans:
        for make_job in plan.jobs():
            make_job()
        if settings.trend:
            names = [each.name for each in plan.request.statistics]
            check_linking_error(settings.trend.linking_error, names)
    if settings.trend:
        _require_shared_groups(*plans)


def _with_text(table: pd.DataFrame, plan: TablePlan) -> pd.DataFrame:
    labelled = [*(each.name for each in plan.headings.by), "response", "versus"]
    return table.assign(**{name: as_text(table[name]) for name in labelled if name in table})


def _jobs(plan: TablePlan, name: str) -> Jobs:
    return {f"{name} {number}" if number > 1 else name: make for number, make in enumerate(plan.jobs(), 1)}


def fit(settings: SummaryTableAnalysis, data: Data, seed: int) -> Fitted:
    """Read the design and the variables of each cycle."""
    cycles, jobs = list[_Cycle](), Jobs()
    for cycle, name in zip(settings.cycles(), ("tables", "earlier tables"), strict=False):
        plan, notes = _plan(cycle, data)
        own = _jobs(plan, name)
        cycles.append(_Cycle(plan, list(own), notes))
        jobs |= own
    return Fitted(jobs, partial(_tabulate, settings, bool(data[settings.data].source.filter), cycles))


def _tabulate(settings: SummaryTableAnalysis, filtered: bool, cycles: list[_Cycle], done: Done) -> Outcome:
    """Make the tables, and their trends since an earlier cycle."""
    plan, (table, notes) = cycles[0].plan, cycles[0].finish(done)
    if filtered and not plan.design.replicate_weights:
        notes.append(_FILTERED)
    if trend := settings.trend:
        earlier, its_notes = cycles[1].finish(done)
        notes += [Note(note.code, f"In {trend.data}: {note.message}") for note in its_notes]
        trends = trend_table(
            earlier, table, trend.linking_error, adjust=settings.adjust, level=settings.level
        )
        if lone := len(table) - len(trends):
            notes.append(
                Note("no_trend", f"{lone:,} estimates have no trend: {trend.data} lacks their cells.")
            )
        table = pd.concat([table, trends])
    record = design_record(plan.design, plan.replicates, len(plan.columns))
    record |= {f"minimum_{name}": least for name, least in plan.minimum.items()}
    return Outcome({"summary": _with_text(table, plan), "designs": pd.DataFrame([record])}, notes)
