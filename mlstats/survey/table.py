"""Summary tables of a complex sample."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mlstats.chunks import run_job
from mlstats.survey.plan import TablePlan
from mlstats.survey.request import Names, Options
from mlstats.survey.resolution import DesignLike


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
    adjust: str | None = None,
    average: bool = False,
    minimum: int | Mapping[str, int] | None = None,
    plausible_values: Mapping[str, Names] | None = None,
    level: float = 0.95,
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
    table, notes = plan.finish([run_job(job, workers) for job in plan.jobs()])
    table.attrs["notes"] = [{"code": note.code, "message": note.message} for note in notes]
    return table
