"""The delete-one-unit jackknife, and the acceleration that it gives BCa intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mlstats.arrays import Floats, Ints
from mlstats.chunks import Part, join_parts, run_job
from mlstats.data.origin import recorded
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError
from mlstats.model.estimate import ROWS, Cost, Estimate, Refits
from mlstats.model.result import Fit
from mlstats.notes import Note
from mlstats.resampling.refits import (
    as_part,
    batches,
    plan_chunks,
    refit_notes,
    require_converged,
)
from mlstats.resampling.units import Strata, Units, find_units, require_data_alone, unit_notes


@dataclass(frozen=True, repr=False, eq=False)
class Jackknife(Displayed):
    """A model refitted without each unit in turn. Make one with `mlstats.jackknife`."""

    fit: Fit
    level: str
    estimates: pd.DataFrame
    """term, estimate, bias, std_error, acceleration; missing for a term that any deletion lost"""
    notes: tuple[Note, ...]
    _units: Units
    _whole: Part

    @cached_property
    def replicates(self) -> pd.DataFrame:
        """The estimates without each unit: a row per unit, indexed by its id, and a column per term."""
        labels = pd.Index(self._units.labels(self.fit._design), name="unit")
        return pd.DataFrame(self._whole["values"], labels, self.estimates["term"].tolist())

    @cached_property
    def influence(self) -> pd.DataFrame:
        """unit, term, the estimate and std_error without the unit, and the change from the full fit."""
        values = self._whole["values"]
        estimate = self.fit._estimate
        std_errors = estimate.covariance_of(self._whole).of_terms()
        columns = {
            "unit": np.repeat(self.replicates.index, values.shape[1]),
            "term": np.tile(self.replicates.columns, len(values)),
            "estimate": values.ravel(),
            "std_error": np.where(np.isnan(values), np.nan, std_errors).ravel(),
            "change": (values - estimate.values).ravel(),
        }
        return pd.DataFrame(columns)

    @cached_property
    def units(self) -> pd.DataFrame:
        """unit, n (its rows), cooks_distance (of the fixed effects), converged and singular."""
        distances = _cooks_distances(self.fit, self._whole["values"] - self.fit._estimate.values)
        each = {
            "unit": self.replicates.index,
            "n": np.bincount(self._units.codes),
            "cooks_distance": distances,
        }
        return pd.DataFrame(each | {name: self._whole[name] for name in ("converged", "singular")})

    def _summary(self) -> Summary:
        largest = self.units.sort_values("cooks_distance", ascending=False, na_position="first")[:5]
        return Summary(
            f"Jackknife of {self.fit.formula}",
            [f"{len(self.units):,} deletions at the level {self.level}"],
            [
                ("Estimates", self.estimates),
                ("Most influential units", largest[["unit", "n", "cooks_distance"]]),
            ],
            self.notes,
        )


def _deviations(values: Floats, strata: Ints) -> tuple[Floats, Floats]:
    """Each deletion's shortfall from its stratum's mean, and that stratum's (n - 1) / n."""
    sizes = np.bincount(strata)[:, None]
    totals = np.zeros((strata.max() + 1, values.shape[1]))
    values = values - values[0]
    np.add.at(totals, strata, values)
    return (totals / sizes)[strata] - values, (1.0 - 1.0 / sizes)[strata]


def acceleration(values: Floats, strata: Ints) -> Floats:
    """BCa's constant for each column of deleted estimates (Wang et al., section 4.3)."""
    deviations, share = _deviations(values, strata)
    influence = deviations * share
    length = np.linalg.norm(influence, axis=0)
    return np.asarray(((influence / np.where(length == 0, 1.0, length)) ** 3).sum(axis=0) / 6)


def _cooks_distances(fit: Fit, changes: Floats) -> Floats:
    covariance = fit._model_covariance() if fit._inference.method else fit._inference.covariance
    p = len(covariance.basis)
    if p == 0:
        return np.full(len(changes), np.nan)
    internal = changes[:, :p] @ np.linalg.inv(covariance.basis).T
    return np.asarray((internal @ np.linalg.inv(covariance.fixed[0]) * internal).sum(axis=1) / p)


