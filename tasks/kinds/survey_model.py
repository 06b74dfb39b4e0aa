"""`kind: survey_model`."""

from functools import partial

from mlstats.notes import Note
from mlstats.report.tables import joined
from mlstats.report.tables.models import survey_model_outcome
from mlstats.survey.multilevel.fitting import SurveyModelJob, plan_survey_model
from mlstats.survey.multilevel.models import ModelOptions
from schemas.arguments import given_arguments
from schemas.kinds.survey_model import SurveyModelAnalysis, SurveyModelArguments
from tasks.kinds import Data, Done, Fitted, Outcome
from tasks.kinds.designs import completed
from tasks.kinds.summaries import check_summaries


def _job(settings: SurveyModelAnalysis, data: Data) -> tuple[SurveyModelJob, list[Note]]:
    dataset = data[settings.data]
    given = given_arguments(settings, SurveyModelArguments)
    del given["design"]
    options = ModelOptions(**given, hierarchy=dataset.hierarchy)
    if settings.design is None:
        return plan_survey_model(dataset.frame, None, options), []
    frame, design, notes = completed(settings.design.design(), dataset)
    return plan_survey_model(frame, design, options), notes


def check(settings: SurveyModelAnalysis, data: Data) -> None:
    """Build the first plausible value's model, and the design's weights."""
    job = _job(settings, data)[0]
    check_summaries(settings, job.models.build(0)[0])


def fit(settings: SurveyModelAnalysis, data: Data, seed: int) -> Fitted:
    """Build the model and the design's weights; each plausible value is a chunk."""
    job, assumed = _job(settings, data)
    return Fitted({"plausible values": lambda: job}, partial(_tabulate, settings, assumed))


def _tabulate(settings: SurveyModelAnalysis, assumed: list[Note], done: Done) -> Outcome:
    return joined(Outcome({}, assumed), survey_model_outcome(settings.model_dump(), done["plausible values"]))
