"""Check and run a coverage study."""

from collections.abc import Mapping

import pandas as pd

from mlstats.model.fitting import fit
from mlstats.model.result import Fit
from mlstats.simulation.coverage import CoverageJob, plan_coverage
from mlstats.simulation.designs import nested_design
from mlstats.simulation.population import StatedModel, stated_model
from schemas.simulations.coverage import CoverageAnalysis
from tasks.context import Context, Outcome
from tasks.reading.dataset import Dataset


def _plan(settings: CoverageAnalysis, data: Mapping[str, Dataset], seed: int) -> CoverageJob:
    given = settings.model_dump(exclude_none=True)
    arguments = {name: given.get(name) for name in ("method", "variance", "variance_by")}
    if settings.data is None:
        frame = nested_design(given["units"], given["predictors"], seed)
    else:
        frame, arguments["hierarchy"] = data[settings.data].frame, data[settings.data].source.levels
    model: Fit | StatedModel
    if settings.parameters is None:
        model = fit(settings.formula, frame, **arguments)  # type: ignore[arg-type]
    else:
        model = stated_model(settings.formula, frame, settings.parameters, **arguments)  # type: ignore[arg-type]
    for method in given["methods"].values():
        if method.get("strata") in frame.columns:
            method["strata"] = frame[method["strata"]]
    names = ("methods", "intervals", "data_sets", "replicates", "level", "effects", "errors")
    return plan_coverage(model, **{name: given[name] for name in names}, terms=settings.terms, seed=seed)


def check(settings: CoverageAnalysis, data: Mapping[str, Dataset]) -> None:
    """Build the model that is the truth, and the methods to try on it."""
    _plan(settings, data, seed=0)


def run(settings: CoverageAnalysis, context: Context) -> Outcome:
    """Simulate, and tabulate."""
    job = context.step("design", lambda: _plan(settings, context.data, context.seed))
    study, design = context.distribute("data sets", job), job.model._problem.design
    facts = {
        "formula": settings.formula,
        "n_obs": len(design.response),
        "units": ", ".join(f"{own.grouping.units:,} {own.name} units" for own in reversed(design.levels)),
        **{name: getattr(study, name) for name in ("effects", "errors", "data_sets")},
    }
    return Outcome({"coverage": study.table, "simulations": pd.DataFrame([facts])}, study.notes)
