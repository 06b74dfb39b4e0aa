"""`kind: survey_model`."""

from tasks.kinds.survey_model.analysis import check, run
from tasks.kinds.survey_model.report import section

__all__ = ["check", "run", "section"]
