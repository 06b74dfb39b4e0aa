"""`kind: model`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

import mlstats
from mlstats.errors import InputError
from mlstats.model.contrasts import contrast_rows, curve_grid, prediction_rows, term_rows
from mlstats.model.corrections.choice import require_correction
from mlstats.model.diagnostics import quantile_table
from mlstats.model.estimate import Solver
from mlstats.model.families.designs import family_design
from mlstats.model.families.equations import as_one_equation
from mlstats.model.inference import Test
from mlstats.model.profile import profile
from mlstats.model.result import Fit
from mlstats.model.solvers import solver_for
from mlstats.model.summaries.effect_size import arm_columns
from mlstats.model.summaries.variance import require_gaussian
from mlstats.notes import Note
from mlstats.options import is_reml
from mlstats.resampling.hypotheses import state_hypothesis
from mlstats.resampling.jackknife import plan_jackknife, require_deletable
from mlstats.resampling.quantities import choose_terms
from mlstats.resampling.schemes import MODEL_SCHEMES
from mlstats.resampling.significance import BootstrapTest, plan_test, require_null_scheme
from mlstats.resampling.units import find_units
from schemas.arguments import given_arguments
from schemas.kinds.model import FitArguments, ModelAnalysis
from tasks.kinds import Data, Done, Fitted, Jobs, Outcome, joined
from tasks.kinds.family_tables import family_tables, prediction_table, proportional_odds_outcome
from tasks.kinds.fit_tables import (
    bootstrap_jobs,
    bootstrap_outcome,
    bootstrap_tests_table,
    curve_table,
    fit_tables,
    jackknife_tables,
    tests_table,
)
from tasks.kinds.summaries import (
    check_summaries,
    diagnostic_tables,
    effect_size_table,
    fit_facts,
    naming,
    resampled_effect_sizes,
    summary_tables,
)


def _strata(frame: pd.DataFrame, column: str | None) -> pd.Series | None:
    return None if column is None else frame[column]


def _check_resampling(settings: ModelAnalysis, solver: Solver, frame: pd.DataFrame) -> None:
    """Refuse levels, strata, terms and hypotheses that the model does not have."""
    design = solver.design
    if chosen := settings.bootstrap:
        if chosen.method not in MODEL_SCHEMES:
            find_units(design, chosen.level, _strata(frame, chosen.strata))
        choose_terms(solver.parameters, chosen.terms)
    if deleting := settings.jackknife:
        require_deletable(find_units(design, deleting.level, _strata(frame, deleting.strata)))
    for test in settings.bootstrap_tests.values():
        require_null_scheme(test.method, state_hypothesis(solver, test.terms, test.statistic, test.value))
    if any(own and own.method in MODEL_SCHEMES for own in (chosen, *settings.bootstrap_tests.values())):
        solver.require("draws")
    if any(own and own.method == "wild" for own in (chosen, *settings.bootstrap_tests.values())):
        solver.require("multipliers")


def _arguments(settings: ModelAnalysis, data: Data) -> dict[str, Any]:
    dataset = data[settings.data]
    given = given_arguments(settings, FitArguments)
    return {**given, "data": dataset.frame, "hierarchy": dataset.hierarchy}


def check(settings: ModelAnalysis, data: Data) -> None:
    """Build the model, and everything that refers to its terms."""
    arguments = _arguments(settings, data)
    of_inference = ("method", "df", "robust", "level")
    solver = solver_for(
        family_design(**{key: arguments[key] for key in arguments if key not in of_inference})
    )
    require_correction(solver.design, is_reml(settings.method), settings.df, settings.robust)
    for name, contrast in settings.contrasts.items():
        contrast_rows(solver.design, {name: contrast})
        if name in (term.name for term in solver.parameters.with_derived()):
            raise InputError(f"The contrast '{name}' has the name of a term. Rename it.")
    for terms in settings.tests.values():
        term_rows(solver.design, terms)
    for curve in settings.curves.values():
        grid = curve_grid(solver.design, curve.x, curve.at, curve.points)
        prediction_rows(as_one_equation(solver.design), grid)
    check_summaries(settings, solver.design)
    for name, own in settings.effect_sizes.items():
        with naming("effect_sizes", name):
            require_gaussian(solver.design, "An effect size")
            arm_columns(solver.design, own.term)
    if settings.variance_explained:
        require_gaussian(solver.design, "variance_explained")
    if settings.profile and settings.family != "gaussian" and is_reml(settings.profile.method):
        raise InputError(f"A {settings.family} model has no restricted likelihood. Profile it by ml.")
    if settings.profile:
        choose_terms(solver.parameters, settings.profile.terms)
    _check_resampling(settings, solver, data[settings.data].frame)


def _has_one_mean(fitted: Fit) -> bool:
    """Whether a row has a mean, and not a probability for each category."""
    return fitted.family not in ("ordinal", "multinomial")


def _test_notes(tests: Mapping[str, Test | BootstrapTest]) -> list[Note]:
    return [Note(note.code, f"Test '{name}': {note}") for name, test in tests.items() for note in test.notes]


def _describe(settings: ModelAnalysis, fitted: Fit) -> Outcome:
    """What follows from the fit alone."""
    tables = fit_tables(fitted) | summary_tables(settings, fitted) | family_tables(settings, fitted)
    tables["fits"] = tables["fits"].assign(**fit_facts(fitted))
    if settings.effect_sizes:
        tables["effect_sizes"] = effect_size_table(settings.effect_sizes, fitted)
    if settings.variance_explained:
        tables["variance_explained"] = fitted.variance_explained()
    if settings.contrasts:
        contrasts = fitted.contrast(settings.contrasts).assign(kind="contrast")
        tables["estimates"] = pd.concat([fitted.estimates, contrasts])
    if tests := {name: fitted.wald_test(terms) for name, terms in settings.tests.items()}:
        tables["tests"] = tests_table(tests)
    if settings.curves and fitted.family != "gaussian":
        curves = {name: curve.model_dump() for name, curve in settings.curves.items()}
        tables["predictions"] = prediction_table(fitted, curves)
    if settings.curves and _has_one_mean(fitted):
        tables["curves"] = pd.concat(
            curve_table(name, "normal theory", fitted.curve(**curve.model_dump()))
            for name, curve in settings.curves.items()
        )
    if settings.diagnostics and not settings.weights:
        if len(quantiles := quantile_table(fitted)):
            tables["quantiles"] = quantiles
        tables |= diagnostic_tables(fitted)
    tested = proportional_odds_outcome(fitted) if settings.diagnostics else Outcome({})
    return joined(Outcome(tables, [*fitted.notes, *_test_notes(tests)]), tested)


def fit(settings: ModelAnalysis, data: Data, seed: int) -> Fitted:
    """Fit the model, and plan its bootstrap, bootstrap tests and jackknife."""
    fitted = mlstats.fit(**_arguments(settings, data))
    frame, jobs = data[settings.data].frame, Jobs()
    if chosen := settings.bootstrap:
        strata = _strata(frame, chosen.strata)
        jobs |= bootstrap_jobs(
            fitted, chosen, seed, level=chosen.level, strata=strata, multipliers=chosen.multipliers
        )
    for name, test in settings.bootstrap_tests.items():
        hypothesis = state_hypothesis(fitted._estimate.solver, test.terms, test.statistic, test.value)
        jobs[f"test of {name}"] = partial(plan_test, fitted, hypothesis, test.method, test.replicates, seed)
    if deleting := settings.jackknife:
        jobs["jackknife"] = partial(plan_jackknife, fitted, deleting.level, _strata(frame, deleting.strata))
    return Fitted(jobs, partial(_tabulate, settings, fitted, _describe(settings, fitted)))


def _tabulate(settings: ModelAnalysis, fitted: Fit, described: Outcome, done: Done) -> Outcome:
    curves = {name: curve.model_dump() for name, curve in settings.curves.items() if _has_one_mean(fitted)}
    terms = settings.bootstrap.terms if settings.bootstrap else None
    parts = [described, bootstrap_outcome(done, settings, curves, terms)]
    if settings.effect_sizes and settings.bootstrap:
        resampled = resampled_effect_sizes(
            settings.effect_sizes, done["bootstrap"], settings.bootstrap.intervals
        )
        parts.append(Outcome({"effect_sizes": resampled}))
    if tests := {name: done[f"test of {name}"] for name in settings.bootstrap_tests}:
        parts.append(Outcome({"bootstrap_tests": bootstrap_tests_table(tests)}, _test_notes(tests)))
    if deleted := done.get("jackknife"):
        parts.append(Outcome(jackknife_tables(deleted), deleted.notes))
    if chosen := settings.profile:
        traced = profile(fitted, chosen.terms, settings.level, method=chosen.method)
        intervals = traced.intervals.assign(interval="profile", level=settings.level, caution="")
        parts.append(Outcome({"intervals": intervals, "zeta": traced.zeta}, traced.notes))
    return joined(*parts)
