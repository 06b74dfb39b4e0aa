"""`kind: mcmc`, and the tables that it adds to the shared ones."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

import mlstats
from mlstats.bayes.settings import (
    ASSUMPTIONS,
    ONLY_SCENARIO,
    Assumptions,
    ErrorPriorName,
    list_scenarios,
    parse_error_model,
)
from mlstats.errors import InputError
from mlstats.formula.terms import parse_formula
from mlstats.settings import Settings, refuse
from schemas.arguments import arguments_of
from schemas.results import EFFECTS, ESTIMATE, ESTIMATES, Table
from schemas.settings import Analysis, Formula, Name
from schemas.summaries import REFERENCE_CATEGORIES

_MOMENTS = {"estimate": float, "std_error": float}

TABLES = (
    Table(
        "scenarios",
        "Each set of assumptions about the errors; `main` marks the one in `estimates` and `effects`",
        {
            "scenario": str,
            "assumed": str,
            "main": bool,
            "admissible": bool,
            "converged": bool,
            "reason": str,
            "true_values": str,
            "response_error": str,
            "error_prior": str,
            "residuals": str,
            "n_obs": int,
            "n_dropped": int,
            "units": str,
        },
        key=("scenario",),
    ),
    Table(
        "assumptions",
        "Each scenario's reliabilities, error correlations and misclassification rates",
        {"scenario": str, "quantity": str, "variable": str, "detail": str, "value": float},
        key=("scenario", "quantity", "variable", "detail"),
    ),
    Table(
        "scenario_estimates",
        "Posterior summaries and diagnostics in each scenario",
        {"scenario": str, "term": str, **ESTIMATE, "kind": str}
        | dict.fromkeys(["ess", "ess_tail", "r_hat", "mcse", "median"], float),
        key=("scenario", "term"),
    ),
    Table(
        "predictive_checks",
        "Features of the response, and their distribution in responses drawn from each scenario's model",
        {"scenario": str, "feature": str}
        | dict.fromkeys(["observed", "expected", "std_error", "lower", "upper", "p_value"], float),
        key=("scenario", "feature"),
    ),
    Table(
        "draws",
        "Every posterior draw of every term",
        {"scenario": str, "chain": int, "draw": int, "term": str, "value": float},
    ),
    Table(
        "priors",
        "The prior of each coefficient and variance",
        {"term": str, "distribution": str, "mean": float, "scale": float, "df": float},
        key=("term",),
    ),
    Table(
        "imputed",
        "The posterior mean and SD of each missing response, by row of the data file",
        {"scenario": str, "row": int, **_MOMENTS},
    ),
    Table(
        "true_values",
        "The posterior mean and SD of each true value, by row of the data file",
        {"scenario": str, "row": int, "variable": str, **_MOMENTS},
    ),
)


class ErrorPriorSettings(Settings):
    """A prior for the error covariance, about the stated one."""

    distribution: ErrorPriorName = "inverse-wishart"
    """The family of the prior."""
    df: float | None = None
    """Its degrees of freedom; more hold the covariance closer to the stated one."""
    spread: float | None = None
    """For the scaled prior, the SD of the log of each error SD's multiplier."""


class ClusterMeanSettings(Settings):
    """A cluster mean to use as a predictor, with its sampling error."""

    of: str
    """The column whose mean is taken."""
    by: str
    """The level whose units are the clusters."""
    size: float | str | None = None
    """The cluster's full size, if the target is the mean of all its members."""


def _named_columns(given: Any) -> Iterator[str]:
    if isinstance(given, str):
        yield given
    elif isinstance(given, Mapping):
        for each in given.values():
            yield from _named_columns(each)


McmcArguments: Any = arguments_of(
    mlstats.mcmc,
    formula=Formula,
    reliability=dict[str, Any],
    error_variance=dict[str, Any],
    error_prior=ErrorPriorSettings | None,
    misclassification=dict[str, Any],
    cluster_means=dict[Name, ClusterMeanSettings],
    replicates=dict[Name, list[str]],
    error_model=dict[str, str],
    priors=dict[str, dict[str, float]],
    keep_true_values=bool,
)


class McmcAnalysis(McmcArguments, Analysis):
    """A Bayesian multilevel model. The keys are the arguments of `mlstats.mcmc` and `mlstats.sensitivity`."""

    tables = (ESTIMATES, EFFECTS, REFERENCE_CATEGORIES, *TABLES)

    kind: Literal["mcmc"]
    data: Name
    """An entry under `data`."""
    grid: dict[str, Any] = Field(default_factory=dict)
    """Lists of assumptions to cross, such as {reliability: {pre: [1, 0.9, 0.8]}}."""
    scenarios: dict[Name, dict[str, Any] | None] = Field(default_factory=dict)
    """By name, changes to the assumptions."""

    @model_validator(mode="after")
    def _scenarios_can_be_listed(self) -> Self:
        try:
            self.listed()
            for name, text in self.error_model.items():
                parse_error_model(name, text)
        except InputError as error:
            raise refuse(str(error)) from None
        return self

    def assumptions(self) -> Assumptions:
        """What holds wherever a scenario does not change it."""
        prior = self.error_prior and self.error_prior.model_dump(exclude_none=True)
        return Assumptions(**{key: getattr(self, key) for key in ASSUMPTIONS} | {"error_prior": prior})

    def listed(self) -> dict[str, Assumptions]:
        """Every scenario's assumptions, by name."""
        if self.grid or self.scenarios:
            return list_scenarios(self.assumptions(), self.grid, self.scenarios)
        return {ONLY_SCENARIO: self.assumptions()}

    def columns(self) -> dict[str, list[str]]:
        named = [*parse_formula(self.formula).columns]
        for mean in self.cluster_means.values():
            named += [mean.of, *mean.by.split(":"), *_named_columns(mean.size)]
        for name, text in self.error_model.items():
            named += parse_error_model(name, text).columns
        for each in self.listed().values():
            for given in (each.reliability, each.error_variance, each.error_correlation, each.error_by):
                named += _named_columns(given)
        read = [name for name in named if name not in self.cluster_means and name not in self.replicates]
        read += [name for columns in self.replicates.values() for name in columns]
        return {self.data: list(dict.fromkeys(read))}


SETTINGS = McmcAnalysis
