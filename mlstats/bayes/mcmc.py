"""`mcmc`: sampling as a job, in which a chunk is one chain of one scenario."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from mlstats.bayes.measurement.model import Model, build_model
from mlstats.bayes.posterior.keeper import Keeper
from mlstats.bayes.posterior.result import Posterior, pool_chains
from mlstats.bayes.posterior.summaries import reported_terms
from mlstats.bayes.posterior.unobserved import true_value_names
from mlstats.bayes.sampler.chain import Chain
from mlstats.bayes.settings import (
    Assumptions,
    BurnIn,
    Chains,
    Draws,
    Link,
    Missing,
    Residuals,
    ResponseError,
    Sampling,
    Specification,
    Thinning,
    TrueValues,
    require_keys,
)
from mlstats.chunks import Part, report_progress, run_job, split
from mlstats.compiled.streams import resolve_seed
from mlstats.data.conversion import any_frame
from mlstats.data.units import Hierarchy
from mlstats.errors import InputError
from mlstats.options import ConfidenceLevel

_MOST_KEPT = 250_000_000


@dataclass(frozen=True)
class SamplingJob:
    """Chains of some scenarios. A scenario's draws do not depend on which others are run."""

    models: tuple[Model, ...]
    sampling: Sampling
    seed: int

    def __post_init__(self) -> None:
        each = sum(len(reported_terms(model)) for model in self.models)
        if self.sampling.keep_true_values == "draws":
            each += sum(len(true_value_names(model)) * len(model.predictors) for model in self.models)
        if (kept := each * self.sampling.draws * self.sampling.chains) > _MOST_KEPT:
            raise InputError(
                f"These draws would be {kept:,} numbers; the limit is {_MOST_KEPT:,}. Keep fewer, and "
                "use thin."
            )

    def chunks(self) -> list[range]:
        """One for each chain of each scenario."""
        return split(len(self.models) * self.sampling.chains, 1)

    def run(self, chunk: range) -> Part:
        """Run one chain."""
        sampling = self.sampling
        scenario, number = divmod(chunk.start, self.sampling.chains)
        chain = Chain(self.models[scenario], self.seed, number)
        total = sampling.burn_in + sampling.draws * sampling.thin
        chain.burn_in(sampling.burn_in, lambda done: report_progress(done / total))
        keeper = Keeper(chain, sampling, np.random.default_rng([self.seed, number, 1]))
        keeper.collect(lambda kept: report_progress((sampling.burn_in + kept * sampling.thin) / total))
        return keeper.part()

    def combine(self, parts: Sequence[Part]) -> list[Posterior]:
        """Each scenario's posterior."""
        chains = self.sampling.chains
        return [
            pool_chains(model, self.sampling, self.seed, parts[at * chains : (at + 1) * chains])
            for at, model in enumerate(self.models)
        ]


@any_frame("data")
def mcmc(
    formula: str,
    data: pd.DataFrame,
    *,
    reliability: Mapping[str, Any] | None = None,
    error_variance: Mapping[str, Any] | None = None,
    error_correlation: Any = None,
    error_by: str | None = None,
    error_prior: Mapping[str, Any] | None = None,
    misclassification: Mapping[str, Any] | None = None,
    response_error: ResponseError = "classical",
    true_values: TrueValues = "structural",
    residuals: Residuals = "normal",
    cluster_means: Mapping[str, Any] | None = None,
    replicates: Mapping[str, Sequence[str]] | None = None,
    error_model: Mapping[str, str] | None = None,
    missing: Missing = "drop",
    link: Link = "identity",
    priors: Mapping[str, Any] | None = None,
    hierarchy: Hierarchy | None = None,
    draws: Draws = 5000,
    burn_in: BurnIn = 1000,
    chains: Chains = 4,
    thin: Thinning = 1,
    level: ConfidenceLevel = 0.95,
    keep_true_values: bool | str = False,
    seed: int | None = None,
    workers: int = 1,
) -> Posterior:
    """Sample a Bayesian multilevel model, allowing for measurement error and misclassification.

    Args:
        formula: As for `fit`, with one response. Levels may be nested, crossed or `mm()`.
        data: A row per observation. A missing response is always imputed.
        reliability: By predictor or response: a number, a number for each group of `error_by`, or
            the name of a column.
        error_variance: The same, as variances.
        error_correlation: Of the predictors' errors: one such value for all pairs, or
            `{first: {second: value}}`.
        error_by: The column whose groups, or observed categories, have errors of their own.
        error_prior: Makes the error covariance unknown, under a prior about the stated one:
            `distribution` ("inverse-wishart" or "scaled-inverse-wishart"), `df` and `spread`.
        misclassification: By predictor, the matrix of P(observed | true), with true categories as
            rows.
        response_error: "classical" takes the response's error variance from the level-1 variance;
            "residual" multiplies the level-1 variance by the reliability.
        true_values: "structural" models them given the other predictors and the clusters;
            "marginal" ignores both; "functional" gives them a flat prior.
        residuals: "normal"; or "mixture", of three normals, for level-1 residuals that are skewed or
            have heavy tails.
        cluster_means: Predictors to make, with their sampling error, as
            `{name: {"of": column, "by": level, "size": full size}}`; `size` is optional.
        replicates: By the name of a true value in the formula, columns that measure it alike, as
            `{"pre": ["pre_a", "pre_b"]}`. Its error variance is estimated from them. Some rows may
            have only one.
        error_model: By predictor, terms on which the log of its error variance depends, as
            `{"pre": "~ age + sex"}`. Their coefficients are estimated. Without replicates, the
            stated error is that of the average row.
        missing: "drop" drops and counts the rows that lack a predictor; "impute" draws those
            values in the chain, as missing at random.
        link: "identity", or "probit" for a binary response.
        priors: By term, `mean` and `sd` for a coefficient, or `scale` and `df` for a variance.
        hierarchy: As for `fit`.
        draws: How many to keep from each chain.
        burn_in: Iterations of each chain that tune the sampler, and are discarded.
        chains: How many to run.
        thin: Iterations for each draw kept.
        level: The probability of the credible intervals.
        keep_true_values: True keeps each row's posterior mean and SD; "draws" keeps every draw too.
        seed: Fixes the result, whatever `workers` is. If None, one is drawn and recorded.
        workers: The number of threads.
    """
    specification = Specification(
        formula, hierarchy, link, priors, cluster_means, replicates, error_model, missing
    )
    assumed = Assumptions(
        reliability={} if reliability is None else reliability,
        error_variance={} if error_variance is None else error_variance,
        error_correlation=error_correlation,
        error_by=error_by,
        error_prior=error_prior,
        misclassification={} if misclassification is None else misclassification,
        response_error=response_error,
        true_values=true_values,
        residuals=residuals,
    )
    sampling = Sampling(draws, burn_in, chains, thin, level, keep_true_values)
    job = SamplingJob((build_model(specification, assumed, data),), sampling, resolve_seed(seed))
    return run_job(job, workers)[0]


def read_arguments(formula: str, given: Mapping[str, Any]) -> tuple[Specification, Assumptions, Sampling]:
    """Sort the keyword arguments of `mcmc` into their three groups, with its defaults for the rest."""
    names = [[each.name for each in fields(group)] for group in (Specification, Assumptions, Sampling)]
    require_keys("mcmc", given, [name for group in names for name in group if name != "formula"])
    filled = {**inspect.unwrap(mcmc).__kwdefaults__, **given, "formula": formula}
    model, assumed, sampling = ({name: filled[name] for name in group} for group in names)
    return Specification(**model), Assumptions(**assumed), Sampling(**sampling)
