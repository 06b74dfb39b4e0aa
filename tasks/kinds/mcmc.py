"""`kind: mcmc`: a Bayesian model, under one scenario or many."""

from functools import partial

from mlstats.bayes.mcmc import read_arguments
from mlstats.bayes.sensitivity import SensitivityJob, plan_sensitivity
from mlstats.report.tables.mcmc import mcmc_outcome
from schemas.arguments import given_arguments
from schemas.kinds.mcmc import McmcAnalysis, McmcArguments
from tasks.kinds import Data, Done, Fitted, Outcome


def _plan(settings: McmcAnalysis, data: Data, seed: int) -> SensitivityJob:
    dataset = data[settings.data]
    given = given_arguments(settings, McmcArguments) | {"hierarchy": dataset.hierarchy}
    specification, _, sampling = read_arguments(given.pop("formula"), given)
    return plan_sensitivity(specification, settings.listed(), dataset.frame, sampling, seed)


def check(settings: McmcAnalysis, data: Data) -> None:
    """Build every scenario's model."""
    _plan(settings, data, 0)


def fit(settings: McmcAnalysis, data: Data, seed: int) -> Fitted:
    """Build the model of every admissible scenario."""
    job = _plan(settings, data, seed)
    return Fitted({"chains": lambda: job}, partial(_tabulate, settings, job))


def _tabulate(settings: McmcAnalysis, job: SensitivityJob, done: Done) -> Outcome:
    return mcmc_outcome(done["chains"], job.scenarios, settings.assumptions(), settings.keep_true_values)
