"""Check and run a model."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mlstats.errors import InputError
from mlstats.model.contrasts import contrast_rows, curve_grid, prediction_rows, term_rows
from mlstats.model.design import build_design
from mlstats.model.fitting import fit
from mlstats.model.problem import prepare
from mlstats.model.profile import profile
from mlstats.model.result import Fit
from mlstats.resampling.normality import quantile_table
from mlstats.resampling.quantities import all_terms, choose_terms
from schemas.kinds.model import ModelAnalysis
from tasks.context import Context, Outcome
from tasks.fit_tables import curve_table, fit_tables, tests_table
from tasks.kinds.model.resampling import check_resampling, run_bootstrap, run_jackknife, run_tests
from tasks.reading.dataset import Dataset


def _arguments(settings: ModelAnalysis, data: Mapping[str, Dataset]) -> dict[str, Any]:
    dataset = data[settings.data]
    given = settings.model_dump(include={"formula", "variance", "variance_by", "weights"})
    return {**given, "data": dataset.frame, "hierarchy": dataset.source.levels}


def check(settings: ModelAnalysis, data: Mapping[str, Dataset]) -> None:
    """Build the model, and everything that refers to its terms."""
    problem = prepare(build_design(**_arguments(settings, data)))
    for name, contrast in settings.contrasts.items():
        contrast_rows(problem.design, {name: contrast})
        if name in (term.name for term in all_terms(problem.parameters)):
            raise InputError(f"The contrast '{name}' has the name of a term. Rename it.")
    for terms in settings.tests.values():
        term_rows(problem.design, terms)
    for curve in settings.curves.values():
        prediction_rows(problem.design, curve_grid(problem.design, curve.x, curve.at, curve.points))
    if settings.profile:
        choose_terms(problem.parameters, settings.profile.terms)
    check_resampling(settings, problem, data[settings.data].frame)


def _describe(settings: ModelAnalysis, context: Context, fitted: Fit) -> Outcome:
    """What follows from the fit alone."""
    tables = fit_tables(fitted)
    if settings.contrasts:
        contrasts = fitted.contrast(settings.contrasts).assign(kind="contrast")
        tables["estimates"] = pd.concat([fitted.estimates, contrasts])
    if settings.tests:
        tables["tests"] = tests_table(
            {name: fitted.wald_test(terms) for name, terms in settings.tests.items()}
        )
    if settings.curves:
        tables["curves"] = pd.concat(
            curve_table(name, "normal theory", fitted.curve(**curve.model_dump()))
            for name, curve in settings.curves.items()
        )
    if settings.diagnostics and not settings.weights:
        tables["quantiles"] = quantile_table(fitted)
    return Outcome(tables, fitted.notes)


def _run_profile(settings: ModelAnalysis, context: Context, fitted: Fit) -> Outcome:
    if not (chosen := settings.profile):
        return Outcome({})
    traced = context.step(
        "profile", lambda: profile(fitted, chosen.terms, settings.level, method=chosen.method)
    )
    intervals = traced.intervals.assign(interval="profile", level=settings.level, caution="")
    return Outcome({"intervals": intervals, "zeta": traced.zeta}, traced.notes)


def run(settings: ModelAnalysis, context: Context) -> Outcome:
    """Fit the model, and do whatever else the keys ask."""
    arguments = _arguments(settings, context.data)
    fitted = context.step("fit", lambda: fit(**arguments, method=settings.method, level=settings.level))
    steps = (_describe, run_bootstrap, run_tests, run_jackknife, _run_profile)
    parts = [step(settings, context, fitted) for step in steps]
    names = dict.fromkeys(name for part in parts for name in part.tables)
    tables = {name: pd.concat(part.tables[name] for part in parts if name in part.tables) for name in names}
    return Outcome(tables, [note for part in parts for note in part.notes])
