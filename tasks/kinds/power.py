"""`kind: power`."""

from functools import partial

import mlstats
from mlstats.notes import Note
from mlstats.report.tables import joined
from mlstats.report.tables.simulations import power_outcome
from mlstats.simulation.power import plan_power
from mlstats.simulation.power_curve import PowerJob
from schemas.arguments import given_arguments
from schemas.kinds.power import PowerAnalysis, PowerArguments
from tasks.kinds import Data, Done, Fitted, Outcome


def _job(settings: PowerAnalysis, data: Data, seed: int) -> tuple[PowerJob, tuple[Note, ...]]:
    pilot = None
    if settings.data and settings.formula:
        dataset = data[settings.data]
        pilot = mlstats.fit(
            settings.formula, dataset.frame, hierarchy=dataset.hierarchy, family=settings.family
        )
    job = plan_power(pilot, seed=seed, **given_arguments(settings, PowerArguments))
    return job, pilot.notes if pilot else ()


def check(settings: PowerAnalysis, data: Data) -> None:
    """Fit any earlier data, and check the trial."""
    _job(settings, data, 0)


def fit(settings: PowerAnalysis, data: Data, seed: int) -> Fitted:
    """Plan the trials to simulate, if there are any."""
    job, notes = _job(settings, data, seed)
    return Fitted({"trials": lambda: job}, partial(_tabulate, notes))


def _tabulate(notes: tuple[Note, ...], done: Done) -> Outcome:
    return joined(Outcome({}, notes), power_outcome(done["trials"]))
