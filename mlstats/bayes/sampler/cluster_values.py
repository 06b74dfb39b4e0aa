"""The true values of a cluster-level predictor, drawn jointly with the units' random intercepts."""

import math
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.bayes.gibbs.distributions import deviate
from mlstats.bayes.gibbs.regression import (
    Block,
    Coefficients,
    Regression,
    Tier,
    coefficient,
    draw_regression,
    make_regression,
    product_at,
)
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.measurement.variables import UNMEASURED, ClusterPredictor
from mlstats.bayes.missing.sheet import Sheet
from mlstats.bayes.sampler.layout import Rows
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import spread
from mlstats.compiled.records import Doubles, Wholes
from mlstats.compiled.steps import Step, take

_ROUNDS = 3  # of the true values and their own model, which is cheap beside a pass through the rows


class ClusterValues(NamedTuple):
    """Standardised true values, and their regression on the units' predictors and parents."""

    rows: Rows
    regression: Regression
    units: int
    parent: Wholes  # (units,) in that regression
    table: Doubles  # (regression.width + 1, units) its columns, the last of which is `truth`
    truth: Doubles  # (units,)
    measured: Doubles  # (units,)
    error: Doubles  # (units,) its variance
    unit_of_lowest: Wholes  # (rows.outcome.units,)
    first_node: int  # the level's, in the outcome's regression
    intercept: int  # its column there
    slope: int  # the predictor's column there
    base: int
    before: Doubles  # (units,) scratch: the true values at the start of a step
    scores: Doubles  # (units,) the log-likelihood's slope in each unit's intercept
    weights: Doubles  # (units,) and its curvature


@subroutine
def _reduce_units(model: ClusterValues) -> None:
    """Fill the cross-products of the true values' own regression."""
    regression = model.regression
    side = regression.width + 1
    for j in range(side):
        for i in range(j, side):
            for parent in range(regression.units):
                product_at(regression, parent, i, j)[0] = 0.0
            for unit in range(model.units):
                product = model.table[i * model.units + unit] * model.table[j * model.units + unit]
                product_at(regression, model.parent[unit], i, j)[0] += product


@subroutine
def _gather_rows(model: ClusterValues) -> None:
    """Fill `before`, `scores` and `weights`."""
    outcome = model.rows.outcome
    at = model.intercept
    for unit in range(model.units):
        model.before[unit] = model.truth[unit]
        model.scores[unit] = model.weights[unit] = 0.0
    for lowest in range(outcome.units):
        unit = model.unit_of_lowest[lowest]
        model.scores[unit] += outcome.scores[lowest * outcome.random + at] / outcome.variance[0]
        model.weights[unit] += product_at(outcome, lowest, at, at)[0] / outcome.variance[0]


@inlined
def _prior_pull(model: ClusterValues, unit: int) -> float:
    """Minus the slope of the effects' log prior, in a unit's intercept."""
    outcome = model.rows.outcome
    node = model.first_node + unit
    pull = 0.0
    for c in range(outcome.first[node], outcome.last[node]):
        pull += outcome.precision[model.intercept * outcome.random + c] * coefficient(outcome, node, c)
    return pull


@subroutine
def _draw_true_value(model: ClusterValues, unit: int) -> float:
    """Given its measurement, its own regression and the rows, with the unit's intercept integrated out."""
    regression = model.regression
    outcome = model.rows.outcome
    expected = 0.0
    for c in range(regression.width):
        expected += model.table[c * model.units + unit] * coefficient(regression, model.parent[unit], c)
    share = regression.variance[0] / (regression.variance[0] + model.error[unit])
    mean = expected + share * (model.measured[unit] - expected)
    variance = share * model.error[unit]

    precision = outcome.precision[model.intercept * (outcome.random + 1)]
    slope = coefficient(outcome, 0, model.slope)
    weight = model.weights[unit]
    pull = _prior_pull(model, unit)
    linear = slope * (model.scores[unit] * precision + weight * pull) / (weight + precision)
    quadratic = slope * slope * weight * precision / (weight + precision)
    shrink = 1.0 / (1.0 + variance * quadratic)
    noise = math.sqrt(variance * shrink) * deviate(regression.stream)
    return model.before[unit] + (mean - model.before[unit] + variance * linear) * shrink + noise


