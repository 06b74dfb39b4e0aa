"""`kind: model`."""

from tasks.kinds.model.analysis import check, run
from tasks.kinds.model.report import section

__all__ = ["check", "run", "section"]
