"""Check and run a multilevel model on survey data."""

from collections.abc import Mapping

import pandas as pd

from mlstats.notes import Note
from mlstats.survey.model import SurveyModelJob, plan_survey_model
from mlstats.survey.model_values import ModelOptions
from schemas.kinds.survey_model import SurveyModelAnalysis
from tasks.context import Context, Outcome
from tasks.reading.dataset import Dataset
from tasks.survey_design import completed


def _job(settings: SurveyModelAnalysis, data: Mapping[str, Dataset]) -> tuple[SurveyModelJob, list[Note]]:
    dataset = data[settings.data]
    given = settings.model_dump(
        include={"formula", "weights", "scaling", "conditional", "plausible_values", "subset", "level"}
    )
    options = ModelOptions(**given, hierarchy=dataset.source.levels)
    if settings.design is None:
        return plan_survey_model(dataset.frame, None, options), []
    frame, design, notes = completed(settings.design.design(), dataset)
    return plan_survey_model(frame, design, options), notes


def check(settings: SurveyModelAnalysis, data: Mapping[str, Dataset]) -> None:
    """Build the first plausible value's model, and the design's weights."""
    _job(settings, data)


def run(settings: SurveyModelAnalysis, context: Context) -> Outcome:
    """Fit and pool."""
    job, assumed = context.step("plan", lambda: _job(settings, context.data))
    fit = context.distribute("plausible values", job)
    names = ("formula", "n_obs", "n_dropped", "deviance", "converged", "singular")
    units = ", ".join(f"{count:,} {level} units" for level, count in fit.n_units.items())
    facts = {name: getattr(fit, name) for name in names} | {"method": "pml", "units": units}
    tables = {
        "estimates": fit.estimates,
        "fits": pd.DataFrame([facts]),
        "designs": pd.DataFrame([job.record()]),
    }
    return Outcome(tables, [*assumed, *fit.notes])
