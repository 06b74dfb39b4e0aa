"""`kind: model`."""

from typing import Literal

from pydantic import Field, field_validator

from mlstats.formula.terms import parse_formula
from schemas.bootstrap import BOOTSTRAP, INTERVALS, REPLICATES, BootstrapSettings
from schemas.results import CURVES, EFFECTS, ESTIMATES, FITS, TESTS
from schemas.settings import Analysis, Level, Name, Settings


class CurveSettings(Settings):
    """The arguments of `Fit.curve`."""

    x: str
    at: dict[str, bool | float | str | list[float | str]] = Field(default_factory=dict)
    points: int = Field(50, ge=2, le=10_000)


class ModelAnalysis(Analysis):
    """A multilevel model. The keys are the arguments of `mlstats.fit`, and what to make of it."""

    tables = (ESTIMATES, FITS, TESTS, CURVES, EFFECTS, INTERVALS, BOOTSTRAP, REPLICATES)

    kind: Literal["model"]
    data: Name
    formula: str
    method: Literal["reml", "ml", "REML", "ML"] = "reml"
    variance: str | None = None
    variance_by: str | None = None
    weights: dict[str, str] | None = None
    level: Level = 0.95
    contrasts: dict[Name, dict[str, float]] = Field(default_factory=dict)
    """Named sums of fixed effects."""
    curves: dict[Name, CurveSettings] = Field(default_factory=dict)
    tests: dict[Name, list[str]] = Field(default_factory=dict)
    """Named sets of terms for a Wald test."""
    bootstrap: BootstrapSettings | None = None

    @field_validator("formula")
    @classmethod
    def _parses(cls, formula: str) -> str:
        return parse_formula(formula).text

    def columns(self) -> dict[str, list[str]]:
        named = [self.variance, self.variance_by, *(self.weights or {}).values()]
        return {self.data: [*parse_formula(self.formula).columns, *filter(None, named)]}


SETTINGS = ModelAnalysis
