"""The blocks of an analysis that ask for resampling, and the tables that they write."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

import mlstats
from mlstats.errors import InputError
from mlstats.resampling.bootstrap import require_options
from mlstats.resampling.intervals import Interval
from mlstats.settings import refuse
from schemas.arguments import arguments_of
from schemas.results import Table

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
        "reimputed": bool,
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


_Size: Any = arguments_of(mlstats.bootstrap, only=["method", "replicates"])
_Scheme: Any = arguments_of(mlstats.bootstrap, without=["replicates"], strata=str | None)
_Jackknife: Any = arguments_of(mlstats.jackknife, strata=str | None)
_Test: Any = arguments_of(mlstats.bootstrap_test, terms=str | list[str])


class BootstrapSettings(_Size):
    """The main arguments of `mlstats.bootstrap`, and the intervals wanted."""

    intervals: list[Interval] = Field(["percentile"], min_length=1)
    """The kinds of interval to make, at the analysis's confidence level."""


class SchemeSettings(_Scheme):
    """A bootstrap method, and its own options."""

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


class JackknifeSettings(_Jackknife):
    """The arguments of `mlstats.jackknife`."""


class BootstrapTestSettings(_Test):
    """The arguments of `mlstats.bootstrap_test`."""
