"""`kind: simulation` with `study: efficiency`."""

from typing import TYPE_CHECKING

from mlstats.simulation.efficiency import EfficiencyJob, efficiency_job, study_plan
from schemas.simulations.efficiency import EfficiencyAnalysis
from tasks.kinds import Data, Done, Fitted, Outcome

if TYPE_CHECKING:
    pass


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
    return Fitted({"samples": lambda: job}, _tabulate)


def _tabulate(done: Done) -> Outcome:
    study = done["samples"]
    plan = study.plan
    counts = {
        "pupils": plan["pupils"].sum(),
        "schools": len(plan),
        "psus": plan.groupby(["stratum", "psu"]).ngroups,
        "strata": plan["stratum"].nunique(),
    }
    samples = study.replicates.melt(var_name="estimator", ignore_index=False).reset_index(names="replicate")
    return Outcome({"efficiency": study.summary.assign(**counts), "efficiency_samples": samples}, study.notes)
