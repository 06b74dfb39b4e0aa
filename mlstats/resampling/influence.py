"""The result of a jackknife."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mlstats.arrays import Floats, Ints
from mlstats.chunks import Part
from mlstats.display import Displayed, Summary
from mlstats.model.result import Fit
from mlstats.notes import Note
from mlstats.resampling.cautions import refit_notes, unit_notes
from mlstats.resampling.uncertainty import measure_uncertainty
from mlstats.resampling.units import Units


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
        values, optimum = self._whole["values"], self.fit._optimum
        std_errors = measure_uncertainty(optimum.problem, self._whole).of_terms()
        columns = {
            "unit": np.repeat(self.replicates.index, values.shape[1]),
            "term": np.tile(self.replicates.columns, len(values)),
            "estimate": values.ravel(),
            "std_error": np.where(np.isnan(values), np.nan, std_errors).ravel(),
            "change": (values - optimum.values).ravel(),
        }
        return pd.DataFrame(columns)

    @cached_property
    def units(self) -> pd.DataFrame:
        """unit, n (its rows), cooks_distance (of the fixed effects), converged and singular."""
        distances = _cooks_distances(self.fit, self._whole["values"] - self.fit._optimum.values)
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
    sizes, totals = np.bincount(strata)[:, None], np.zeros((strata.max() + 1, values.shape[1]))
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
    to_user = fit._optimum.problem.parameters.fixed_map
    p = len(to_user)
    if p == 0:
        return np.full(len(changes), np.nan)
    internal = changes[:, :p] @ np.linalg.inv(to_user).T
    return np.asarray((internal @ np.linalg.inv(fit._optimum.curvature.fixed) * internal).sum(axis=1) / p)


def package_jackknife(fit: Fit, units: Units, whole: Part) -> Jackknife:
    """Summarise the stacked deletions."""
    terms, estimate, values = fit._optimum.problem.parameters.terms, fit._optimum.values, whole["values"]
    deviations, share = _deviations(values, units.strata)
    estimates = {
        "term": terms,
        "estimate": estimate,
        "bias": (len(units) - 1) * (values - estimate).mean(axis=0),
        "std_error": np.sqrt((share * deviations**2).sum(axis=0)),
        "acceleration": acceleration(values, units.strata),
    }
    notes = (*unit_notes(fit._design, units, "jackknife"), *refit_notes(fit._optimum, whole, deletions=True))
    return Jackknife(fit, units.name, pd.DataFrame(estimates), notes, units, whole)
