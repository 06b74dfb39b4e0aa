"""Draw the lowest units' effects on the true categories, with the categories summed out.

An effect adds to the logit of a set of states. If a row is in that set with probability A given
its data, and B before them, a change d in the effect multiplies its likelihood by
(1 + A(exp d - 1)) / (1 + B(exp d - 1)). So one pass through the rows serves many Metropolis steps.
"""

import math

from mlstats.bayes.gibbs.distributions import deviate, draw_covariance, half_t_density
from mlstats.bayes.sampler.covariances import unpack_covariances
from mlstats.bayes.sampler.layout import LogitEffects
from mlstats.bayes.sampler.marginal import ODDS, SHARE, factor_errors, load_unit, state_record, weigh_block
from mlstats.compiled.jit import subroutine
from mlstats.compiled.lanes import Pointer, doubles_at, log, spread, total
from mlstats.compiled.streams import uniform

_ROUNDS = 3
_BOUND = 15.0  # on an effect: beyond it a category is certain, and the ratio above would lose its digits


@subroutine
def _weigh(model: LogitEffects, member: Pointer, effects: Pointer) -> None:
    """Store each row's A and B, at the current effects."""
    rows = model.rows
    for unit in range(rows.outcome.units):
        load_unit(rows, unit, rows.variables, rows.states)
        model.origin[unit] = effects[unit]
        model.fit[unit] = 0.0
        for block in range(rows.unit_start[unit], rows.unit_start[unit + 1]):
            weigh_block(rows, block)
            after, before = spread(0.0), spread(0.0)
            for state in range(1, rows.states):
                after += state_record(rows.work, rows.variables, state)[SHARE] * member[state]
                before += state_record(rows.work, rows.variables, state)[ODDS] * member[state]
            model.chances[2 * block] = after
            model.chances[2 * block + 1] = before


@subroutine
def _fit(model: LogitEffects, unit: int, effect: float) -> float:
    """A unit's log-likelihood at this effect, less that at its origin."""
    if not abs(effect) < _BOUND:
        return -math.inf
    growth = math.exp(effect - model.origin[unit]) - 1.0
    change = spread(0.0)
    for block in range(model.rows.unit_start[unit], model.rows.unit_start[unit + 1]):
        change += log(
            (model.chances[2 * block] * growth + 1.0) / (model.chances[2 * block + 1] * growth + 1.0)
        )
    return total(change)


@subroutine
def _step_units(model: LogitEffects, effects: Pointer, variance: Pointer, information: Pointer) -> None:
    """A random-walk step of each effect; then their variance, given them."""
    rows = model.rows
    squares = 0.0
    for unit in range(rows.outcome.units):
        old = effects[unit]
        new = old + 2.4 * deviate(rows.stream) / math.sqrt(1.0 / variance[0] + information[unit])
        fit = _fit(model, unit, new)
        if (
            math.log(uniform(rows.stream))
            < fit - model.fit[unit] + 0.5 * (old * old - new * new) / variance[0]
        ):
            effects[unit] = new
            model.fit[unit] = fit
        squares += effects[unit] * effects[unit]
    model.scratch[0] = squares
    draw_covariance(rows.stream, variance, 1, rows.outcome.units, rows.true_df, model.scale, model.scratch)


@subroutine
def _rescale(model: LogitEffects, effects: Pointer, variance: Pointer) -> None:
    """Stretch the effects and their SD together, which mixes when the units say little."""
    rows = model.rows
    units = model.rows.outcome.units
    stretch = math.exp(2.0 * deviate(rows.stream) / math.sqrt(units))
    moved = model.scratch
    work = doubles_at(model.scratch, 1)
    moved[0] = variance[0] * stretch * stretch
    ratio = 2.0 * math.log(stretch) + half_t_density(moved, 1, rows.true_df, model.scale, work)
    ratio -= half_t_density(variance, 1, rows.true_df, model.scale, work)
    for unit in range(units):
        model.proposed[unit] = _fit(model, unit, effects[unit] * stretch)
        ratio += model.proposed[unit] - model.fit[unit]
    if math.log(uniform(rows.stream)) < ratio:
        variance[0] = moved[0]
        for unit in range(units):
            effects[unit] *= stretch
            model.fit[unit] = model.proposed[unit]


@subroutine
def _trade(model: LogitEffects, member: Pointer, effects: Pointer, variance: float, which: int) -> None:
    """Move some of the effects into the coefficients of a unit-level predictor; no logit changes."""
    rows = model.rows
    units = model.rows.outcome.units
    count = model.rows.predictors
    feature = doubles_at(model.features, which * units)
    direction = doubles_at(model.directions, which * count)
    linear, quadratic = 0.0, 0.0
    for unit in range(units):
        linear += feature[unit] * effects[unit] / variance
        quadratic += feature[unit] * feature[unit] / variance
    for i in range((rows.states - 1) * count):
        weight = member[1 + i // count] * direction[i % count]
        linear -= rows.logit_precision * weight * rows.values[rows.logits_at + i]
        quadratic += rows.logit_precision * weight * weight
    step = linear / quadratic + deviate(rows.stream) / math.sqrt(quadratic)
    for unit in range(units):
        if not abs(effects[unit] - step * feature[unit]) < _BOUND:
            return
    for unit in range(units):
        effects[unit] -= step * feature[unit]
    for i in range((rows.states - 1) * count):
        rows.values[rows.logits_at + i] += step * member[1 + i // count] * direction[i % count]


@subroutine
def draw_logit_effects(model: LogitEffects) -> None:
    """Update the effects and their variances. The true categories must be drawn afresh afterwards."""
    rows = model.rows
    units = model.rows.outcome.units
    unpack_covariances(rows)
    factor_errors(rows, 0, rows.variables)
    for each in range(model.sets):
        member = doubles_at(model.members, each * rows.states)
        effects = doubles_at(model.effects, each * units)
        variance = doubles_at(model.variances, each)
        _weigh(model, member, effects)
        for _ in range(_ROUNDS):
            _step_units(model, effects, variance, doubles_at(model.information, each * units))
            _rescale(model, effects, variance)
        for which in range(model.unit_predictors):
            _trade(model, member, effects, variance[0], which)
        for unit in range(units):
            for state in range(rows.states):
                rows.logit_offsets[unit * rows.states + state] += member[state] * (
                    effects[unit] - model.origin[unit]
                )
