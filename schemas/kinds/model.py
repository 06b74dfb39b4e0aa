"""`kind: model`."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

import mlstats
from mlstats.formula.terms import parse_formula
from mlstats.model.structures.level_one import structure_columns
from schemas.arguments import arguments_of
from schemas.bootstrap import (
    BOOTSTRAP,
    BOOTSTRAP_TESTS,
    DELETIONS,
    INFLUENCE,
    INTERVALS,
    JACKKNIFE,
    REPLICATES,
    BootstrapTestSettings,
    JackknifeSettings,
    ModelBootstrapSettings,
)
from schemas.families import FAMILY_TABLES, PREDICTIONS, PROPORTIONAL_ODDS, FamilyKeys
from schemas.results import CURVES, EFFECTS, ESTIMATES, FITS, TESTS, Table
from schemas.settings import Analysis, ErrorCorrelation, Formula, Name, VarianceModel
from schemas.summaries import (
    COLLINEARITY,
    EFFECT_SIZES,
    RESIDUAL_POINTS,
    SUMMARY_TABLES,
    VARIANCE_EXPLAINED,
    EffectSizeSettings,
    SummaryKeys,
    switched,
)

ZETA = Table(
    "zeta",
    "Likelihood profiles: the signed root of the rise in deviance",
    {"term": str, "value": float, "zeta": float},
)
QUANTILES = Table(
    "quantiles",
    "The points of QQ plots of standardised residuals, and of units' Mahalanobis distances",
    {
        "level": str,
        "effect": str,
        "distribution": str,
        "df": int,
        "n": int,
        "share": float,
        "theoretical": float,
        "observed": float,
    },
)


_Curve: Any = arguments_of(mlstats.Fit.curve, at=dict[str, bool | float | str | list[float | str]])
_Profile: Any = arguments_of(
    mlstats.profile, without=["level"], terms=Annotated[list[str], Field(min_length=1)] | None
)
FitArguments: Any = arguments_of(
    mlstats.fit, formula=Formula, variance_model=VarianceModel, correlation=ErrorCorrelation
)


class CurveSettings(_Curve):
    """The arguments of `Fit.curve`."""


class ProfileSettings(_Profile):
    """The arguments of `mlstats.profile`."""


class ModelAnalysis(FamilyKeys, SummaryKeys, FitArguments, Analysis):
    """A multilevel model. The keys are the arguments of `mlstats.fit`, and what to make of it."""

    tables = (
        *(ESTIMATES, FITS, TESTS, CURVES, EFFECTS, QUANTILES, ZETA, INTERVALS),
        *(BOOTSTRAP, REPLICATES, BOOTSTRAP_TESTS, JACKKNIFE, DELETIONS, INFLUENCE),
        *(*SUMMARY_TABLES, EFFECT_SIZES, VARIANCE_EXPLAINED, COLLINEARITY, RESIDUAL_POINTS),
        *(*FAMILY_TABLES, PREDICTIONS, PROPORTIONAL_ODDS),
    )

    kind: Literal["model"]
    data: Name
    """An entry under `data`."""
    contrasts: dict[Name, dict[str, float]] = Field(default_factory=dict)
    """Named sums of fixed effects."""
    curves: dict[Name, CurveSettings] = Field(default_factory=dict)
    """Named curves of predictions along one column."""
    tests: dict[Name, list[str]] = Field(default_factory=dict)
    """Named sets of terms for a Wald test."""
    effect_sizes: dict[Name, EffectSizeSettings] = Field(default_factory=dict)
    """Named values of Hedges' g. With `bootstrap`, they get its intervals too."""
    variance_explained: bool = False
    """Whether to compare each level's variance with that of the empty model."""
    bootstrap: ModelBootstrapSettings | None = None
    """Adds bootstrap intervals, for contrasts and curves too."""
    bootstrap_tests: dict[Name, BootstrapTestSettings] = Field(default_factory=dict)
    """Named hypotheses, to test by simulation from the model that each leaves."""
    jackknife: JackknifeSettings | None = None
    """`true`, or the level and strata."""
    profile: ProfileSettings | None = None
    """`true`, or the terms and likelihood to profile."""
    diagnostics: bool = True
    """Whether to make residual, QQ and caterpillar plots, measure collinearity and test proportional odds."""

    @field_validator("jackknife", mode="before", json_schema_input_type=bool | JackknifeSettings | None)
    @classmethod
    def _jackknife_switch(cls, given: Any) -> Any:
        return switched(given)

    @field_validator("profile", mode="before", json_schema_input_type=bool | ProfileSettings | None)
    @classmethod
    def _profile_switch(cls, given: Any) -> Any:
        return switched(given)

    def columns(self) -> dict[str, list[str]]:
        named = [self.variance, self.variance_by, self.precision, *(self.weights or {}).values()]
        named += structure_columns(self.variance_model, self.correlation)
        named += [block.strata for block in (self.bootstrap, self.jackknife) if block]
        return {self.data: [*parse_formula(self.formula).columns, *filter(None, named)]}


SETTINGS = ModelAnalysis
