"""A survey design as it bears on the top-level units of a model, and the deviations that it gives."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mlstats.arrays import Floats, Ints
from mlstats.data.units import of_units, unit_codes
from mlstats.errors import InputError, listing
from mlstats.model.design import Design, overall_weights
from mlstats.model.estimate import Estimate
from mlstats.notes import Note
from mlstats.survey.columns import nested
from mlstats.survey.design.sample import Survey
from mlstats.survey.design.specification import SurveyDesign
from mlstats.survey.design.variance import VarianceRule
from mlstats.survey.design.weights import Linearised, Replicated, Weights

_UNIT = " unit"  # a column that no file has
_UNEVEN = 0.25  # how far a unit's rows may stray, on average, from its own replicate factor
_TOLERANCE = 1e-11


@dataclass(frozen=True)
class UnitSampling:
    """Weights whose "rows" are the model's top-level units."""

    weights: Weights
    rule: VarianceRule
    notes: tuple[Note, ...] = ()

    def deviations(self, estimate: Estimate) -> Floats:
        """The reported parameters with their deviations, as (parameters, 1 + deviations)."""
        if isinstance(self.weights, Replicated):
            top = len(estimate.design.levels) - 1
            refits = estimate.refit_counts(top, self.weights.factors[:, 1:].T, _TOLERANCE)
            values = np.where(refits.converged, refits.values.T, np.nan)
            return self.weights.deviations(np.column_stack([estimate.values, values]))
        totals = self.weights.totals(np.zeros_like(self.weights.pattern), 1, estimate.unit_influences())
        values = self.weights.deviations(totals[0])
        values[:, 0] = estimate.values
        return values


def independent_units(model: Design) -> UnitSampling:
    """The top-level units that carry weight are a simple sample: the usual cluster-robust sandwich."""
    top = model.levels[-1].grouping
    weighted = np.bincount(top.codes, overall_weights(model)) > 0
    count = int(weighted.sum())
    if count < 2:
        raise InputError(f"Only one unit of '{top.name}' has a weight above zero.")
    first = np.zeros(1, dtype=np.int64)
    stratum_df = np.array([count - 1.0])
    rule = VarianceRule(np.full(count, count / (count - 1)), first, stratum_df, count - 1.0, df_rule="design")
    psu = np.maximum(np.cumsum(weighted) - 1, 0)
    return UnitSampling(Linearised(np.ones(top.units), psu, first, np.full(count, 1 / count)), rule)


def _replicate_factors(weights: Replicated, unit: Ints, model: Design) -> tuple[Replicated, tuple[Note, ...]]:
    """Give each unit the ratio of its rows' total replicate weight to their full weight."""
    top = model.levels[-1].grouping
    totals = weights.totals(unit, top.units, weights.base[:, None])[:, 0]
    factors = np.divide(totals, totals[:, :1], out=np.ones_like(totals), where=totals[:, :1] > 0)
    pair = nested(unit, weights.pattern)
    own = weights.factors[of_units(pair, weights.pattern)]
    owner = of_units(pair, unit)
    strayed = np.zeros_like(totals)
    np.add.at(
        strayed, owner, np.bincount(pair, weights.base)[:, None] * np.abs(own - own[:, :1] * factors[owner])
    )
    split = np.flatnonzero(strayed.max(axis=1) > _UNEVEN * totals[:, 0])
    message = (
        f"The replicates split {len(split):,} of {top.units:,} units of '{top.name}' "
        f"({listing(np.array(top.labels())[split])}). Each is moved as a whole, so the variance within them "
        "is left out. If they are many, leave out the design, for a sandwich."
    )
    notes = (Note("split_units", message),) if len(split) else ()
    return Replicated(np.ones(top.units), np.arange(top.units), factors), notes


def designed_units(data: pd.DataFrame, design: SurveyDesign, model: Design, rows: Ints) -> UnitSampling:
    """Carry a design over to the units of a model of some `rows`. The others stay in the design."""
    top = model.levels[-1].grouping
    if design.post_strata:
        raise InputError("A model cannot post-stratify. Adjust its weights, and supply replicate weights.")
    if design.psu is None and design.replicate_weights is None:
        data = data.assign(**{_UNIT: unit_codes(data, list(top.ids))})
        design = replace(design, psu=_UNIT)
    sample = Survey(data, design).sample(np.arange(len(data)))
    unit = np.full(len(data), -1)
    unit[rows[model.used]] = top.codes
    inside = np.flatnonzero(unit[sample.rows] >= 0)
    weights = sample.weights.take(inside)
    unit = unit[sample.rows[inside]]
    absent = (np.bincount(unit, minlength=top.units) == 0) & (
        np.bincount(top.codes, overall_weights(model)) > 0
    )
    if absent.any():
        raise InputError(
            f"{top.name} {listing(np.array(top.labels())[absent])} has weight in the model, but none in the "
            f"design's '{design.weight}'. Make the two agree."
        )
    if isinstance(weights, Replicated):
        replicated, notes = _replicate_factors(weights, unit, model)
        return UnitSampling(replicated, sample.rule, sample.notes + notes)
    psu = np.zeros(top.units, dtype=np.int64)
    psu[unit] = weights.pattern
    if (spanning := np.unique(unit[psu[unit] != weights.pattern])).size:
        raise InputError(
            f"{top.name} {listing(np.array(top.labels())[spanning])} lies in more than one PSU, but a "
            f"sandwich needs whole units. Make '{top.name}' the design's psu, or use replicates."
        )
    return UnitSampling(replace(weights, base=np.ones(top.units), pattern=psu), sample.rule)
