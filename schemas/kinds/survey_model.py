"""`kind: survey_model`."""

from typing import Literal

from pydantic import Field, field_validator

from mlstats.formula.terms import parse_formula
from mlstats.survey.model_values import ModelOptions
from schemas.results import ESTIMATES, FITS
from schemas.settings import Analysis, Level, Name
from schemas.survey import DESIGNS, Columns, Design, Value


class SurveyModelAnalysis(Analysis):
    """A multilevel model on survey data. The keys are the arguments of `mlstats.survey_model`."""

    tables = (ESTIMATES, FITS, DESIGNS)

    kind: Literal["survey_model"]
    data: Name
    formula: str
    """The response may be a pattern for plausible values, such as PV*READ."""
    weights: dict[str, str] | None = None
    """A column of weights for each level; Residual names the pupils."""
    scaling: Literal["none", "size", "effective"] = "size"
    """What the weights within each cluster are made to total."""
    conditional: bool = True
    """Each weight is given the unit above; if false, it is divided by that unit's."""
    design: Design | None = None
    """Gives the standard errors; by default they are a sandwich over the top level."""
    plausible_values: dict[str, Columns] = Field(default_factory=dict)
    """Columns or a pattern for each name in the formula that has plausible values."""
    subset: dict[str, Value | list[Value]] | None = None
    """The values to keep in some columns; the other rows stay in the design."""
    level: Level = 0.95

    @field_validator("formula")
    @classmethod
    def _parses(cls, formula: str) -> str:
        return parse_formula(ModelOptions(formula).named()[0]).text

    def columns(self) -> dict[str, list[str]]:
        names = [*parse_formula(self.formula).columns, *(self.weights or {}).values()]
        used = [column for name in names for column in self.plausible_values.get(name, [name])]
        return {self.data: [*used, *(self.subset or ()), *(self.design.columns() if self.design else ())]}

    def optional_columns(self) -> dict[str, list[str]]:
        return {self.data: self.design.optional_columns() if self.design else []}


SETTINGS = SurveyModelAnalysis
