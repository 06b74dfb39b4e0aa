"""`kind: simulation` with `study: coverage`."""

from tasks.kinds.simulation.coverage.analysis import check, run
from tasks.kinds.simulation.coverage.report import section

__all__ = ["check", "run", "section"]
