"""`kind: imputation`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

import mlstats
from mlstats.errors import suggestion
from mlstats.formula.evaluation import parse_expression
from mlstats.formula.terms import parse_formula
from mlstats.imputation.shifts import COMPLETE_CASES, IMPUTED, Shift
from mlstats.settings import refuse
from schemas.arguments import arguments_of
from schemas.imputation import IMPUTATION_TABLES, MISSING_DATA_ESTIMATES
from schemas.settings import Analysis, Formula, Name, checked_by

_Shift: Any = arguments_of(
    mlstats.Imputations.shifted,
    by=Annotated[dict[str, float | dict[str | float | bool, float]], Field(min_length=1)],
    where=Annotated[str, checked_by(parse_expression)] | None,
)
ImputeArguments: Any = arguments_of(mlstats.impute, formula=Formula, auxiliary=list[str])


class ShiftSettings(_Shift):
    """The arguments of `Imputations.shifted`."""


class ImputationAnalysis(ImputeArguments, Analysis):
    """Multiple imputation, for models to name as their `imputation`. The keys are `mlstats.impute`'s."""

    tables = (*IMPUTATION_TABLES, MISSING_DATA_ESTIMATES)

    kind: Literal["imputation"]
    data: Name
    """An entry under `data`."""
    shifts: dict[Name, ShiftSettings] = Field(default_factory=dict)
    """Named shifts of the imputed values. The formula, and each model that uses it, is fitted under each."""

    @model_validator(mode="after")
    def _shifts_are_of_its_variables(self) -> Self:
        variables = [*parse_formula(self.formula).columns, *self.auxiliary]
        for name, shift in self.shifts.items():
            if name in (COMPLETE_CASES, IMPUTED):
                raise refuse(f"a shift cannot be called '{name}', which names other estimates. Rename it.")
            if unknown := [variable for variable in shift.by if variable not in variables]:
                raise refuse(
                    f"the shift '{name}' is of '{unknown[0]}', which is in neither the formula nor "
                    f"auxiliary.{suggestion(unknown[0], variables)}"
                )
        return self

    def columns(self) -> dict[str, list[str]]:
        conditions = [name for own in self.shifts.values() for name in Shift(own.by, own.where).columns]
        return {self.data: [*parse_formula(self.formula).columns, *self.auxiliary, *conditions]}


SETTINGS = ImputationAnalysis
