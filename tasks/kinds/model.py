"""`kind: model`."""

from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

import mlstats
from mlstats.errors import InputError
from mlstats.formula.terms import parse_formula
from mlstats.imputation.bootstrap import plan_pooled_bootstrap
from mlstats.imputation.pooled import PooledFit
from mlstats.model.contrasts import contrast_rows, curve_grid, prediction_rows, term_rows
from mlstats.model.corrections.choice import require_correction
from mlstats.model.estimate import Solver
from mlstats.model.families.designs import family_design
from mlstats.model.families.equations import as_one_equation
from mlstats.model.profile import profile
from mlstats.model.result import Fit
from mlstats.model.solvers import solver_for
from mlstats.model.summaries.effect_size import arm_columns
from mlstats.model.summaries.variance import require_gaussian
from mlstats.options import is_reml
from mlstats.report.tables import joined
from mlstats.report.tables.imputation import missing_data_outcome
from mlstats.report.tables.models import mean_curves, model_outcome
from mlstats.report.tables.resampling import (
    bootstrap_outcome,
    bootstrap_tests_outcome,
    jackknife_outcome,
    pooled_bootstrap_outcome,
    profile_outcome,
)
from mlstats.report.tables.summaries import errors_under, resampled_effect_sizes
from mlstats.resampling.hypotheses import state_hypothesis
from mlstats.resampling.jackknife import plan_jackknife, require_deletable
from mlstats.resampling.quantities import choose_terms
from mlstats.resampling.schemes import MODEL_SCHEMES
from mlstats.resampling.significance import plan_test, require_null_scheme
from mlstats.resampling.units import find_units
from schemas.arguments import given_arguments
from schemas.kinds.model import FitArguments, ModelAnalysis
from tasks.kinds import Data, Done, Fitted, Jobs, Outcome
from tasks.kinds.bootstraps import bootstrap_jobs, finished_bootstrap
from tasks.kinds.summaries import check_summaries

if TYPE_CHECKING:
    from tasks.kinds.imputation import Imputed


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


def _roughly_filled(frame: pd.DataFrame, formula: str) -> pd.DataFrame:
    """A stand-in for imputations that are yet to be drawn, since few rows or none may be complete."""
    parsed = parse_formula(formula)
    places = [name for members in parsed.memberships for name in members.columns]
    names = [name for name in parsed.columns if name not in places]
    return frame.assign(**{name: frame[name].ffill().bfill() for name in names})


def check(settings: ModelAnalysis, data: Data) -> None:
    """Build the model, and everything that refers to its terms."""
    arguments = _arguments(settings, data)
    if settings.imputation:
        arguments["data"] = _roughly_filled(arguments["data"], settings.formula)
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
        with errors_under("effect_sizes", name):
            require_gaussian(solver.design, "An effect size")
            arm_columns(solver.design, own.term)
    if settings.variance_explained:
        require_gaussian(solver.design, "variance_explained")
    if settings.profile and settings.family != "gaussian" and is_reml(settings.profile.method):
        raise InputError(f"A {settings.family} model has no restricted likelihood. Profile it by ml.")
    if settings.profile:
        choose_terms(solver.parameters, settings.profile.terms)
    _check_resampling(settings, solver, data[settings.data].frame)


def _fit_pooled(settings: ModelAnalysis, data: Data, seed: int, imputed: "Imputed") -> Fitted:
    """Pool the model over the imputations, and over each shift of them, and plan its bootstrap."""
    pooled: PooledFit = mlstats.fit(**_arguments(settings, data) | {"data": imputed.imputations})
    keys = settings.model_dump()
    described = joined(model_outcome(keys, pooled), missing_data_outcome(pooled, imputed.shifts))
    if not (chosen := settings.bootstrap):
        return Fitted({}, lambda done: described)
    job = plan_pooled_bootstrap(
        pooled,
        chosen.method,
        chosen.replicates,
        seed,
        level=chosen.level,
        strata=_strata(data[settings.data].frame, chosen.strata),
        multipliers=chosen.multipliers,
    )
    return Fitted(
        {"bootstrap": lambda: job},
        lambda done: joined(described, pooled_bootstrap_outcome(done["bootstrap"], keys)),
    )


def fit(settings: ModelAnalysis, data: Data, seed: int, imputed: "Imputed | None" = None) -> Fitted:
    """Fit the model, and plan its bootstrap, bootstrap tests and jackknife."""
    if imputed is not None:
        return _fit_pooled(settings, data, seed, imputed)
    fitted = mlstats.fit(**_arguments(settings, data))
    frame = data[settings.data].frame
    jobs = Jobs()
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
    return Fitted(jobs, partial(_tabulate, settings, fitted, model_outcome(settings.model_dump(), fitted)))


def _tabulate(settings: ModelAnalysis, fitted: Fit, described: Outcome, done: Done) -> Outcome:
    keys = settings.model_dump()
    parts = [described]
    if settings.bootstrap:
        parts.append(bootstrap_outcome(finished_bootstrap(done), keys, mean_curves(keys, fitted)))
    if settings.effect_sizes and settings.bootstrap:
        resampled = resampled_effect_sizes(
            keys["effect_sizes"], done["bootstrap"], settings.bootstrap.intervals
        )
        parts.append(Outcome({"effect_sizes": resampled}))
    if tests := {name: done[f"test of {name}"] for name in settings.bootstrap_tests}:
        parts.append(bootstrap_tests_outcome(tests))
    if deleted := done.get("jackknife"):
        parts.append(jackknife_outcome(deleted))
    if chosen := settings.profile:
        parts.append(profile_outcome(profile(fitted, chosen.terms, settings.level, method=chosen.method)))
    return joined(*parts)
