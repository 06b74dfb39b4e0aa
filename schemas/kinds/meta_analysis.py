"""`kind: meta_analysis`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from mlstats.formula.terms import parse_formula
from mlstats.meta.assembly import READ_IF_PRESENT
from mlstats.meta.external import MOST_STUDIES
from mlstats.meta.standardisation import MADE, REFERENCE
from mlstats.meta.table import COLUMNS, source_columns
from schemas import studies
from schemas.bootstrap import BOOTSTRAP, INTERVALS, REPLICATES, BootstrapSettings
from schemas.kinds.model import CurveSettings
from schemas.results import CURVES, EFFECTS, ESTIMATES, FITS, TESTS
from schemas.settings import Analysis, Level, Name, Settings, refuse

Correlation = Annotated[float, Field(gt=-1, lt=1)]
Formula = Annotated[str, AfterValidator(lambda text: parse_formula(text).text)]
Values = dict[str, bool | int | float | str]


class StandardiseSettings(Settings):
    """The arguments of `mlstats.standardise`."""

    columns: dict[str, str | None] = Field(default_factory=dict)
    """The table's own name for any standard column; null ignores that column."""
    pretest_correlation: Correlation | None = None
    """Assumed where a study needs one and reports none."""
    measure: Literal["means", "effects"] = "means"
    origin: Literal["mean", "reference"] = "mean"
    reference: str | float = "first"
    """The reference arm: a label in the column arm, first or last."""
    sensitivity: list[Correlation] = Field(default_factory=list)
    """Other pre-test correlations to refit the model under."""


class PupilSettings(Settings):
    """The arguments of `mlstats.pupil_study`."""

    data: Name
    formula: Formula
    """The preliminary model, with the study's own levels and covariates."""
    values: Values = Field(default_factory=dict)
    """The study's value of any moderator, outcome or weight that its data lacks."""
    reference: Values = Field(default_factory=dict)
    covariates: list[str] | None = None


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


class MetaAnalysisSettings(Analysis):
    """A meta-analysis. The keys are the arguments of `mlstats.meta_analysis`, and what to make of it."""

    tables = (
        *(ESTIMATES, FITS, TESTS, CURVES, EFFECTS, INTERVALS, BOOTSTRAP, REPLICATES),
        *(studies.STANDARDISATION, studies.PUPIL_STUDIES, studies.PRELIMINARY, studies.HETEROGENEITY),
        *(studies.PREDICTION_INTERVALS, studies.STUDY_EFFECTS, studies.LEAVE_ONE_OUT),
        *(studies.PRETEST_SENSITIVITY, studies.CURVE_POINTS),
    )

    kind: Literal["meta_analysis"]
    data: Name
    formula: Formula
    standardise: StandardiseSettings | None = None
    """Makes y and v from what the studies reported. Implied if neither variance nor std_error is given."""
    variance: str | None = None
    std_error: str | None = None
    method: Literal["reml", "ml", "REML", "ML"] = "reml"
    study: str | None = None
    knapp_hartung: bool = False
    estimate_multiple: bool = False
    study_weights: str | None = None
    versus: dict[str, str] = Field(default_factory=dict)
    outcome: str | None = None
    outcome_correlation: Correlation | str | None = None
    external: dict[str, ExternalSettings] = Field(default_factory=dict)
    pupils: dict[Name, PupilSettings] = Field(default_factory=dict)
    level: Level = 0.95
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
