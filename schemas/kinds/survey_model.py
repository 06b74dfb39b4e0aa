"""`kind: survey_model`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from mlstats.errors import InputError
from mlstats.formula.terms import parse_formula
from mlstats.survey.model_values import ModelOptions
from schemas.results import ESTIMATES, FITS
from schemas.settings import Analysis, Level, Name, refuse
from schemas.survey import DESIGNS, Columns, Design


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
    level: Level = 0.95

    @model_validator(mode="after")
    def _parses(self) -> Self:
        try:
            self.columns()
        except InputError as error:
            raise refuse(str(error)) from None
        return self

    def columns(self) -> dict[str, list[str]]:
        formula, _ = ModelOptions(self.formula).named()
        names = [*parse_formula(formula).columns, *(self.weights or {}).values()]
        used = [column for name in names for column in self.plausible_values.get(name, [name])]
        return {self.data: [*used, *(self.design.columns() if self.design else ())]}

    def optional_columns(self) -> dict[str, list[str]]:
        return {self.data: self.design.optional_columns() if self.design else []}


SETTINGS = SurveyModelAnalysis
