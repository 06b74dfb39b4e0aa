"""`kind: summary_table`."""

from tasks.kinds.summary_table.analysis import check, run
from tasks.kinds.summary_table.report import section

__all__ = ["check", "run", "section"]
