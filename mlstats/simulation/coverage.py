"""A coverage study as a job of chunks of data sets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from mlstats.chunks import Part, join_parts, run_job, split
from mlstats.compiled.streams import resolve_seed
from mlstats.data.origin import recorded
from mlstats.errors import InputError, names_in, require_choice, require_level
from mlstats.model.corrections.choice import corrected
from mlstats.model.family import GAUSSIAN
from mlstats.model.result import Fit, make_fit
from mlstats.model.solvers import solve
from mlstats.options import ConfidenceLevel, Count, Replicates, require
from mlstats.resampling.intervals import INTERVALS
from mlstats.resampling.quantities import Named, Terms, choose_terms
from mlstats.simulation.population import (
    Distribution,
    StatedModel,
    as_stated,
    draw_response,
    read_distribution,
)
from mlstats.simulation.verdicts import (
    NORMAL_THEORY,
    PROFILE,
    UNCENTRED,
    Coverage,
    Methods,
    Procedure,
    plan_procedures,
    study_notes,
    tally,
)

DataSets = Annotated[int, Count(2, 1_000_000)]
_CHUNK_COST = 600_000_000  # about two seconds


@dataclass(frozen=True)
class CoverageJob:
    """Draw each data set from its own stream, fit it, and make every interval."""

    model: StatedModel
    procedures: Sequence[Procedure]
    terms: Named
    effects: Distribution
    errors: Distribution
    data_sets: int
    level: float
    seed: int

    def chunks(self) -> list[range]:
        """Ranges of data sets; a small study still gets four."""
        cost = sum(procedure.cost for procedure in self.procedures)
        return split(self.data_sets, max(1, min(_CHUNK_COST // cost, -(-self.data_sets // 4))))

    def _fit(self, generator: np.random.Generator) -> Fit | None:
        with np.errstate(over="ignore", invalid="ignore"):
            response = draw_response(self.model, generator, self.effects, self.errors)
        if not (np.abs(response) < 1e140).all():
            return None
        try:
            design = replace(self.model._solver.design, response=response, notes=())
            estimate = solve(design, self.model.method == "reml")
            fit = make_fit(estimate, self.level, corrected(estimate, self.model._correction)[0])
        except InputError:  # a degenerate data set
            return None
        separated = any(note.code == "separation" for note in fit.notes)
        return fit if fit.converged and not separated else None

    def _data_set(self, number: int) -> Part:
        generator = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(0, number)))
        fit = self._fit(generator)
        seed = int(generator.integers(2**63))
        terms = len(self.terms.terms)
        limits = [np.full((len(own.intervals), 2, terms), np.nan) for own in self.procedures]
        failed = np.zeros((1, len(limits)), dtype=np.int64)
        estimates = np.full((1, terms), np.nan)
        if fit is not None:
            estimates = self.terms.of(fit._estimate.values[None])
            for i, procedure in enumerate(self.procedures):
                limits[i], failed[0, i] = procedure.apply(fit, self.terms, seed)
        state = {
            "fitted": np.array([fit is not None]),
            "singular": np.array([fit is not None and fit.singular]),
        }
        return {"limits": np.concatenate(limits)[None], "estimates": estimates, "failed": failed, **state}

    def run(self, chunk: range) -> Part:
        """The estimates and limits of one range of data sets."""
        return join_parts([self._data_set(number) for number in chunk])

    def combine(self, parts: Sequence[Part]) -> Coverage:
        """Count the hits."""
        whole = join_parts(parts)
        truth = self.terms.of(self.model.parameters["value"].to_numpy()[None])[0]
        table = tally(whole, self.procedures, self.terms, truth, self.level)
        notes = (*self.model._solver.design.notes, *study_notes(whole, self.level))
        if not (self.effects.centred and self.errors.centred):
            notes += (UNCENTRED,)
        family = self.model._solver.design.family
        return Coverage(
            self.model,
            table,
            self.data_sets,
            self.level,
            str(self.effects),
            str(self.errors) if family == GAUSSIAN else family.name.replace("_", " "),
            self.seed,
            notes,
        )


def plan_coverage(
    model: Fit | StatedModel,
    methods: Methods,
    intervals: str | Sequence[str],
    *,
    data_sets: int,
    replicates: int,
    level: float,
    effects: str | Mapping[str, Any],
    errors: str | Mapping[str, Any],
    terms: Terms,
    seed: int | None,
) -> CoverageJob:
    """Check the settings of `coverage_study`."""
    stated = as_stated(model)
    wanted = names_in("intervals", intervals)
    for interval in wanted:
        require_choice("interval", interval, [*INTERVALS, NORMAL_THEORY, PROFILE])
    require("data_sets", data_sets, DataSets)
    require("replicates", replicates, Replicates)
    require_level(level)
    family = stated._solver.design.family
    if family != GAUSSIAN and read_distribution("errors", errors).name != "normal":
        raise InputError(
            f"The {family.name} response is drawn from its family, with no errors. Remove errors."
        )
    return CoverageJob(
        model=stated,
        procedures=plan_procedures(stated, methods, wanted, int(replicates)),
        terms=choose_terms(stated._solver.parameters, terms),
        effects=read_distribution("effects", effects),
        errors=read_distribution("errors", errors),
        data_sets=int(data_sets),
        level=level,
        seed=resolve_seed(seed),
    )


@recorded
def coverage_study(
    model: Fit | StatedModel,
    methods: Methods = ("residual",),
    intervals: str | Sequence[str] = ("percentile",),
    *,
    data_sets: DataSets = 500,
    replicates: Replicates = 999,
    level: ConfidenceLevel = 0.95,
    effects: str | Mapping[str, Any] = "normal",
    errors: str | Mapping[str, Any] = "normal",
    terms: Terms = None,
    seed: int | None = None,
    workers: int = 1,
) -> Coverage:
    """Find by simulation how often intervals hold the truth on a design.

    Args:
        model: A fit, whose estimates become the truth, or the result of `mlstats.stated_model`.
        methods: Bootstrap methods by name; or a mapping from names of your own to the `method`,
            `level`, `strata` and `multipliers` of `mlstats.bootstrap`.
        intervals: Those of `Bootstrap.intervals`, and "profile". The fit's own are always tried.
        data_sets: How many to simulate.
        replicates: How many each bootstrap draws.
        level: The confidence level.
        effects: The distribution of the random effects: "normal", "chi-square", "t" or
            "log-normal"; or a mapping with `distribution` and its `df`, `shape` or `centred`.
        errors: That of the level-1 errors.
        terms: As in `Bootstrap.intervals`.
        seed: Fixes the result, whatever `workers` is. If None, one is drawn and recorded.
        workers: The number of threads.
    """
    job = plan_coverage(
        model,
        methods,
        intervals,
        data_sets=data_sets,
        replicates=replicates,
        level=level,
        effects=effects,
        errors=errors,
        terms=terms,
        seed=seed,
    )
    return run_job(job, workers)
