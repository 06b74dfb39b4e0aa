"""The bootstrap as a job of chunks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import pandas as pd

from mlstats.chunks import Part, Runner, run_job
from mlstats.compiled.streams import resolve_seed
from mlstats.errors import InputError, require_choice, require_count
from mlstats.model.optimum import Optimum
from mlstats.model.result import Fit
from mlstats.model.solver import Solver
from mlstats.notes import Note
from mlstats.resampling.cases import ClusterScheme, make_counter
from mlstats.resampling.cautions import refit_notes, scheme_notes, unit_notes
from mlstats.resampling.refits import (
    Refits,
    batches,
    plan_chunks,
    refit_cost,
    require_converged,
    run_refits,
    stack,
)
from mlstats.resampling.result import Bootstrap, with_runner
from mlstats.resampling.sample import Sample
from mlstats.resampling.schemes import MODEL_SCHEMES, wild
from mlstats.resampling.uncertainty import shape_of
from mlstats.resampling.units import ROWS, Strata, Units, find_units, require_data_alone

METHODS = (*MODEL_SCHEMES, "cluster", "wild")
MOST_REPLICATES = 10_000_000
_SHAPE_DOUBLES = 500_000  # kept unasked for studentised intervals; a larger job is run again for them


class Scheme(Protocol):
    """A way to make replicates of a fit."""

    def refit(self, solver: Solver, seed: int, replicates: range) -> Refits:
        """Draw each replicate from its own stream, and fit it from the original estimates."""


@dataclass(frozen=True)
class BootstrapJob:
    """Refit `replicates` draws of a scheme."""

    fit: Fit
    method: str
    scheme: Scheme
    units: Units
    replicates: int
    seed: int
    keep_shape: bool  # what the replicates' standard errors need
    notes: tuple[Note, ...]

    @property
    def _by_row(self) -> bool:
        return self.units.level == ROWS and self.method not in MODEL_SCHEMES

    def chunks(self) -> list[range]:
        """Ranges of replicates."""
        return plan_chunks(self.replicates, refit_cost(self.fit._optimum.problem, self._by_row))

    def run(self, chunk: range) -> Part:
        """Draw and refit one range of replicates."""
        optimum = self.fit._optimum
        ranges = batches(optimum.problem, chunk, self._by_row)
        return run_refits(
            optimum,
            ranges,
            lambda solver, batch: self.scheme.refit(solver, self.seed, batch),
            self.keep_shape,
        )

    def combine(self, parts: Sequence[Part]) -> Bootstrap:
        """Stack the chunks, and count the trouble."""
        whole, terms = stack(parts), self.fit._optimum.problem.parameters.terms
        return Bootstrap(
            fit=self.fit,
            method=self.method,
            seed=self.seed,
            replicates=pd.DataFrame(whole["values"], columns=terms, copy=False),
            status=pd.DataFrame({name: whole[name] for name in ("converged", "singular")}),
            notes=(*self.notes, *refit_notes(self.fit._optimum, whole)),
            _sample=Sample(self.fit._optimum, self.units, whole, self._redraw),
        )

    def _redraw(self, runner: Runner) -> Part:
        return runner(replace(self, keep_shape=True))._sample.whole


def require_options(method: str, level: object, strata: object, multipliers: object) -> None:
    """Refuse an option that the method would ignore."""
    require_choice("method", method, METHODS)
    for name, value, owner in (
        ("level", level, "cluster"),
        ("strata", strata, "cluster"),
        ("multipliers", multipliers, "wild"),
    ):
        if value is not None and method != owner:
            raise InputError(f"{name} belongs to the {owner} bootstrap, not the {method} one. Remove it.")


def _scheme(optimum: Optimum, method: str, units: Units, multipliers: str) -> Scheme:
    if method == "cluster":
        require_data_alone(optimum.problem.design, "cluster bootstrap")
        return ClusterScheme(make_counter(optimum, units), units.strata)
    return wild(optimum, multipliers) if method == "wild" else MODEL_SCHEMES[method](optimum)


def plan_bootstrap(
    fit: Fit,
    method: str,
    replicates: int,
    seed: int | None,
    *,
    level: str | None = None,
    strata: Strata = None,
    multipliers: str | None = None,
    studentised: bool = False,
) -> BootstrapJob:
    """Check the settings and prepare the scheme; `studentised` says that such intervals will be wanted."""
    require_converged(fit, "bootstrap")
    require_options(method, level, strata, multipliers)
    require_count("replicates", replicates, 2, MOST_REPLICATES)
    optimum, units, multipliers = (
        fit._optimum,
        find_units(fit._design, level, strata),
        multipliers or "mammen",
    )
    small = replicates * sum(each.size for each in shape_of(optimum.found).values()) <= _SHAPE_DOUBLES
    return BootstrapJob(
        fit=fit,
        method=method,
        scheme=_scheme(optimum, method, units, multipliers),
        units=units,
        replicates=int(replicates),
        seed=resolve_seed(seed),
        keep_shape=studentised or small,
        notes=(*scheme_notes(fit, method, multipliers), *unit_notes(fit._design, units, method)),
    )


def bootstrap(
    fit: Fit,
    method: str = "residual",
    replicates: int = 999,
    seed: int | None = None,
    workers: int = 1,
    *,
    level: str | None = None,
    strata: Strata = None,
    multipliers: str | None = None,
) -> Bootstrap:
    """Bootstrap a fitted model.

    Args:
        fit: The result of `mlstats.fit`.
        method: "residual" resamples reflated residuals at every level; "parametric" draws normal
            ones; "conditional" draws only the errors; "cluster" resamples whole units; "wild"
            multiplies each top-level unit's residuals by a random number.
        replicates: How many to draw.
        seed: Fixes the result, whatever `workers` is. If None, one is drawn and recorded.
        workers: The number of threads.
        level: The level that "cluster" resamples; by default the top one. "Residual" names the rows.
        strata: Groups within which "cluster" resamples: a column of the model by name, or any
            column of its data as a Series.
        multipliers: For "wild": "mammen" (the default), "rademacher" or "webb".
    """
    job = plan_bootstrap(fit, method, replicates, seed, level=level, strata=strata, multipliers=multipliers)
    return with_runner(run_job(job, workers), partial(run_job, workers=workers))
