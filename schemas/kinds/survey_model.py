"""`kind: survey_model`."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator

import mlstats
from mlstats.formula.terms import parse_formula
from mlstats.survey.multilevel.models import quote_pattern
from schemas.arguments import arguments_of
from schemas.families import FAMILY_TABLES, FamilyKeys
from schemas.results import ESTIMATES, FITS
from schemas.settings import Analysis, Name
from schemas.summaries import SUMMARY_TABLES, SummaryKeys
from schemas.survey import DESIGNS, Columns, Design, Subset

SurveyModelArguments: Any = arguments_of(
    mlstats.survey_model,
    formula=Annotated[str, AfterValidator(lambda text: parse_formula(quote_pattern(text)[0]).text)],
    design=Design | None,
    plausible_values=dict[str, Columns],
    subset=Subset,
)


class SurveyModelAnalysis(FamilyKeys, SummaryKeys, SurveyModelArguments, Analysis):
    """A multilevel model on survey data. The keys are the arguments of `mlstats.survey_model`."""

    tables = (ESTIMATES, FITS, DESIGNS, *SUMMARY_TABLES, *FAMILY_TABLES)

    kind: Literal["survey_model"]
    data: Name
    """An entry under `data`."""

    def columns(self) -> dict[str, list[str]]:
        names = [*parse_formula(self.formula).columns, *(self.weights or {}).values()]
        used = [column for name in names for column in self.plausible_values.get(name, [name])]
        return {self.data: [*used, *(self.subset or ()), *(self.design.columns() if self.design else ())]}

    def optional_columns(self) -> dict[str, list[str]]:
        return {self.data: self.design.optional_columns() if self.design else []}


SETTINGS = SurveyModelAnalysis
