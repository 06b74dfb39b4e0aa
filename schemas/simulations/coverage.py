"""`kind: simulation` with `study: coverage`."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

import mlstats
from mlstats.formula.terms import parse_formula
from mlstats.model.structures.level_one import structure_columns
from mlstats.resampling.bootstrap import METHODS
from mlstats.resampling.intervals import Interval
from mlstats.settings import Settings, refuse
from mlstats.simulation.population import DistributionName
from schemas.arguments import arguments_of
from schemas.bootstrap import SchemeSettings, Terms
from schemas.results import Table
from schemas.settings import Analysis, ErrorCorrelation, Formula, Name, VarianceModel, short_for

COVERAGE = Table(
    "coverage",
    "How often each interval held the true value in simulated data sets",
    {
        "method": str,
        "interval": str,
        "term": str,
        "kind": str,
        **dict.fromkeys(("truth", "coverage", "mcse", "below", "above", "width", "bias"), float),
        **dict.fromkeys(("n", "missing", "failed_replicates"), int),
        "verdict": str,
    },
    key=("method", "interval", "term"),
)
SIMULATIONS = Table(
    "simulations",
    "The design and distributions of each coverage study",
    {"formula": str, "n_obs": int, "units": str, "effects": str, "errors": str, "data_sets": int},
)


class PredictorSettings(Settings):
    """A column of a stated design: `values` given out in turn, or normal draws."""

    level: str | None = None
    """The level at which it varies; by default the rows."""
    values: list[int | float | str] | None = None
    """They are given out in turn, starting again in each unit above."""
    counts: list[int] | None = None
    """How many consecutive units get each value."""
    mean: float | None = None
    """That of normal draws."""
    sd: float | None = None
    """That of normal draws."""


class DistributionSettings(Settings):
    """A family, which is scaled to the model's variances. Its name alone will do."""

    distribution: DistributionName = "normal"
    """The family."""
    df: float | None = None
    """By default 1 for chi-square, and 5 for t."""
    shape: float | None = None
    """The SD of a log-normal's logarithm; by default 1."""
    centred: bool | None = None
    """If false, a log-normal is the exponential of a normal with the model's variance."""


ModelArguments: Any = arguments_of(
    mlstats.fit,
    without=["weights", "df", "robust", "level"],
    formula=Formula,
    variance_model=VarianceModel,
    correlation=ErrorCorrelation,
)
_Study: Any = arguments_of(mlstats.coverage_study, only=["data_sets", "replicates", "level"])


class CoverageAnalysis(_Study, ModelArguments, Analysis):
    """A coverage study, with the arguments of `coverage_study`, `stated_model` and `nested_design`."""

    tables = (COVERAGE, SIMULATIONS)

    kind: Literal["simulation"]
    study: Literal["coverage"] = "coverage"
    data: Name | None = None
    """The data set whose design is used. Without `parameters`, the model fitted to it is the truth."""
    units: dict[str, int | list[int]] | None = None
    """In place of data: how many units there are in each one above, from the top level to Residual."""
    predictors: dict[str, PredictorSettings] = Field(default_factory=dict)
    """With `units`, the columns of the design, by name."""
    parameters: dict[str, float] | None = None
    """Every fixed effect and variance, or sd(...) and cor(...). A covariance left out is zero."""
    effects: DistributionSettings = DistributionSettings()
    """The distribution of the effects at every level above the rows."""
    errors: DistributionSettings = DistributionSettings()
    """That of the level-1 errors."""
    methods: dict[Name, SchemeSettings] = Field(default_factory=lambda: {"residual": SchemeSettings()})
    """A list of bootstrap methods, or their settings by names of your own."""
    intervals: list[Literal[Interval, "normal theory", "profile"]] = Field(["percentile"], min_length=1)
    """The kinds to try. The fit's own, normal theory, are always tried."""
    terms: Terms = None
    """By default the fit's terms; `all` adds SDs and correlations."""

    @field_validator("effects", "errors", mode="before", json_schema_input_type=str | DistributionSettings)
    @classmethod
    def _name_alone(cls, given: Any) -> Any:
        return short_for("distribution")(given)

    @field_validator("methods", mode="before", json_schema_input_type=list[str] | dict[str, SchemeSettings])
    @classmethod
    def _named_for_their_methods(cls, given: Any) -> Any:
        if isinstance(given, list) and all(isinstance(name, str) for name in given):
            given = {name: {} for name in given}
        if not isinstance(given, dict):
            return given
        for name, own in given.items():
            if isinstance(own, dict) and "method" not in own and name not in METHODS:
                raise refuse(f"'{name}' is not one of {', '.join(METHODS)}, so it needs the key method.")
        return {name: {"method": name} | own if isinstance(own, dict) else own for name, own in given.items()}

    @model_validator(mode="after")
    def _has_one_design(self) -> Self:
        if (self.data is None) == (self.units is None):
            raise refuse("Give either data, to use the design of a data set, or units, to state one.")
        if self.data is not None and self.predictors:
            raise refuse("predictors belongs to a design stated by units. Remove it, or remove data.")
        if self.units is not None and self.parameters is None:
            raise refuse("A stated design needs parameters: the true value of each term.")
        return self

    def columns(self) -> dict[str, list[str]]:
        if self.data is None:
            return {}
        formula = parse_formula(self.formula)
        drawn = formula.response.columns()[: len(formula.responses) if self.family == "gaussian" else 1]
        unused = drawn if self.parameters is not None else []
        named = [
            self.variance,
            self.variance_by,
            self.precision,
            *(own.strata for own in self.methods.values()),
        ]
        named += structure_columns(self.variance_model, self.correlation)
        return {self.data: [*(name for name in formula.columns if name not in unused), *filter(None, named)]}


SETTINGS = CoverageAnalysis
