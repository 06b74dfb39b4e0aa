"""Longford's (1992) variance-component model of a cell: strata, PSUs, schools and pupils.

Counts are replaced by totals of weights, which are normalised to the cell's sample size.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.units import unit_starts
from mlstats.model.solvers import TotalsSolver, totals_solver
from mlstats.survey.components.information import ascend

LEVELS = ("school", "psu", "stratum")  # lowest first


@dataclass(frozen=True)
class CellTotals:
    """Weighted totals of some cells; a fit is to one of their responses, such as a plausible value."""

    pupils: Ints  # (cells,)
    weight: Floats  # (cells, clusters)
    squared_weight: Floats  # (cells,)
    sums: Floats  # (cells, fits, clusters)
    squares: Floats  # (cells, fits)


@dataclass(frozen=True)
class Components:
    """Fits of some cells. Arrays start with (cells, fits), and variances end with the pupils'."""

    distinct: Flags  # (cells, levels + 1) which levels a cell can tell apart
    converged: Flags
    means: Floats  # (cells, fits, 2) the model's and the plain one
    mean_variances: Floats
    mean_df: Floats
    variances: Floats  # (cells, fits, levels + 1)
    variance_variances: Floats


class ComponentModel:
    """The model for one sample. `units` number each cluster's units in order, for levels lowest first."""

    def __init__(self, units: Mapping[str, Ints], fixed_strata: bool) -> None:
        self.levels = list(units.values())
        self.firsts = [unit_starts(unit) for unit in self.levels]
        self.sampled = np.array([not fixed_strata or name != "stratum" for name in (*units, "pupil")])
        self.searches: dict[tuple[bool, ...], TotalsSolver] = {}

    def plain_multipliers(self, totals: CellTotals) -> Floats:
        """What multiplies each variance in that of the plain weighted mean, as (cells, levels + 1)."""
        squares = [(np.add.reduceat(totals.weight, first, axis=1) ** 2).sum(axis=1) for first in self.firsts]
        return np.column_stack([*squares, totals.squared_weight]) / totals.pupils[:, None] ** 2

    def _distinct(self, totals: CellTotals) -> Flags:
        """A level needs more than one unit, and fewer than the level beneath."""
        distinct = np.ones((len(totals.pupils), len(self.sampled)), dtype=bool)
        beneath = totals.pupils
        for level, first in enumerate(self.firsts):
            count = (np.add.reduceat(totals.weight, first, axis=1) > 0).sum(axis=1)
            distinct[:, level] = (count > 1) & (count < beneath)
            beneath = count
        return distinct

    def _search(self, distinct: Flags, weight: Floats, sums: Floats) -> tuple[Floats, Flags]:
        """One cell's variances, with 0 at a level that it cannot tell apart."""
        kept = tuple(distinct.tolist())
        if kept not in self.searches:
            self.searches[kept] = totals_solver(
                [unit for unit, own in zip(self.levels, kept, strict=False) if own]
            )
        variances = np.zeros((len(sums), len(kept)))
        variances[:, distinct], usable = self.searches[kept].variances(weight, sums)
        return variances, usable

    def fit(self, totals: CellTotals, wanted: Flags) -> Components:
        """Fit the cells that are `wanted`, by maximum likelihood; their scores must vary."""
        distinct = self._distinct(totals)
        plain = totals.sums.sum(axis=2) / totals.pupils[:, None]
        spread = (totals.squares / totals.pupils[:, None] - plain**2)[..., None]
        sums = totals.sums - plain[..., None] * totals.weight[:, None]
        variances = np.ones((*plain.shape, len(self.sampled)))
        usable = np.zeros(plain.shape, dtype=bool)
        for cell in np.flatnonzero(wanted):
            standard = sums[cell] / np.sqrt(spread[cell])
            variances[cell], usable[cell] = self._search(distinct[cell], totals.weight[cell], standard)
        variances = np.where(usable[..., None], variances * spread, 1.0)
        best = ascend(self.levels, totals.weight, sums, variances)
        known = (usable[..., None] & distinct[:, None])[..., None]
        covariance = np.linalg.inv(np.where(known & known.mT, best.information, np.eye(len(self.sampled))))
        if not self.sampled.all():  # fit random strata, and then set their variance to zero
            best = ascend(self.levels, totals.weight, sums, variances * self.sampled)
        multipliers = np.broadcast_to(self.plain_multipliers(totals)[:, None], variances.shape)
        slopes = np.stack([best.slopes, multipliers], axis=2) * (self.sampled & distinct)[:, None, None]
        of_means = (slopes * variances[:, :, None]).sum(axis=3)
        their_variance = (slopes[..., None] * covariance[:, :, None] * slopes[..., None, :]).sum(axis=(3, 4))
        df = 2 * of_means**2 / their_variance  # equation 5
        means = np.stack([plain + best.mean, plain], axis=2)
        return Components(distinct, usable, means, of_means, df, variances, np.diagonal(covariance, 0, 2, 3))
