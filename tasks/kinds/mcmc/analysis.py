"""Check and run a Bayesian model, under one scenario or many."""

from collections.abc import Mapping

import pandas as pd

from mlstats.bayes.grid import Sensitivity, SensitivityJob, plan_sensitivity, stacked
from mlstats.bayes.result import long_draws
from mlstats.bayes.scenarios import describe
from mlstats.bayes.settings import Assumptions, read_arguments
from schemas.kinds.mcmc import McmcAnalysis
from tasks.context import Context, Outcome
from tasks.reading.dataset import Dataset

_SHARED = {
    "cluster_means",
    "link",
    "priors",
    "draws",
    "burn_in",
    "chains",
    "thin",
    "level",
    "keep_true_values",
}


def _plan(settings: McmcAnalysis, data: Mapping[str, Dataset], seed: int) -> SensitivityJob:
    dataset = data[settings.data]
    given = settings.model_dump(include=_SHARED) | {"hierarchy": dataset.source.levels}
    specification, _, sampling = read_arguments(settings.formula, given)
    return plan_sensitivity(specification, settings.listed(), dataset.frame, sampling, seed)


def check(settings: McmcAnalysis, data: Mapping[str, Dataset]) -> None:
    """Build every scenario's model."""
    _plan(settings, data, 0)


def _error_prior(assumed: Assumptions) -> str:
    if assumed.error_prior is None:
        return ""
    given = dict(assumed.error_prior)
    name = (
        given.pop("distribution", "inverse-wishart").replace("d-inverse", "d inverse").replace("wish", "Wish")
    )
    return ", ".join([name, *(f"{key} {value:g}" for key, value in given.items())])


def _scenarios(result: Sensitivity, listed: Mapping[str, Assumptions], main: str) -> pd.DataFrame:
    posterior = result.posteriors[main]
    return result.scenarios.assign(
        main=result.scenarios["scenario"] == main,
        true_values=[each.true_values for each in listed.values()],
        response_error=[each.response_error for each in listed.values()],
        error_prior=[_error_prior(each) for each in listed.values()],
        n_obs=posterior.n_obs,
        n_dropped=posterior.n_dropped,
        units=", ".join(f"{count:,} {level} units" for level, count in posterior.n_units.items()),
    )


def run(settings: McmcAnalysis, context: Context) -> Outcome:
    """Sample every admissible scenario. The main one has the analysis's own assumptions, or is the first."""
    job = context.step("prepare", lambda: _plan(settings, context.data, context.seed))
    result, own = context.distribute("chains", job), describe(settings.assumptions())
    posteriors = result.posteriors
    main = next((name for name in posteriors if describe(job.scenarios[name]) == own), next(iter(posteriors)))
    tables = {
        "estimates": posteriors[main].estimates.drop(columns="ess_tail"),
        "effects": posteriors[main].effects,
        "priors": posteriors[main].priors,
        "scenarios": _scenarios(result, job.scenarios, main),
        "scenario_estimates": result.estimates,
        "assumptions": stacked(posteriors, "assumptions"),
        "draws": pd.concat(long_draws(each).assign(scenario=name) for name, each in posteriors.items()),
    }
    for name in ("imputed", *["true_values"] * settings.keep_true_values):
        tables[name] = stacked(posteriors, name).reset_index(names="row")
    return Outcome({name: table for name, table in tables.items() if len(table)}, result.notes)
