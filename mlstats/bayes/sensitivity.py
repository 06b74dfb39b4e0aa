"""Sensitivity analysis: one model under several assumptions about its errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mlstats.bayes.mcmc import SamplingJob, read_arguments
from mlstats.bayes.measurement.model import build_model
from mlstats.bayes.posterior.result import Posterior
from mlstats.bayes.settings import (
    Assumptions,
    Inadmissible,
    Sampling,
    Specification,
    describe,
    list_scenarios,
)
from mlstats.chunks import Part, run_job
from mlstats.compiled.streams import resolve_seed
from mlstats.data.conversion import any_frame
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError
from mlstats.notes import Note


def stacked(posteriors: Mapping[str, Posterior], table: str) -> pd.DataFrame:
    """One of the posteriors' tables for all scenarios, with the scenario as its first column."""
    frames = {name: getattr(each, table) for name, each in posteriors.items()}
    return pd.concat(frames, names=["scenario"]).reset_index(level="scenario")


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Displayed):
    """The posteriors of several scenarios. Make one with `mlstats.sensitivity`."""

    estimates: pd.DataFrame
    """scenario, then the columns of `Posterior.estimates`"""
    scenarios: pd.DataFrame
    """scenario, assumed, admissible, converged, reason (why it was not run)"""
    posteriors: Mapping[str, Posterior]
    """of the admissible scenarios, by name"""
    seed: int
    notes: tuple[Note, ...]

    def _summary(self) -> Summary:
        def side_by_side(column: str) -> pd.DataFrame:
            wide = self.estimates.pivot(index="term", columns="scenario", values=column)
            return wide.loc[self.estimates["term"].unique(), list(self.posteriors)].reset_index()

        return Summary(
            f"Sensitivity analysis by MCMC: {next(iter(self.posteriors.values())).formula}",
            [f"{row.scenario}: {row.assumed}" for row in self.scenarios.itertuples()],
            [("Posterior means", side_by_side("estimate")), ("Posterior SDs", side_by_side("std_error"))],
            self.notes,
        )


@dataclass(frozen=True)
class SensitivityJob:
    """The chains of the admissible scenarios, and the reasons for leaving out the others."""

    scenarios: Mapping[str, Assumptions]
    reasons: Mapping[str, str]
    sampling: SamplingJob

    def chunks(self) -> list[range]:
        """One for each chain of each admissible scenario."""
        return self.sampling.chunks()

    def run(self, chunk: range) -> Part:
        """Run one chain."""
        return self.sampling.run(chunk)

    def _notes(self, posteriors: Mapping[str, Posterior]) -> list[Note]:
        """A note that every scenario has is given once; the others name their scenario."""
        first, *others = posteriors.values()
        shared = [note for note in first.notes if all(note in each.notes for each in others)]
        own = [(name, note) for name, each in posteriors.items() for note in each.notes if note not in shared]
        return [
            *shared,
            *(Note("inadmissible", f"{name} was not run. {reason}") for name, reason in self.reasons.items()),
            *(Note(note.code, f"{name}: {note.message}") for name, note in own),
        ]

    def combine(self, parts: Sequence[Part]) -> Sensitivity:
        """Set the scenarios side by side."""
        run = [name for name in self.scenarios if name not in self.reasons]
        posteriors = dict(zip(run, self.sampling.combine(parts), strict=True))
        scenarios = pd.DataFrame(
            {
                "scenario": name,
                "assumed": describe(assumed),
                "admissible": name in posteriors,
                "converged": name in posteriors and posteriors[name].converged,
                "reason": self.reasons.get(name, ""),
            }
            for name, assumed in self.scenarios.items()
        )
        estimates = stacked(posteriors, "estimates").reset_index(drop=True)
        return Sensitivity(
            estimates, scenarios, posteriors, self.sampling.seed, tuple(self._notes(posteriors))
        )


def plan_sensitivity(
    specification: Specification,
    scenarios: Mapping[str, Assumptions],
    data: pd.DataFrame,
    sampling: Sampling,
    seed: int | None,
) -> SensitivityJob:
    """Check every scenario. A mistake stops all; errors that cannot be true stop only their own."""
    models = []
    reasons = {}
    for name, assumed in scenarios.items():
        try:
            models.append(build_model(specification, assumed, data))
        except Inadmissible as error:
            if len(scenarios) == 1:
                raise
            reasons[name] = str(error)
    if not models:
        name, reason = next(iter(reasons.items()))
        raise InputError(f"None of the {len(reasons)} scenarios is admissible. {name}: {reason}")
    return SensitivityJob(scenarios, reasons, SamplingJob(tuple(models), sampling, resolve_seed(seed)))


@any_frame("data")
def sensitivity(
    formula: str,
    data: pd.DataFrame,
    *,
    grid: Mapping[str, Any] | None = None,
    scenarios: Mapping[str, Mapping[str, Any] | None] | None = None,
    seed: int | None = None,
    workers: int = 1,
    **arguments: Any,
) -> Sensitivity:
    """Run `mcmc` under each of several assumptions. A scenario equals `mcmc` with the same seed.

    Args:
        formula: As for `mcmc`.
        data: As for `mcmc`.
        grid: Lists of values to cross, such as `{"reliability": {"pre": [1, 0.9, 0.8]},
            "error_correlation": [0, 0.5]}`. A list straight under "reliability" moves all the
            variables in the argument `reliability` together.
        scenarios: By name, changes to the arguments, such as `{"Poor": {"reliability": {"pre": 0.6}}}`.
        seed: Fixes the result, whatever `workers` is. If None, one is drawn and recorded.
        workers: The number of threads.
        **arguments: Those of `mcmc`, which hold wherever a scenario does not change them.
    """
    specification, base, sampling = read_arguments(formula, arguments)
    job = plan_sensitivity(specification, list_scenarios(base, grid, scenarios), data, sampling, seed)
    return run_job(job, workers)
