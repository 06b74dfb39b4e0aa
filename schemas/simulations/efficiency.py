"""`kind: simulation` with `study: efficiency`."""

from typing import Any, Literal, Self

from pydantic import model_validator

import mlstats
from mlstats.settings import refuse
from mlstats.simulation.efficiency import PlanName
from schemas.arguments import arguments_of
from schemas.results import Table
from schemas.settings import Analysis, Name

EFFICIENCY = Table(
    "efficiency",
    "Each estimator of a mean or of its standard error, over simulated samples",
    {
        "estimator": str,
        **dict.fromkeys(("mean", "sd", "mcse", "target", "df"), float),
        **dict.fromkeys(("pupils", "schools", "psus", "strata"), int),
    },
    key=("estimator",),
)
EFFICIENCY_SAMPLES = Table(
    "efficiency_samples",
    "Each estimator's value in each simulated sample",
    {"replicate": int, "estimator": str, "value": float},
)


_Study: Any = arguments_of(mlstats.efficiency_study, without=["plan"])


class EfficiencyAnalysis(_Study, Analysis):
    """The jackknife against variance components. The keys are the arguments of `mlstats.efficiency_study`."""

    tables = (EFFICIENCY, EFFICIENCY_SAMPLES)

    kind: Literal["simulation"]
    study: Literal["efficiency"]
    plan: PlanName | dict[str, int] | None = None
    """One of the paper's designs (by default lumpy), or counts of strata, psus, schools and pupils."""
    data: Name | None = None
    """Instead of plan, a data set with a row for each school: stratum, psu and pupils."""

    @model_validator(mode="after")
    def _has_one_plan(self) -> Self:
        if self.plan is not None and self.data is not None:
            raise refuse("Give plan or data, not both.")
        return self

    def columns(self) -> dict[str, list[str]]:
        return {self.data: ["stratum", "psu", "pupils"]} if self.data else {}


SETTINGS = EfficiencyAnalysis