def _summarise(fit: Fit, units: Units, whole: Part) -> Jackknife:
    """Summarise the stacked deletions."""
    terms = fit._estimate.parameters.terms
    estimate = fit._estimate.values
    values = whole["values"]
    deviations, share = _deviations(values, units.strata)
    estimates = {
        "term": terms,
        "estimate": estimate,
        "bias": (len(units) - 1) * (values - estimate).mean(axis=0),
        "std_error": np.sqrt((share * deviations**2).sum(axis=0)),
        "acceleration": acceleration(values, units.strata),
    }
    notes = (*unit_notes(fit._design, units, "jackknife"), *refit_notes(fit._estimate, whole, deletions=True))
    return Jackknife(fit, units.name, pd.DataFrame(estimates), notes, units, whole)


FEWEST_UNITS = 3
_TOLERANCE = 1e-13  # the bias multiplies any error in the refits by the number of units
_FEW_UNITS = 16  # with fewer, a deletion can move the best optimum to another hill
_MOST_UNITS, _GROUPS = 5_000, 1_000  # for the acceleration, more units than this are deleted in groups


@dataclass(frozen=True)
class Deletions:
    """Refit without each group of units in turn."""

    estimate: Estimate
    units: Units
    group: Ints  # (units,) the deletion that leaves each out

    @property
    def _cost(self) -> Cost:
        return self.estimate.solver.refit_cost(by_row=self.units.level == ROWS)

    def chunks(self) -> list[range]:
        """Ranges of deletions."""
        return plan_chunks(int(self.group.max()) + 1, self._cost.work)

    def _refit(self, batch: range) -> Refits:
        counts = (self.group != np.array(batch)[:, None]).astype(float)
        return self.estimate.refit_counts(self.units.level, counts, _TOLERANCE, len(self.units) < _FEW_UNITS)

    def run(self, chunk: range, keep_curvature: bool = False) -> Part:
        """Refit one range of deletions."""
        return as_part(self.estimate, map(self._refit, batches(chunk, self._cost)), keep_curvature)

    def combine(self, parts: Sequence[Part]) -> tuple[Floats, Ints]:
        """The estimates after each deletion, and its stratum."""
        values = join_parts(parts)["values"]
        single = len(values) == len(self.units)
        return values, self.units.strata if single else np.zeros(len(values), dtype=np.int64)


def acceleration_job(estimate: Estimate, units: Units | None) -> Deletions | None:
    """The deletions that BCa's acceleration needs, if they can be made. Groups are even over the strata."""
    if units is None or len(units) < FEWEST_UNITS or "counts" in estimate.solver.refusals:
        return None
    group = np.arange(len(units))
    if len(units) > _MOST_UNITS:
        group = np.argsort(np.lexsort((np.random.default_rng(0).random(len(units)), units.strata))) % _GROUPS
    return Deletions(estimate, units, group)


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
        return self.deletions.run(chunk, keep_curvature=True)

    def combine(self, parts: Sequence[Part]) -> Jackknife:
        """Stack the chunks into the result."""
        return _summarise(self.fit, self.deletions.units, join_parts(parts))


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
    fit._estimate.solver.require("counts")
    units = find_units(fit._design, level, strata)
    require_deletable(units)
    return JackknifeJob(fit, Deletions(fit._estimate, units, np.arange(len(units))))


@recorded
def jackknife(fit: Fit, level: str | None = None, *, strata: Strata = None, workers: int = 1) -> Jackknife:
    """Refit a model without each unit of a level in turn.

    Args:
        fit: The result of `mlstats.fit`.
        level: The level whose units are deleted; by default the top one. "Residual" names the rows.
        strata: A column of the model by name, or any column of its data as a Series. Differences
            between strata are then left out of the standard errors.
        workers: The number of threads.

    Examples:
        >>> fit = mlstats.fit("read ~ size + pre + (1 | school)", mlstats.example("star"))
        >>> mlstats.jackknife(fit).units.nlargest(1, "cooks_distance")["unit"].item()
        '19'
    """
    return run_job(plan_jackknife(fit, level, strata), workers)
