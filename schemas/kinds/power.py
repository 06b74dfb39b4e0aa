"""`kind: power`."""

from typing import Any, Literal, Self

from pydantic import model_validator

import mlstats
from mlstats.formula.terms import parse_formula
from mlstats.settings import refuse
from schemas.arguments import arguments_of
from schemas.results import Table
from schemas.settings import Analysis, Formula, Name

POWER = Table(
    "power",
    "Power and the smallest detectable effect, for each number of schools",
    {"schools": int, **dict.fromkeys(("power", "mcse", "detectable_effect", "std_error", "df"), float)},
    key=("schools",),
)
TRIALS = Table(
    "trials",
    "A row for each planned trial",
    {"schools_needed": int, "method": str, "assumptions": str},
)

_Counts = int | list[int] | None
PowerArguments: Any = arguments_of(mlstats.power, schools=_Counts, pupils=_Counts)


class PowerAnalysis(PowerArguments, Analysis):
    """The power of a planned trial. The keys are the arguments of `mlstats.power`."""

    tables = (POWER, TRIALS)

    kind: Literal["power"]
    data: Name | None = None
    """Earlier data, whose model gives the variances."""
    formula: Formula | None = None
    """That model."""
    family: Literal["gaussian", "binomial"] = "gaussian"
    """That of the earlier data's outcome."""

    @model_validator(mode="after")
    def _has_data_for_its_formula(self) -> Self:
        if (self.data is None) != (self.formula is None):
            raise refuse("To plan from earlier data, give both data and formula.")
        if self.data is None and self.family != "gaussian":
            raise refuse("family is that of earlier data. For a binary outcome without any, give baseline.")
        return self

    def columns(self) -> dict[str, list[str]]:
        return {self.data: list(parse_formula(self.formula).columns)} if self.data and self.formula else {}


SETTINGS = PowerAnalysis
