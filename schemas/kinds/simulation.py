"""`kind: simulation`, whose key `study` chooses among `schemas.simulations`."""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from mlstats.errors import suggestion
from mlstats.settings import refuse
from schemas import simulations
from schemas.settings import Analysis

STUDIES = sorted(module.name for module in iter_modules(simulations.__path__))


class SimulationAnalysis(Analysis):
    """A simulation study; by default one of coverage."""

    @classmethod
    def variant(cls, given: dict[str, Any]) -> type[Analysis]:
        study = given.get("study", "coverage")
        if study not in STUDIES:
            raise refuse(f"study must be one of {', '.join(STUDIES)}.{suggestion(str(study), STUDIES)}")
        return import_module(f"{simulations.__name__}.{study}").SETTINGS


SETTINGS = SimulationAnalysis
