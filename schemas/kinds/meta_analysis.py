"""`kind: meta_analysis`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

import mlstats
from mlstats.formula.terms import parse_formula
from mlstats.meta.effect_sizes.standardisation import MADE, REFERENCE
from mlstats.meta.effect_sizes.table import COLUMNS, source_columns
from mlstats.meta.pooling.assembly import READ_IF_PRESENT
from mlstats.meta.pooling.external import MOST_STUDIES
from mlstats.settings import Settings, refuse
from schemas import studies
from schemas.arguments import arguments_of
from schemas.bootstrap import BOOTSTRAP, INTERVALS, REPLICATES, BootstrapSettings
from schemas.kinds.model import CurveSettings
from schemas.results import CURVES, EFFECTS, ESTIMATES, FITS, TESTS
from schemas.settings import Analysis, Formula, Name
from schemas.summaries import SUMMARY_TABLES, SummaryKeys

Correlation = Annotated[float, Field(gt=-1, lt=1)]
Values = dict[str, bool | int | float | str]


_Standardise: Any = arguments_of(
    mlstats.standardise,
    without=["studies"],
    columns=dict[str, str | None],
    pretest_correlation=Correlation | None,
)
_Pupils: Any = arguments_of(
    mlstats.pupil_study, formula=Formula, values=Values, reference=Values, covariates=list[str] | None
)


class StandardiseSettings(_Standardise):
    """The arguments of `mlstats.standardise`."""

    sensitivity: list[Correlation] = Field(default_factory=list)
    """Other pre-test correlations to refit the model under."""


class PupilSettings(_Pupils):
    """The arguments of `mlstats.pupil_study`."""

    data: Name


class ExternalSettings(Settings):
    """An outside estimate of a variance."""

    estimate: float = Field(gt=0)
    studies: int = Field(1, ge=1, le=MOST_STUDIES, strict=True)
    """How many studies it is worth."""
    n: float | None = Field(None, gt=0)
    """The estimate includes the sampling variance of a mean of this many pupils."""


class ParametricBootstrap(BootstrapSettings):
    """The parametric bootstrap, which suits a few studies with known variances."""

    method: Literal["parametric"] = "parametric"


PoolingArguments: Any = arguments_of(
    mlstats.meta_analysis,
    formula=Formula,
    versus=dict[str, str],
    outcome_correlation=Correlation | str | None,
    external=dict[str, ExternalSettings],
    pupils=dict[Name, PupilSettings],
)


class MetaAnalysisSettings(SummaryKeys, PoolingArguments, Analysis):
    """A meta-analysis. The keys are the arguments of `mlstats.meta_analysis`, and what to make of it."""

    tables = (
        *(ESTIMATES, FITS, TESTS, CURVES, EFFECTS, INTERVALS, BOOTSTRAP, REPLICATES),
        *(studies.STANDARDISATION, studies.PUPIL_STUDIES, studies.PRELIMINARY, studies.HETEROGENEITY),
        *(studies.PREDICTION_INTERVALS, studies.STUDY_EFFECTS, studies.LEAVE_ONE_OUT),
        *(studies.PRETEST_SENSITIVITY, studies.CURVE_POINTS, *SUMMARY_TABLES),
    )

    kind: Literal["meta_analysis"]
    data: Name
    standardise: StandardiseSettings | None = None
    """Makes y and v from what the studies reported. Implied if neither variance nor std_error is given."""
    effects: list[str] = Field(default_factory=list)
    """The coefficients to show by study, in forest and funnel plots."""
    contrasts: dict[Name, dict[str, float]] = Field(default_factory=dict)
    curves: dict[Name, CurveSettings] = Field(default_factory=dict)
    tests: dict[Name, list[str]] = Field(default_factory=dict)
    likelihood_ratio_tests: dict[Name, Formula] = Field(default_factory=dict)
    """Named models, nested in this one or around it, to test it against."""
    leave_one_out: bool = True
    bootstrap: ParametricBootstrap | None = None

    @model_validator(mode="before")
    @classmethod
    def _standardises_by_default(cls, given: object) -> object:
        if isinstance(given, dict) and not any(
            given.get(key) for key in ("standardise", "variance", "std_error")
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

    def _model_columns(self) -> list[str]:
        formulas = [self.formula, *self.likelihood_ratio_tests.values()]
        named = [self.study, self.study_weights, self.outcome]
        return [*(name for text in formulas for name in parse_formula(text).columns), *filter(None, named)]

    def _table_columns(self) -> list[str]:
        correlation = self.outcome_correlation if isinstance(self.outcome_correlation, str) else None
        named = [self.variance, self.std_error, correlation, *self.versus, *self.versus.values()]
        return [*self._model_columns(), *filter(None, named)]

    def columns(self) -> dict[str, list[str]]:
        table = self._table_columns()
        if self.standardise:  # it makes some columns, and those of the reference arm from the arms' own
            table = [name for name in table if name not in MADE and not name.startswith(REFERENCE)]
            table += source_columns((), self.standardise.columns).values()
        needed = {self.data: table}
        for study in self.pupils.values():
            needed.setdefault(study.data, []).extend(
                [*parse_formula(study.formula).columns, *study.reference]
            )
        return needed

    def optional_columns(self) -> dict[str, list[str]]:
        table = self._table_columns()
        standard = [*COLUMNS, *table, *(name.removeprefix(REFERENCE) for name in table)]
        pupils = {study.data: self._model_columns() for study in self.pupils.values()}
        return pupils | {self.data: standard if self.standardise else list(READ_IF_PRESENT)}


SETTINGS = MetaAnalysisSettings
