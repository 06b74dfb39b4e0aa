"""Check and run survey tables."""

from collections.abc import Mapping
from dataclasses import fields
from functools import partial

import pandas as pd

from mlstats.notes import Note
from mlstats.survey.description import design_record
from mlstats.survey.plan import TablePlan
from mlstats.survey.request import Options
from mlstats.survey.trends import as_text, check_linking_error, trend_table
from schemas.kinds.summary_table import SummaryTableAnalysis
from tasks.context import Context, Outcome
from tasks.reading.dataset import Dataset

_FILTERED = Note(
    "filtered_design",
    "The data's filter removes rows before the design is built, and any PSU that it empties is not counted. "
    "That is right for whole countries or strata; for any other subgroup use subset.",
)


def _plan(settings: SummaryTableAnalysis, data: Mapping[str, Dataset]) -> TablePlan:
    options = {field.name: getattr(settings, field.name) for field in fields(Options)}
    return TablePlan(data[settings.data].frame, settings.design.design(), Options(**options))


def check(settings: SummaryTableAnalysis, data: Mapping[str, Dataset]) -> None:
    """Read every column, and build every country's weights."""
    for cycle in settings.cycles():
        plan = _plan(cycle, data)
        for _ in plan.jobs():
            pass
        if settings.trend:
            names = [each.name for each in plan.request.statistics]
            check_linking_error(settings.trend.linking_error, names)


def _tabulate(
    settings: SummaryTableAnalysis, context: Context, name: str
) -> tuple[TablePlan, pd.DataFrame, list[Note]]:
    plan = context.step(f"plan {name}", partial(_plan, settings, context.data))
    parts = [
        context.distribute(f"{name} {number}" if number > 1 else name, job)
        for number, job in enumerate(plan.jobs(), 1)
    ]
    table, notes = plan.finish(parts)
    labelled = [*(each.name for each in plan.headings.by), "response", "versus"]
    return plan, table.assign(**{name: as_text(table[name]) for name in labelled if name in table}), notes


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
    return Outcome({"summary": table, "designs": pd.DataFrame([record])}, notes)
