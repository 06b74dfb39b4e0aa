"""The delete-one-unit jackknife as a job of chunks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.chunks import Part, run_job
from mlstats.errors import InputError
from mlstats.model.optimum import Optimum
from mlstats.model.result import Fit
from mlstats.model.solver import Solver
from mlstats.resampling.cases import Counter, Search, make_counter
from mlstats.resampling.influence import Jackknife, package_jackknife
from mlstats.resampling.refits import (
    Refits,
    batches,
    plan_chunks,
    refit_cost,
    require_converged,
    run_refits,
    stack,
)
from mlstats.resampling.units import ROWS, Strata, Units, find_units, require_data_alone

FEWEST_UNITS = 3
_TOLERANCE = 1e-13  # the bias multiplies any error in the refits by the number of units
_FEW_UNITS = 16  # with fewer, a deletion can move the best optimum to another hill
_MOST_UNITS, _GROUPS = 5_000, 1_000  # for the acceleration, more units than this are deleted in groups


@dataclass(frozen=True)
class Deletions:
    """Refit without each group of units in turn."""

    optimum: Optimum
    units: Units
    counter: Counter
    group: Ints  # (units,) the deletion that leaves each out

    def chunks(self) -> list[range]:
        """Ranges of deletions."""
        cost = refit_cost(self.optimum.problem, self.units.level == ROWS)
        return plan_chunks(int(self.group.max()) + 1, cost)

    def _refit(self, solver: Solver, batch: range) -> Refits:
        counts = (self.group != np.array(batch)[:, None]).astype(float)
        return self.counter.refit(solver, counts, Search(_TOLERANCE, len(self.units) < _FEW_UNITS))

    def run(self, chunk: range, keep_shape: bool = False) -> Part:
        """Refit one range of deletions."""
        ranges = batches(self.optimum.problem, chunk, self.units.level == ROWS)
        return run_refits(self.optimum, ranges, self._refit, keep_shape)

    def combine(self, parts: Sequence[Part]) -> tuple[Floats, Ints]:
        """The estimates after each deletion, and its stratum."""
        values = stack(parts)["values"]
        single = len(values) == len(self.units)
        return values, self.units.strata if single else np.zeros(len(values), dtype=np.int64)


def plan_deletions(optimum: Optimum, units: Units) -> Deletions:
    """The deletions that BCa's acceleration needs; a group takes units evenly from the strata."""
    group = np.arange(len(units))
    if len(units) > _MOST_UNITS:
        group = np.argsort(np.lexsort((np.random.default_rng(0).random(len(units)), units.strata))) % _GROUPS
    return Deletions(optimum, units, make_counter(optimum, units), group)


@dataclass(frozen=True)
class JackknifeJob:
    """Delete every unit, and keep the standard errors of each refit too."""

    fit: Fit
    deletions: Deletions

    def chunks(self) -> list[range]:
        """Ranges of units."""
        return self.deletions.chunks()

    def run(self, chunk: range) -> Part:
        """Refit without each unit of a range."""
        return self.deletions.run(chunk, keep_shape=True)

    def combine(self, parts: Sequence[Part]) -> Jackknife:
        """Stack the chunks into the result."""
        return package_jackknife(self.fit, self.deletions.units, stack(parts))


def require_deletable(units: Units) -> None:
    """Refuse a level with too few units to lose one."""
    if len(units) < FEWEST_UNITS:
        raise InputError(
            f"A jackknife needs at least {FEWEST_UNITS} {units.plural}, but there are {len(units)}. "
            "Choose a lower level."
        )


def plan_jackknife(fit: Fit, level: str | None = None, strata: Strata = None) -> JackknifeJob:
    """Check the settings and prepare the deletions."""
    require_converged(fit, "jackknife")
    require_data_alone(fit._design, "jackknife")
    optimum, units = fit._optimum, find_units(fit._design, level, strata)
    require_deletable(units)
    return JackknifeJob(fit, Deletions(optimum, units, make_counter(optimum, units), np.arange(len(units))))


def jackknife(fit: Fit, level: str | None = None, *, strata: Strata = None, workers: int = 1) -> Jackknife:
    """Refit a model without each unit of a level in turn.

    Args:
        fit: The result of `mlstats.fit`.
        level: The level whose units are deleted; by default the top one. "Residual" names the rows.
        strata: A column of the model by name, or any column of its data as a Series. Differences
            between strata are then left out of the standard errors.
        workers: The number of threads.
    """
    return run_job(plan_jackknife(fit, level, strata), workers)
