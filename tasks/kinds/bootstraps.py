"""The jobs of a bootstrap, for every kind that has one."""

from typing import Any

from mlstats.model.result import Fit
from mlstats.resampling.bootstrap import Bootstrap, plan_bootstrap, with_deletions
from mlstats.resampling.jackknife import acceleration_job
from schemas.bootstrap import BootstrapSettings
from tasks.kinds import Done, Jobs


def bootstrap_jobs(fit: Fit, chosen: BootstrapSettings, seed: int, **options: Any) -> Jobs:
    """A bootstrap, and the deletions that its BCa intervals need."""
    studentised = "studentised" in chosen.intervals
    job = plan_bootstrap(fit, chosen.method, chosen.replicates, seed, studentised=studentised, **options)
    jobs: Jobs = {"bootstrap": lambda: job}
    if "bca" in chosen.intervals and (deletions := acceleration_job(fit._estimate, job.units)):
        jobs["acceleration"] = lambda: deletions
    return jobs


def finished_bootstrap(done: Done) -> Bootstrap:
    """The result of those jobs."""
    return with_deletions(done["bootstrap"], done.get("acceleration"))
