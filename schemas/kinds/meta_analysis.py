"""`kind: meta_analysis`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

import mlstats
from mlstats.formula.terms import parse_formula
from mlstats.meta.effect_sizes.standardisation import ADDED, MADE, REFERENCE
from mlstats.meta.effect_sizes.table import COLUMNS, source_columns
from mlstats.meta.effect_sizes.unused import CLUSTER_LOOK_ALIKES, LOOK_ALIKES
from mlstats.meta.pooling.assembly import EFFECT, READ_IF_PRESENT
from mlstats.meta.pooling.external import MOST_STUDIES
from mlstats.settings import Settings, refuse
from schemas import studies
from schemas.arguments import arguments_of
from schemas.bootstrap import BOOTSTRAP, INTERVALS, REPLICATES, BootstrapSettings
from schemas.kinds.model import CurveSettings
from schemas.results import CURVES, EFFECTS, ESTIMATES, FITS, TESTS
from schemas.settings import Analysis, Formula, Name, short_for
from schemas.summaries import SUMMARY_TABLES, SummaryKeys

Correlation = Annotated[float, Field(gt=-1, lt=1)]
Values = dict[str, bool | int | float | str]


_Standardise: Any = arguments_of(
    mlstats.standardise,
    without=["studies"],
    columns=dict[str, str | None],
    pretest_correlation=Correlation | None,
    icc=Annotated[float, Field(ge=0, lt=1)] | None,
    continuity=Annotated[float, Field(ge=0, le=1)],
)
_Pupils: Any = arguments_of(
    mlstats.pupil_study,
    without=["family"],
    formula=Formula,
    values=Values,
    reference=Values,
    covariates=list[str] | None,
)


class StandardiseSettings(_Standardise):
    """The arguments of `mlstats.standardise`."""

    sensitivity: list[Correlation] = Field(default_factory=list)
    """Other pre-test correlations to refit the model under."""


class PupilSettings(_Pupils):
    """The arguments of `mlstats.pupil_study`."""

    data: Name
    """An entry under `data`."""


class ExternalSettings(Settings):
    """An outside estimate of a variance."""

    estimate: float = Field(gt=0)
    """The variance that was found elsewhere."""
    studies: int = Field(1, ge=1, le=MOST_STUDIES, strict=True)
    """How many studies it is worth."""
    n: float | None = Field(None, gt=0)
    """The estimate includes the sampling variance of a mean of this many pupils."""


class ParametricBootstrap(BootstrapSettings):
    """The parametric bootstrap, which suits a few studies with known variances."""

    method: Literal["parametric"] = "parametric"
    """It is the only one offered here."""


_Subgroups: Any = arguments_of(mlstats.MetaAnalysis.subgroups)
_Cumulative: Any = arguments_of(mlstats.MetaAnalysis.cumulative)
_Bias: Any = arguments_of(
    mlstats.MetaAnalysis.publication_bias, steps=list[Annotated[float, Field(gt=0, le=1)]]
)


class SubgroupSettings(_Subgroups):
    """The arguments of `MetaAnalysis.subgroups`."""


class CumulativeSettings(_Cumulative):
    """The arguments of `MetaAnalysis.cumulative`."""


class BiasSettings(_Bias):
    """The arguments of `MetaAnalysis.publication_bias`."""


def _columns_alone(given: object) -> object:
    return list(map(short_for("by"), given if isinstance(given, list) else [given]))


def _switch(given: object) -> object:
    return {True: {}, False: None}[given] if isinstance(given, bool) else given


PoolingArguments: Any = arguments_of(
    mlstats.meta_analysis,
    formula=Formula,
    versus=dict[str, str],
    outcome_correlation=Correlation | str | None,
    sampling_correlation=Correlation | str | None,
    sampling_covariance=list[str] | None,
    external=dict[str, ExternalSettings],
    pupils=dict[Name, PupilSettings],
)


class MetaAnalysisSettings(SummaryKeys, PoolingArguments, Analysis):
    """A meta-analysis. The keys are the arguments of `mlstats.meta_analysis`, and what to make of it."""

    checks_optional_columns = True
    tables = (
        *(ESTIMATES, FITS, TESTS, CURVES, EFFECTS, INTERVALS, BOOTSTRAP, REPLICATES),
        *(studies.STANDARDISATION, studies.PUPIL_STUDIES, studies.PRELIMINARY, studies.HETEROGENEITY),
        *(studies.PREDICTION_INTERVALS, studies.STUDY_EFFECTS, studies.LEAVE_ONE_OUT),
        *(studies.PRETEST_SENSITIVITY, studies.CURVE_POINTS, *SUMMARY_TABLES),
        *(studies.EFFECT_ROWS, studies.Q_PROFILE, studies.BACK_TRANSFORMED, studies.SUBGROUPS),
        *(studies.CUMULATIVE, studies.PUBLICATION_BIAS, studies.FILLED_STUDIES),
    )

    kind: Literal["meta_analysis"]
    data: Name
    """An entry under `data`."""
    standardise: StandardiseSettings | None = None
    """Makes y and v from what the studies reported. Implied if neither variance nor std_error is given."""
    effects: list[str] = Field(default_factory=list)
    """The coefficients to show by study, in forest and funnel plots."""
    contrasts: dict[Name, dict[str, float]] = Field(default_factory=dict)
    """Named sums of fixed effects."""
    curves: dict[Name, CurveSettings] = Field(default_factory=dict)
    """Named curves of predictions along one column."""
    tests: dict[Name, list[str]] = Field(default_factory=dict)
    """Named sets of terms for a Wald test."""
    likelihood_ratio_tests: dict[Name, Formula] = Field(default_factory=dict)
    """Named models, nested in this one or around it, to test it against."""
    subgroups: Annotated[
        list[SubgroupSettings], BeforeValidator(_columns_alone, list[str | SubgroupSettings] | str)
    ] = Field(default_factory=list)
    """Columns to pool within, and compare. The first also groups the forest plot."""
    cumulative: Annotated[
        CumulativeSettings | None, BeforeValidator(short_for("by"), CumulativeSettings | str | None)
    ] = None
    """The column in whose order the studies are added, one at a time."""
    publication_bias: Annotated[BiasSettings | None, BeforeValidator(_switch, BiasSettings | bool | None)] = (
        None
    )
    """Sets PET, PEESE, trim and fill and a selection model side by side; true for the defaults."""
    leave_one_out: bool = True
    """Whether to refit without each study, which is slow with thousands of them."""
    bootstrap: ParametricBootstrap | None = None
    """Adds bootstrap intervals."""

    @model_validator(mode="before")
    @classmethod
    def _standardises_by_default(cls, given: object) -> object:
        if isinstance(given, dict) and not any(
            given.get(key) for key in ("standardise", "variance", "std_error", "sampling_covariance")
        ):
            return given | {"standardise": given.get("standardise") or {}}
        return given

    @model_validator(mode="after")
    def _pools_what_it_standardises(self) -> Self:
        if self.standardise is None:
            return self
        source_columns((), self.standardise.columns)
        if self.std_error or self.variance not in (None, "v"):
            raise refuse("standardise makes its own variance, v. Name a reported one in standardise.columns.")
        if parse_formula(self.formula).response.columns() != ["y"]:
            raise refuse(
                "A standardised table's response is y, as in y ~ 1 + (1 | study). If the table is ready to "
                "pool, name its sampling variances in variance or std_error instead."
            )
        return self

    @model_validator(mode="after")
    def _lists_subgroups_once(self) -> Self:
        if len({own.by for own in self.subgroups}) < len(self.subgroups):
            raise refuse("subgroups names a column twice. List each once.")
        return self

    def _model_columns(self) -> list[str]:
        formulas = [self.formula, *self.likelihood_ratio_tests.values()]
        named = [self.study, self.study_weights, self.outcome]
        return [*(name for text in formulas for name in parse_formula(text).columns), *filter(None, named)]

    def _table_columns(self) -> list[str]:
        correlations = [
            own for own in (self.outcome_correlation, self.sampling_correlation) if isinstance(own, str)
        ]
        named = [self.variance, self.std_error, *correlations, *self.versus, *self.versus.values()]
        named += [self.sample, *(self.sampling_covariance or ()), self.cumulative and self.cumulative.by]
        named += [own.by for own in self.subgroups]
        return [*self._model_columns(), *filter(None, named)]

    def columns(self) -> dict[str, list[str]]:
        table = self._table_columns()
        if any(EFFECT in term.grouping for term in parse_formula(self.formula).random):
            table = [name for name in table if name != EFFECT]  # the rows are numbered if it is absent
        if self.standardise:  # it makes some columns, and those of the reference arm from the arms' own
            table = [name for name in table if name not in (*MADE, *ADDED) and not name.startswith(REFERENCE)]
            table += source_columns((), self.standardise.columns).values()
        needed = {self.data: table}
        for study in self.pupils.values():
            needed.setdefault(study.data, []).extend(
                [*parse_formula(study.formula).columns, *study.reference]
            )
        return needed

    def optional_columns(self) -> dict[str, list[str]]:
        table = self._table_columns()
        standard = [
            *COLUMNS,
            *LOOK_ALIKES,
            "sample",
            *table,
            *(name.removeprefix(REFERENCE) for name in table),
        ]
        ready = [*READ_IF_PRESENT, *CLUSTER_LOOK_ALIKES, *table]
        pupils = {study.data: self._model_columns() for study in self.pupils.values()}
        return pupils | {self.data: standard if self.standardise else ready}


SETTINGS = MetaAnalysisSettings
