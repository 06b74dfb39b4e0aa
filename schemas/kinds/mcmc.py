"""`kind: mcmc`."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from mlstats.bayes.scenarios import list_scenarios
from mlstats.bayes.settings import ASSUMPTIONS, MOST_CHAINS, MOST_DRAWS, Assumptions
from mlstats.errors import InputError
from mlstats.formula.terms import parse_formula
from schemas.posteriors import TABLES
from schemas.results import EFFECTS, ESTIMATES
from schemas.settings import Analysis, Level, Name, Settings, refuse

ONLY_SCENARIO = "As stated"  # its name when there is no grid, and none is named

Amount = Annotated[Any, Field(description="A number, a number for each group of error_by, or a column.")]


class ErrorPriorSettings(Settings):
    """A prior for the error covariance, about the stated one."""

    distribution: Literal["inverse-wishart", "scaled-inverse-wishart"] = "inverse-wishart"
    df: float | None = None
    spread: float | None = None
    """For the scaled prior, the SD of the log of each error SD's multiplier."""


class ClusterMeanSettings(Settings):
    """A cluster mean to use as a predictor, with its sampling error."""

    of: str
    by: str
    size: float | str | None = None
    """The cluster's full size, if the target is the mean of all its members."""


def _named_columns(given: Any) -> Iterator[str]:
    if isinstance(given, str):
        yield given
    elif isinstance(given, Mapping):
        for each in given.values():
            yield from _named_columns(each)


class McmcAnalysis(Analysis):
    """A Bayesian multilevel model. The keys are the arguments of `mlstats.mcmc` and `mlstats.sensitivity`."""

    tables = (ESTIMATES, EFFECTS, *TABLES)

    kind: Literal["mcmc"]
    data: Name
    formula: str
    reliability: dict[str, Amount] = Field(default_factory=dict)
    error_variance: dict[str, Amount] = Field(default_factory=dict)
    error_correlation: Any = None
    """One value for all pairs, or {first: {second: value}}."""
    error_by: str | None = None
    error_prior: ErrorPriorSettings | None = None
    misclassification: dict[str, Any] = Field(default_factory=dict)
    """By predictor, P(observed | true), with the true categories as rows."""
    response_error: Literal["classical", "residual"] = "classical"
    true_values: Literal["structural", "marginal", "functional"] = "structural"
    cluster_means: dict[Name, ClusterMeanSettings] = Field(default_factory=dict)
    link: Literal["identity", "probit"] = "identity"
    priors: dict[str, dict[str, float]] = Field(default_factory=dict)
    draws: int = Field(5000, ge=10, le=MOST_DRAWS, strict=True)
    burn_in: int = Field(1000, ge=0, le=MOST_DRAWS, strict=True)
    chains: int = Field(4, ge=1, le=MOST_CHAINS, strict=True)
    thin: int = Field(1, ge=1, le=10_000, strict=True)
    level: Level = 0.95
    keep_true_values: bool = False
    """Store the posterior mean and SD of each row's true values."""
    grid: dict[str, Any] = Field(default_factory=dict)
    """Lists of assumptions to cross, such as {reliability: {pre: [1, 0.9, 0.8]}}."""
    scenarios: dict[Name, dict[str, Any] | None] = Field(default_factory=dict)
    """By name, changes to the assumptions."""

    @field_validator("formula")
    @classmethod
    def _parses(cls, formula: str) -> str:
        return parse_formula(formula).text

    @model_validator(mode="after")
    def _scenarios_can_be_listed(self) -> Self:
        try:
            self.listed()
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
        for each in self.listed().values():
            for given in (each.reliability, each.error_variance, each.error_correlation, each.error_by):
                named += _named_columns(given)
        return {self.data: [name for name in dict.fromkeys(named) if name not in self.cluster_means]}


SETTINGS = McmcAnalysis
