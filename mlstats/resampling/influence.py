"""The result of a jackknife."""

from dataclasses import dataclass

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
    replicates: pd.DataFrame
    """the estimates without each unit: a row per unit, indexed by its id, and a column per term"""
    influence: pd.DataFrame
    """unit, term, the estimate and std_error without the unit, and the change from the full fit"""
    units: pd.DataFrame
    """unit, n (its rows), cooks_distance (of the fixed effects), converged, singular"""
    notes: tuple[Note, ...]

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
    problem, estimate, values = fit._optimum.problem, fit._optimum.values, whole["values"]
    terms, labels, changes = problem.parameters.terms, units.labels(problem.design), values - estimate
    deviations, share = _deviations(values, units.strata)
    estimates = {
        "term": terms,
        "estimate": estimate,
        "bias": (len(units) - 1) * changes.mean(axis=0),
        "std_error": np.sqrt((share * deviations**2).sum(axis=0)),
        "acceleration": acceleration(values, units.strata),
    }
    std_errors = np.where(np.isnan(values), np.nan, measure_uncertainty(problem, whole).of_terms())
    influence = {
        "unit": np.repeat(labels, len(terms)),
        "term": np.tile(terms, len(labels)),
        "estimate": values.ravel(),
        "std_error": std_errors.ravel(),
        "change": changes.ravel(),
    }
    each = {"unit": labels, "n": np.bincount(units.codes), "cooks_distance": _cooks_distances(fit, changes)}
    return Jackknife(
        fit=fit,
        level=units.name,
        estimates=pd.DataFrame(estimates),
        replicates=pd.DataFrame(values, pd.Index(labels, name="unit"), terms),
        influence=pd.DataFrame(influence),
        units=pd.DataFrame({**each, "converged": whole["converged"], "singular": whole["singular"]}),
        notes=(*unit_notes(problem.design, units, "jackknife"), *refit_notes(terms, whole, deletions=True)),
    )
