"""`kind: simulation` with `study: coverage`."""

import mlstats
from mlstats.model.result import Fit
from mlstats.report.tables.simulations import coverage_outcome
from mlstats.simulation.coverage import CoverageJob, plan_coverage
from mlstats.simulation.designs import nested_design
from mlstats.simulation.population import StatedModel, stated_model
from schemas.arguments import given_arguments
from schemas.simulations.coverage import CoverageAnalysis, ModelArguments
from tasks.kinds import Data, Fitted


def _plan(settings: CoverageAnalysis, data: Data, seed: int) -> CoverageJob:
    given = settings.model_dump(exclude_none=True)
    arguments = given_arguments(settings, ModelArguments)
    if settings.data is None:
        frame = nested_design(given["units"], given["predictors"], seed)
    else:
        frame = data[settings.data].frame
        arguments["hierarchy"] = data[settings.data].hierarchy
    model: Fit | StatedModel
    if settings.parameters is None:
        model = mlstats.fit(data=frame, **arguments)
    else:
        model = stated_model(data=frame, parameters=settings.parameters, **arguments)
    for method in given["methods"].values():
        if method.get("strata") in frame.columns:
            method["strata"] = frame[method["strata"]]
    names = ("methods", "intervals", "data_sets", "replicates", "level", "effects", "errors")
    return plan_coverage(model, **{name: given[name] for name in names}, terms=settings.terms, seed=seed)


def check(settings: CoverageAnalysis, data: Data) -> None:
    """Build the model that is the truth, and the methods to try on it."""
    _plan(settings, data, seed=0)


def fit(settings: CoverageAnalysis, data: Data, seed: int) -> Fitted:
    """Fit or state the model that is the truth."""
    job = _plan(settings, data, seed)
    return Fitted({"data sets": lambda: job}, lambda done: coverage_outcome(done["data sets"]))
