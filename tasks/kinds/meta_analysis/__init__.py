"""`kind: meta_analysis`."""

from tasks.kinds.meta_analysis.analysis import check, run
from tasks.kinds.meta_analysis.report import section

__all__ = ["check", "run", "section"]
