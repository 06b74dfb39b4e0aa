"""Totals of cells under the full sample and each perturbation of it, and post-stratification.

Both kinds of weights give totals whose last axis is the full sample, then the replicates or
PSUs. A statistic is any arithmetic on such totals; `deviations` then turns it into the estimate
followed by the deviations whose squares make its variance.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mlstats.arrays import Floats, Ints
from mlstats.data.units import of_units
from mlstats.errors import InputError, listing
from mlstats.survey.columns import Coded, nested, numbers
from mlstats.survey.design.specification import SurveyDesign
from mlstats.survey.kernels import add_totals

Totals = NDArray[Any]  # real for replicates, and complex for linearisation
_STEP = 2.0**-200
ROUNDING = 1 - 1e-12  # a cumulative weight that reaches a share exactly must not miss it by rounding


@dataclass(frozen=True)
class Replicated:
    """A row's weights are `base` times the `factors` of its pattern, which many rows share."""

    base: Floats  # (rows,)
    pattern: Ints  # (rows,)
    factors: Floats  # (patterns, 1 + replicates)

    @property
    def full(self) -> Floats:
        """The full-sample weights."""
        return self.base * self.factors[self.pattern, 0]

    def take(self, rows: Ints) -> "Replicated":
        """Keep some rows."""
        return Replicated(self.base[rows], self.pattern[rows], self.factors)

    def totals(self, cell: Ints, count: int, values: Floats) -> Totals:
        """Total `values` (rows, k), which are already multiplied by `base`, as (cells, k, weights)."""
        k = values.shape[1]
        out = np.zeros((count, k, self.factors.shape[1]))
        pending = np.zeros((count, k + 1))
        values = np.ascontiguousarray(values)
        factors = np.ascontiguousarray(self.factors)
        add_totals(cell, self.pattern, values, factors, pending, np.zeros(count, dtype=np.int64), out)
        return out

    def deviations(self, statistic: Totals) -> Floats:
        """Subtract the estimate from its replicates."""
        found = statistic - statistic[..., :1]
        found[..., 0] = statistic[..., 0]
        return found

    def perturbed(self, values: Floats) -> Totals:
        """The reverse of `deviations`, for more arithmetic."""
        return np.concatenate([values[..., :1], values[..., :1] + values[..., 1:]], axis=-1)


@dataclass(frozen=True)
class Linearised:
    """Taylor linearisation by the complex step, which differentiates any statistic exactly.

    Each PSU's totals, less their stratum's mean, ride on the sample's as a tiny imaginary part.
    """

    base: Floats  # (rows,) the weights
    pattern: Ints  # (rows,) the PSU; those of a stratum are numbered together
    first: Ints  # (strata,) each stratum's first PSU
    centring: Floats  # (PSUs,) the share of its stratum's total to subtract
    post_stratum: Ints | None = None  # (rows,)
    post_share: Floats | None = None  # (post-strata, PSUs) each PSU's share of the weight

    @property
    def full(self) -> Floats:
        """The full-sample weights."""
        return self.base

    def take(self, rows: Ints) -> "Linearised":
        """Keep some rows."""
        post = None if self.post_stratum is None else self.post_stratum[rows]
        return replace(self, base=self.base[rows], pattern=self.pattern[rows], post_stratum=post)

    def _by(self, unit: Ints, units: int, cell: Ints, count: int, values: Floats) -> Floats:
        joint = np.where(cell < 0, -1, cell * units + unit)
        plain = Replicated(self.base, np.zeros_like(unit), np.ones((1, 1)))
        return plain.totals(joint, count * units, values).reshape(count, units, values.shape[1]).mT

    def totals(self, cell: Ints, count: int, values: Floats) -> Totals:
        """Total `values` (rows, k), which are already multiplied by `base`, as (cells, k, 1 + PSUs)."""
        own = self._by(self.pattern, len(self.centring), cell, count, values)
        whole = own.sum(axis=2, keepdims=True)
        if self.post_stratum is not None and self.post_share is not None:
            own = (
                own - self._by(self.post_stratum, len(self.post_share), cell, count, values) @ self.post_share
            )
        sizes = np.diff(self.first, append=len(self.centring))
        own = own - np.repeat(np.add.reduceat(own, self.first, axis=2), sizes, axis=2) * self.centring
        return np.concatenate([whole, whole + 1j * _STEP * own], axis=2)

    def deviations(self, statistic: Totals) -> Floats:
        """Read the derivatives off the imaginary part."""
        found = statistic.imag / _STEP
        found[..., 0] = statistic[..., 0].real
        return found

    def perturbed(self, values: Floats) -> Totals:
        """The reverse of `deviations`, for more arithmetic."""
        return np.concatenate([values[..., :1], values[..., :1] + 1j * _STEP * values[..., 1:]], axis=-1)


Weights = Replicated | Linearised


def population_of_rows(data: pd.DataFrame, design: SurveyDesign, post: Coded) -> Floats:
    """The population total of each row's post-stratum."""
    if isinstance(design.population, str):
        return numbers(data, design.population)
    totals = np.full(len(post.values), np.nan)
    for value, total in (design.population or {}).items():
        totals[post.code_of(value, "population")] = total
    if empty := sorted(set(np.flatnonzero(totals > 0).tolist()) - set(np.unique(post.codes).tolist())):
        raise InputError(
            f"population has a total for {listing(map(post.label, empty))}, but no row of '{post.name}' is "
            "there. Merge it with another post-stratum."
        )
    return totals[post.codes]


def post_stratify(weights: Weights, post: Coded, group: Ints, population: Floats) -> Weights:
    """Adjust `weights`. `post`, `group` (post-strata numbered from 0) and `population` follow its rows."""

    def refuse(groups: Ints, fault: str) -> InputError:
        names = listing(post.label(code) for code in of_units(group, post.codes)[np.unique(groups)])
        return InputError(f"The post-stratum {names} of '{post.name}' {fault}.")

    target = np.zeros(group.max() + 1)
    target[group] = population
    if (bad := ~((population > 0) & np.isfinite(population) & (population == target[group]))).any():
        raise refuse(group[bad], "needs one population total, above zero")
    totals = weights.totals(group, len(target), weights.base[:, None])[:, 0].real
    if (totals <= 0).any():
        raise refuse(
            np.nonzero(totals <= 0)[0], "has no weight in the sample or in a replicate. Merge it with another"
        )
    if isinstance(weights, Linearised):
        share = np.zeros((len(target), len(weights.centring)))
        np.add.at(share, (group, weights.pattern), weights.base / totals[group, 0])
        base = weights.base * (target / totals[:, 0])[group]
        return replace(weights, base=base, post_stratum=group, post_share=share)
    pattern = nested(weights.pattern, group)
    ratios = (target[:, None] / totals)[of_units(pattern, group)]
    return Replicated(weights.base, pattern, weights.factors[of_units(pattern, weights.pattern)] * ratios)