@subroutine
def _draw(model: ClusterValues, sweep: Step) -> None:
    rows = model.rows
    outcome = rows.outcome
    _gather_rows(model)
    for _ in range(_ROUNDS):
        _reduce_units(model)
        take(sweep)
        for unit in range(model.units):
            model.truth[unit] = _draw_true_value(model, unit)
    for unit in range(model.units):
        moved = coefficient(outcome, 0, model.slope) * (model.truth[unit] - model.before[unit])
        precision = model.weights[unit] + outcome.precision[model.intercept * (outcome.random + 1)]
        change = (model.scores[unit] - model.weights[unit] * moved - _prior_pull(model, unit)) / precision
        at = outcome.place[(model.first_node + unit) * outcome.width + model.intercept]
        rows.values[at] += change + deviate(rows.stream) / math.sqrt(precision)
    for lowest in range(outcome.units):
        truth = model.truth[model.unit_of_lowest[lowest]]
        for block in range(rows.unit_start[lowest], rows.unit_start[lowest + 1]):
            rows.bases[block * rows.base_count + model.base] = spread(truth)


def cluster_step(values: ClusterValues) -> Step:
    """The step, which must come right after the outcome's regression."""
    return Step(_draw, values, Step(draw_regression, values.regression))


@subroutine
def _take_means(sheet: Sheet, slot: int, codes: Ints, scales: Floats, means: Floats) -> None:
    """Standardise a slot's means: each is its unit's sum times that unit's scale, less the last scale."""
    for unit in range(len(means)):
        means[unit] = -scales[-1]
    for row in range(len(codes)):
        means[codes[row]] += sheet.cells[row * sheet.width + slot] * scales[codes[row]]


def context_steps(model: Model, cluster: ClusterPredictor, values: ClusterValues, sheet: Sheet) -> list[Step]:
    """They take the units' means of the incomplete predictors from the sheet, as they are now imputed."""
    slots = list(model.imputation.context) if model.imputation else []
    codes = model.design.levels[cluster.level].grouping.codes
    sizes = np.bincount(codes)
    steps = []
    for column, slot in enumerate(slots, values.regression.width - len(slots)):
        means = np.bincount(codes, sheet.cells[:, slot]) / sizes
        scales = np.r_[1 / sizes, means.mean()] / means.std()
        steps.append(Step(_take_means, sheet, int(slot), codes, scales, values.table[column]))
    return steps


def make_cluster_values(model: Model, cluster: ClusterPredictor, rows: Rows) -> ClusterValues:
    """Start at the measurements. The columns of `context_steps` are left at zero."""
    levels = model.design.levels
    lower = levels[: cluster.level]
    grouping = levels[cluster.level].grouping
    prior = model.priors.true_values
    nested = model.structural and cluster.level + 1 < len(levels)
    above = levels[cluster.level + 1].grouping.codes if nested else np.zeros_like(grouping.codes)
    half_t = Block([prior["scale"]], prior["df"])
    tier = Tier(grouping.of_units(above), [half_t] * nested)
    contexts = len(model.imputation.context) if model.imputation else 0
    count = model.cluster_predictors.shape[1] + contexts
    values = np.zeros(tier.effects + count)
    at = Coefficients(values, 0, tier.effects, np.eye(count) / prior["sd"] ** 2, np.zeros(count))
    sd = cluster.values.std(ddof=1)
    measured = (cluster.values - cluster.values.mean()) / sd
    units = grouping.units
    columns = [np.ones((units, int(nested))), model.cluster_predictors, np.zeros((units, contexts)), measured]
    table = np.ascontiguousarray(np.column_stack(columns).T)
    effects_below = sum(len(level.effects) for level in lower)
    return ClusterValues(
        rows=rows,
        regression=make_regression([tier], at, rows.stream, half_t, units),
        units=units,
        parent=tier.codes,
        table=table,
        truth=table[-1],
        measured=measured,
        error=np.where(cluster.lacking, UNMEASURED, cluster.error_variance / sd**2),
        unit_of_lowest=levels[0].grouping.of_units(grouping.codes),
        first_node=sum(level.grouping.units for level in lower),
        intercept=effects_below + levels[cluster.level].effects.index("Intercept"),
        slope=model.columns.cluster_column,
        base=model.columns.cluster_base,
        before=np.zeros(units),
        scores=np.zeros(units),
        weights=np.zeros(units),
    )
