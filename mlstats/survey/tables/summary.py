"""`summary_table`: run a plan's jobs, and finish what they return."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mlstats.chunks import Part, join_parts, run_jobs
from mlstats.data.columns import label
from mlstats.data.conversion import any_frame
from mlstats.errors import InputError
from mlstats.notes import Note
from mlstats.options import ConfidenceLevel
from mlstats.survey.design.presets import DesignLike
from mlstats.survey.design.scales import levels_of
from mlstats.survey.design.specification import design_record
from mlstats.survey.design.studies import counted_unit
from mlstats.survey.tables.cautions import table_notes
from mlstats.survey.tables.cells import TOTAL
from mlstats.survey.tables.countries import AVERAGE_LABEL, Average, averages, country_differences, take
from mlstats.survey.tables.plan import TablePlan
from mlstats.survey.tables.request import Adjustment, Names, Options
from mlstats.survey.tables.statistics import proficiency_domain
from mlstats.survey.tables.tidy import TESTS, tidy_table

Context = dict[str, list[dict[str, Any]]]  # the rows of some small tables, by name


def _across_countries(plan: TablePlan, rows: Part) -> Part:
    """Add the averages, and the differences between countries."""
    rows["countries"] = np.ones(len(rows["n"]), dtype=np.int64)
    headings = plan.headings
    if headings.country is None:
        return rows
    [against] = plan.against.get(headings.country.name, [[]])
    own = take(rows, np.array([each.kind not in TESTS for each, _ in headings.outputs])[rows["output"]])
    parts = [rows]
    sets = headings.averages or [Average(AVERAGE_LABEL, TOTAL, sorted(plan.countries))] * (TOTAL in against)
    for average in sets:
        averaged = averages(own, average)
        parts += [averaged] * bool(headings.averages)
        if average.code in against:
            parts.append(country_differences(join_parts([own, averaged]), [average.code], average.members))
    if others := [code for code in against if code not in [each.code for each in sets]]:
        parts.append(country_differences(own, others))
    return join_parts(parts)


def _study(plan: TablePlan) -> dict[str, Any]:
    """What `trend_table` needs to know of a table, besides its rows."""
    headings = plan.headings
    country = headings.country
    return {
        "preset": plan.design.preset,
        "domains": {each.name: each.domain for each in plan.outcomes},
        "country": country and country.name,
        "averages": {
            each.name: [label(value) for value in country.values[list(each.members)].tolist()]
            for each in headings.averages
            if country
        },
    }


def table_context(plan: TablePlan) -> Context:
    """What a report says of a table besides its rows: its design, averages and proficiency levels."""
    country = plan.headings.country
    design = design_record(plan.design, plan.replicates, max(len(each.columns) for each in plan.outcomes))
    design |= {f"minimum_{name}": plan.minimum.get(name) for name in ("pupils", "schools", "strata")}
    design |= {"unit": counted_unit(plan.design), "country": country and country.name}
    members = [
        {"average": name, "country": member}
        for name, own in _study(plan)["averages"].items()
        for member in own
    ]
    known = levels_of(plan.design.preset)
    levels = [
        {"outcome": outcome.name, "statistic": each.name, "level": each.level}
        | dict(zip(("lower", "upper"), each.numbers, strict=True))
        | {"source": known[str(proficiency_domain(each, outcome.domain))].source}
        for outcome, statistics in zip(plan.outcomes, plan.request.statistics, strict=True)
        for each in statistics
        if each.level
    ]
    return {"designs": [design], "averages": members, "proficiency_levels": levels}


def finish_table(plan: TablePlan, parts: Sequence[Part]) -> tuple[pd.DataFrame, list[Note]]:
    """Make the table, and its notes, from what the jobs returned."""
    rows = _across_countries(plan, join_parts(parts))
    if not len(rows["n"]) and not plan.headings.items:
        raise InputError("No row has a value for every column of by.")
    if plan.design.df == "normal":
        rows["df"][~np.isnan(rows["df"])] = np.inf
    table = tidy_table(rows, plan.headings, plan.options, plan.request.shows_missing)
    if plan.design.preset or plan.headings.country or plan.headings.named_outcomes:
        table.attrs["study"] = _study(plan)
    return table, list(dict.fromkeys(table_notes(plan, rows)))


@any_frame("data")
def summary_table(
    data: pd.DataFrame,
    outcome: Names | Mapping[str, Names] | None,
    design: DesignLike,
    by: Names | None = None,
    items: Names | None = None,
    statistics: Names = ("mean",),
    *,
    subset: Mapping[str, Any] | None = None,
    totals: bool = False,
    differences: Names | Mapping[str, Any] | None = None,
    adjust: Adjustment | None = None,
    average: bool | Sequence[Any] | Mapping[str, Any] = False,
    minimum: int | Mapping[str, int] | None = None,
    plausible_values: Mapping[str, Names] | None = None,
    level: ConfidenceLevel = 0.95,
    workers: int = 1,
) -> pd.DataFrame:
    """Estimate statistics in each group of a survey, with standard errors from its design.

    Args:
        data: A row per pupil, for the whole sample.
        outcome: A column, its plausible values, or a pattern for them such as "PV*READ". A mapping
            from names to those gives several outcomes. It may be None for "percent" or "total".
        design: A preset such as "timss-2019", a `SurveyDesign`, or a mapping of its keys.
        by: Columns whose groups are crossed; "quantile_groups(ESCS, 4)" makes weighted quarters.
        items: Columns or patterns that each get a table of their responses, crossed with `by`.
        statistics: Such as "mean", "sd", "percent", "total", "p50", "p90 - p10", "proficiency",
            "at_least(400)", "correlation(ESCS)", "regression(ESCS + AGE)", "logistic(below(400) ~ ESCS)",
            "rao_scott(sex, books)" and "components(fixed)".
        subset: The values to keep in some columns. The rest stay in the design.
        totals: Add rows for all the groups of each `by` column together.
        differences: Columns of `by`, "response" or "outcome", whose groups are compared in pairs;
            or a mapping of those to "pairs", "total", "top - bottom", the group to subtract, or a list
            of those.
        adjust: "benjamini-hochberg", to adjust each family of tests.
        average: Add the average over countries, whose column must be in `by`; or those over named
            sets of them, as in {"OECD": ["AUS", "AUT"]} or {"Most": {"except": ["USA"]}}.
        minimum: The least "pupils", "schools" and "strata" in a cell; by default the preset's.
            A number is of pupils alone. Smaller cells are flagged, and their values withheld.
        plausible_values: Names for other sets of plausible values, to use in regressions.
        level: The confidence level of intervals.
        workers: The number of threads.

    Returns:
        A row for each cell and statistic: outcome if there are several, the `by` columns, item and
        response if there are items, statistic, estimate, std_error, lower, upper, df, n, schools,
        design_effect and flag. Cautions are in `attrs["notes"]`, each with a code and a message.

    Examples:
        >>> pupils = mlstats.example("assessment")  # simulated
        >>> table = mlstats.summary_table(pupils, "PV*MATH", "pisa-2018", by="CNT")
        >>> table[["CNT", "estimate", "std_error"]].round(1)
                 CNT  estimate  std_error
        0  Northland     516.4        3.6
        1  Southland     462.9        4.1
        2   Westland     489.8        4.2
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
    table, notes = finish_table(plan, run_jobs("Survey table", list(plan.jobs()), workers))
    table.attrs["notes"] = [{"code": note.code, "message": note.message} for note in notes]
    vars(table)["_context"] = table_context(plan)  # like its origin, this does not pass to a selection
    return table
