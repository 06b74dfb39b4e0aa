"""The blocks of an analysis that ask for resampling, and the tables that they write."""

from typing import Literal, Self

from pydantic import Field, model_validator

from mlstats.errors import InputError
from mlstats.resampling.job import MOST_REPLICATES, require_options
from schemas.settings import Settings, refuse
from schemas.table import Table

Method = Literal["residual", "parametric", "conditional", "cluster", "wild"]
Interval = Literal["percentile", "normal", "basic", "bc", "bca", "studentised"]
Terms = Literal["all"] | list[str] | None

INTERVALS = Table(
    "intervals",
    "Bootstrap and profile intervals",
    {
        "term": str,
        "interval": str,
        "level": float,
        "estimate": float,
        "lower": float,
        "upper": float,
        "lower_mcse": float,
        "upper_mcse": float,
        "reason": str,
        "caution": str,
    },
    key=("term", "interval"),
)
BOOTSTRAP = Table(
    "bootstrap",
    "Bootstrap bias and standard errors, with counts of replicates",
    {
        "term": str,
        "estimate": float,
        "bias": float,
        "std_error": float,
        "method": str,
        "replicates": int,
        "failed": int,
        "singular": int,
    },
    key=("term",),
)
REPLICATES = Table(
    "replicates",
    "Every replicate of every term",
    {"replicate": int, "term": str, "value": float, "converged": bool, "singular": bool},
)
JACKKNIFE = Table(
    "jackknife",
    "Jackknife bias, standard errors and acceleration",
    {"term": str, "level": str, "estimate": float, "bias": float, "std_error": float, "acceleration": float},
    key=("term",),
)
DELETIONS = Table(
    "deletions",
    "Each unit that the jackknife deleted, with its Cook's distance",
    {"unit": str, "n": int, "cooks_distance": float, "converged": bool, "singular": bool},
)
INFLUENCE = Table(
    "influence",
    "Each term's estimate without each unit",
    {"unit": str, "term": str, "estimate": float, "std_error": float, "change": float},
)
BOOTSTRAP_TESTS = Table(
    "bootstrap_tests",
    "Tests by simulation under the null hypothesis",
    {
        "hypothesis": str,
        "null": str,
        "test": str,
        "statistic": float,
        "df": int,
        "p_value": float,
        "mcse": float,
        "replicates": int,
        "failed": int,
    },
    key=("hypothesis",),
)


class BootstrapSettings(Settings):
    """The main arguments of `mlstats.bootstrap`, and the intervals wanted."""

    method: Method = "residual"
    replicates: int = Field(999, ge=2, le=MOST_REPLICATES, strict=True)
    intervals: list[Interval] = Field(["percentile"], min_length=1)


class SchemeSettings(Settings):
    """A bootstrap method, and its own options."""

    method: Method = "residual"
    level: str | None = None
    """The level that the cluster bootstrap resamples; by default the top one. Residual names the rows."""
    strata: str | None = None
    """A column within whose groups the cluster bootstrap resamples."""
    multipliers: Literal["mammen", "rademacher", "webb"] | None = None
    """Those of the wild bootstrap; by default Mammen's."""

    @model_validator(mode="after")
    def _options_suit_the_method(self) -> Self:
        try:
            require_options(self.method, self.level, self.strata, self.multipliers)
        except InputError as error:
            raise refuse(str(error)) from None
        return self


class ModelBootstrapSettings(BootstrapSettings, SchemeSettings):
    """All the arguments of `mlstats.bootstrap` and `Bootstrap.intervals`."""

    terms: Terms = None
    """By default the fit's terms; `all` adds SDs and correlations. Contrasts are always included."""


class JackknifeSettings(Settings):
    """The arguments of `mlstats.jackknife`."""

    level: str | None = None
    """The level whose units are deleted; by default the top one. Residual names the rows."""
    strata: str | None = None


class BootstrapTestSettings(Settings):
    """The arguments of `mlstats.bootstrap_test`."""

    terms: str | list[str]
    """What is zero under the hypothesis: fixed terms, variances or covariances."""
    method: Literal["parametric", "residual", "wild"] = "parametric"
    replicates: int = Field(999, ge=2, le=MOST_REPLICATES, strict=True)
    statistic: Literal["t", "likelihood ratio"] | None = None
    value: float = 0.0
