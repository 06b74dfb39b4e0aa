"""`kind: mcmc`."""

from tasks.kinds.mcmc.analysis import check, run
from tasks.kinds.mcmc.report import section

__all__ = ["check", "run", "section"]
