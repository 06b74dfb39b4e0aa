"""`kind: model`."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

import mlstats
from mlstats.formula.terms import parse_formula
from mlstats.imputation.replicates import PooledInterval
from mlstats.model.structures.level_one import structure_columns
from mlstats.settings import refuse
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
from schemas.imputation import MISSING_DATA_ESTIMATES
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
        *(*FAMILY_TABLES, PREDICTIONS, PROPORTIONAL_ODDS, MISSING_DATA_ESTIMATES),
    )

    kind: Literal["model"]
    data: Name
    """An entry under `data`."""
    imputation: Name | None = None
    """An analysis of `kind: imputation` on the same data. The model is pooled over its imputations.

    Its `bootstrap` then has normal intervals by default, and gives none for curves or effect sizes.
    """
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

    @model_validator(mode="before")
    @classmethod
    def _pooled_intervals_are_normal(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("imputation") and isinstance(given.get("bootstrap"), dict):
            return given | {"bootstrap": {"intervals": ["normal"]} | given["bootstrap"]}
        return given

    @model_validator(mode="after")
    def _can_be_pooled(self) -> Self:
        if self.imputation is None:
            return self
        if single := [key for key in ("jackknife", "profile", "bootstrap_tests") if getattr(self, key)]:
            raise refuse(
                f"{single[0]} needs one likelihood, which a model of imputations lacks. Use tests or "
                "bootstrap."
            )
        if self.bootstrap and not set(self.bootstrap.intervals) <= set(get_args(PooledInterval)):
            raise refuse("with imputation, the bootstrap's intervals must be normal or percentile.")
        return self

    @property
    def source_of_imputations(self) -> str | None:
        return self.imputation

    def columns(self) -> dict[str, list[str]]:
        named = [self.variance, self.variance_by, self.precision, *(self.weights or {}).values()]
        named += structure_columns(self.variance_model, self.correlation)
        named += [block.strata for block in (self.bootstrap, self.jackknife) if block]
        return {self.data: [*parse_formula(self.formula).columns, *filter(None, named)]}


SETTINGS = ModelAnalysis
