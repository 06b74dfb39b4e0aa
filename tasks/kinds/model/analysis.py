"""Check and run a model."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mlstats.errors import InputError
from mlstats.model.contrasts import contrast_rows, curve_grid, prediction_rows, term_rows
from mlstats.model.design import build_design
from mlstats.model.fitting import fit
from mlstats.model.problem import prepare
from mlstats.resampling.job import plan_bootstrap
from schemas.kinds.model import ModelAnalysis
from tasks.context import Context, Outcome
from tasks.fit_tables import bootstrap_tables, curve_table, fit_tables, tests_table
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
        if name in problem.parameters.terms:
            raise InputError(f"The contrast '{name}' has the name of a term. Rename it.")
    for terms in settings.tests.values():
        term_rows(problem.design, terms)
    for curve in settings.curves.values():
        prediction_rows(problem.design, curve_grid(problem.design, curve.x, curve.at, curve.points))


def run(settings: ModelAnalysis, context: Context) -> Outcome:
    """Fit the model, and bootstrap it if asked."""
    arguments = _arguments(settings, context.data)
    fitted = context.step("fit", lambda: fit(**arguments, method=settings.method, level=settings.level))
    tables, notes = fit_tables(fitted), list(fitted.notes)
    if settings.contrasts:
        tables["estimates"] = pd.concat(
            [fitted.estimates, fitted.contrast(settings.contrasts).assign(kind="contrast")]
        )
    if settings.tests:
        tables["tests"] = tests_table(
            {name: fitted.wald_test(terms) for name, terms in settings.tests.items()}
        )
    wanted = {name: curve.model_dump() for name, curve in settings.curves.items()}
    curves = [curve_table(name, "normal theory", fitted.curve(**curve)) for name, curve in wanted.items()]
    if chosen := settings.bootstrap:
        boot = context.distribute(
            "bootstrap", plan_bootstrap(fitted, chosen.method, chosen.replicates, context.seed)
        )
        tables |= bootstrap_tables(boot, chosen.intervals, settings.level)
        notes += boot.notes
        curves += [
            curve_table(name, interval, boot.curve(**curve, interval=interval, level=settings.level))
            for name, curve in wanted.items()
            for interval in dict.fromkeys(chosen.intervals)
        ]
    if curves:
        tables["curves"] = pd.concat(curves)
    return Outcome(tables, notes)
