"""`kind: simulation` with `study: efficiency`."""

from mlstats.report.tables.simulations import efficiency_outcome
from mlstats.simulation.efficiency import EfficiencyJob, efficiency_job, study_plan
from schemas.simulations.efficiency import EfficiencyAnalysis
from tasks.kinds import Data, Fitted


def _job(settings: EfficiencyAnalysis, data: Data, seed: int | None) -> EfficiencyJob:
    plan = data[settings.data].frame if settings.data else settings.plan or "lumpy"
    schools = study_plan(plan, settings.subsample and seed is not None, seed or 0)
    return efficiency_job(schools, settings.components, settings.strata, settings.replicates, seed or 0)


def check(settings: EfficiencyAnalysis, data: Data) -> None:
    """Check the plan, before any subsampling, and the variances."""
    _job(settings, data, None)


def fit(settings: EfficiencyAnalysis, data: Data, seed: int) -> Fitted:
    """Lay out the schools to simulate."""
    job = _job(settings, data, seed)
    return Fitted({"samples": lambda: job}, lambda done: efficiency_outcome(done["samples"]))
