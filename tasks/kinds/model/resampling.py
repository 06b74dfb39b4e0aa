"""Check and run a model's bootstrap, bootstrap tests and jackknife."""

import pandas as pd

from mlstats.model.problem import Problem
from mlstats.model.result import Fit
from mlstats.notes import Note
from mlstats.resampling.deletion import plan_jackknife, require_deletable
from mlstats.resampling.job import plan_bootstrap
from mlstats.resampling.pivots import state_hypothesis
from mlstats.resampling.quantities import choose_terms
from mlstats.resampling.result import with_runner
from mlstats.resampling.schemes import MODEL_SCHEMES, require_unweighted
from mlstats.resampling.significance import plan_test, require_null_scheme
from mlstats.resampling.units import find_units
from schemas.kinds.model import ModelAnalysis
from tasks.context import Context, Outcome
from tasks.fit_tables import bootstrap_tables, bootstrap_tests_table, curve_table, jackknife_tables


def _strata(frame: pd.DataFrame, column: str | None) -> pd.Series | None:
    return None if column is None else frame[column]


def check_resampling(settings: ModelAnalysis, problem: Problem, frame: pd.DataFrame) -> None:
    """Refuse levels, strata, terms and hypotheses that the model does not have."""
    design = problem.design
    if chosen := settings.bootstrap:
        find_units(design, chosen.level, _strata(frame, chosen.strata))
        choose_terms(problem.parameters, chosen.terms)
    if deleting := settings.jackknife:
        require_deletable(find_units(design, deleting.level, _strata(frame, deleting.strata)))
    for test in settings.bootstrap_tests.values():
        require_null_scheme(test.method, state_hypothesis(problem, test.terms, test.statistic, test.value))
    if any(own and own.method in MODEL_SCHEMES for own in (chosen, *settings.bootstrap_tests.values())):
        require_unweighted(design)


def run_bootstrap(settings: ModelAnalysis, context: Context, fit: Fit) -> Outcome:
    """Intervals for the terms, contrasts and curves."""
    if not (chosen := settings.bootstrap):
        return Outcome({})
    job = plan_bootstrap(
        fit,
        chosen.method,
        chosen.replicates,
        context.seed,
        level=chosen.level,
        strata=_strata(context.data[settings.data].frame, chosen.strata),
        multipliers=chosen.multipliers,
        studentised="studentised" in chosen.intervals,
    )
    boot = with_runner(
        context.distribute("bootstrap", job), lambda more: context.distribute("acceleration", more)
    )
    tables = bootstrap_tables(boot, chosen.intervals, settings.level, chosen.terms, settings.contrasts)
    if settings.curves:
        tables["curves"] = pd.concat(
            curve_table(
                name, interval, boot.curve(**curve.model_dump(), interval=interval, level=settings.level)
            )
            for name, curve in settings.curves.items()
            for interval in dict.fromkeys(chosen.intervals)
        )
    return Outcome(tables, boot.notes)


def run_tests(settings: ModelAnalysis, context: Context, fit: Fit) -> Outcome:
    """A job for each hypothesis."""
    tests = {}
    for name, test in settings.bootstrap_tests.items():
        hypothesis = state_hypothesis(fit._optimum.problem, test.terms, test.statistic, test.value)
        job = plan_test(fit, hypothesis, test.method, test.replicates, context.seed)
        tests[name] = context.distribute(f"test of {name}", job)
    notes = [Note(note.code, f"Test '{name}': {note}") for name, test in tests.items() for note in test.notes]
    return Outcome({"bootstrap_tests": bootstrap_tests_table(tests)} if tests else {}, notes)


def run_jackknife(settings: ModelAnalysis, context: Context, fit: Fit) -> Outcome:
    """Delete each unit of a level."""
    if not (chosen := settings.jackknife):
        return Outcome({})
    job = plan_jackknife(fit, chosen.level, _strata(context.data[settings.data].frame, chosen.strata))
    deleted = context.distribute("jackknife", job)
    return Outcome(jackknife_tables(deleted), deleted.notes)
