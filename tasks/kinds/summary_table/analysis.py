"""Check and run survey tables."""

from collections.abc import Mapping
from dataclasses import fields
from functools import partial

import pandas as pd

from mlstats.errors import InputError, listing
from mlstats.formula.values import label
from mlstats.notes import Note
from mlstats.survey.description import design_record
from mlstats.survey.matching import as_text, comparable
from mlstats.survey.plan import TablePlan
from mlstats.survey.request import Options
from mlstats.survey.trends import check_linking_error, trend_table
from schemas.kinds.summary_table import SummaryTableAnalysis
from tasks.context import Context, Outcome
from tasks.reading.dataset import Dataset
from tasks.survey_design import completed

_FILTERED = Note(
    "filtered_design",
    "The data's filter removes rows before the design is built, and any PSU that it empties is not counted. "
    "That is right for whole countries or strata; for any other subgroup use subset.",
)


def _plan(settings: SummaryTableAnalysis, data: Mapping[str, Dataset]) -> tuple[TablePlan, list[Note]]:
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


def check(settings: SummaryTableAnalysis, data: Mapping[str, Dataset]) -> None:
    """Read every column, and build every country's weights."""
    plans = [_plan(cycle, data)[0] for cycle in settings.cycles()]
    for plan in plans:
        for _ in plan.jobs():
            pass
        if settings.trend:
            names = [each.name for each in plan.request.statistics]
            check_linking_error(settings.trend.linking_error, names)
    if settings.trend:
        _require_shared_groups(*plans)


def _tabulate(
    settings: SummaryTableAnalysis, context: Context, name: str
) -> tuple[TablePlan, pd.DataFrame, list[Note]]:
    plan, assumed = context.step(f"plan {name}", partial(_plan, settings, context.data))
    parts = [
        context.distribute(f"{name} {number}" if number > 1 else name, job)
        for number, job in enumerate(plan.jobs(), 1)
    ]
    table, notes = plan.finish(parts)
    return plan, table, assumed + notes


def _with_text(table: pd.DataFrame, plan: TablePlan) -> pd.DataFrame:
    labelled = [*(each.name for each in plan.headings.by), "response", "versus"]
    return table.assign(**{name: as_text(table[name]) for name in labelled if name in table})


def run(settings: SummaryTableAnalysis, context: Context) -> Outcome:
    """Make the tables, and their trends since an earlier cycle."""
    plan, table, notes = _tabulate(settings, context, "tables")
    if context.data[settings.data].source.filter and not plan.design.replicate_weights:
        notes.append(_FILTERED)
    if trend := settings.trend:
        _, earlier, its_notes = _tabulate(settings.cycles()[1], context, "earlier tables")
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
