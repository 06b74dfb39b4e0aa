"""The true categories, which are all that still takes a pass through the rows.

Against the first state, a row's log-odds of another are its prior logit, its record's, and δ'Σ⁻¹(d - δ/2).
But for the record's, those are linear in the row. So they are found for the rotated rows, and rotated back.
"""

from mlstats.bayes.sampler.rotated.residuals import add_columns, column_of, semidefinite_root
from mlstats.bayes.sampler.rotated.rotation import Rotated
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lane_streams import uniforms
from mlstats.compiled.lanes import (
    Lanes,
    Pointer,
    add_multiple,
    clear,
    doubles_at,
    exp,
    if_greater,
    inner,
    lanes_at,
    local_lanes,
    log,
    spread,
    total,
)
from mlstats.compiled.matrices import multiply
from mlstats.compiled.streams import State

_PRIOR, _EXPECTED, _DRAWN = range(3)  # the shares of the states that a pass gives
_FACTORS = 64  # blocks whose likelihoods are multiplied before a logarithm is taken


@subroutine
def _set_prior_odds(model: Rotated) -> None:
    rows = model.rows
    count = rows.predictors
    for state in range(rows.states - 1):
        log_odds = column_of(model, model.log_odds, state)
        clear(log_odds, model.vectors)
        for unit in range(rows.outcome.units):  # the constant is all in the units' first rows
            offset = rows.logit_offsets[unit * rows.states + state + 1]
            doubles_at(log_odds, 0)[unit] = offset * doubles_at(model.one, 0)[unit]
        logits = doubles_at(rows.values, rows.logits_at + state * count)
        add_columns(model, log_odds, logits, model.predictors, count)


@subroutine
def _add_evidence(model: Rotated) -> None:
    for state in range(model.rows.states - 1):
        log_odds = column_of(model, model.log_odds, state)
        shift = doubles_at(model.shifts, state * (model.rows.variables + 1))
        distance = multiply(model.precision, model.size, shift, model.scratch)
        add_columns(model, log_odds, shift, model.pulls, model.size)
        add_multiple(log_odds, -0.5 * distance, model.one, model.vectors)


@inlined
def _normalise(shares: Pointer, states: int) -> tuple[Lanes, Lanes]:
    """Turn logarithms into probabilities. Return their total as an exponent, and a factor from 1 up."""
    top = shares[0]
    for state in range(1, states):
        top = if_greater(shares[state], top, shares[state], top)
    if states == 2:  # one of the two exponentials is 1
        lesser = exp(if_greater(top, shares[0], shares[0], shares[1]) - top)
        shares[1] = if_greater(top, shares[0], 1.0, lesser)
        mass = 1.0 + lesser
    else:
        mass = spread(0.0)
        for state in range(states):
            shares[state] = exp(shares[state] - top)
            mass += shares[state]
    by_mass = 1.0 / mass
    for state in range(1, states):
        shares[state] *= by_mass
    return top, mass


@inlined
def _choose(shares: Pointer, states: int, point: Lanes) -> None:
    """Turn the probabilities of the states after the first into indicators, by a uniform `point`."""
    left = spread(1.0)
    for state in range(1, states):
        point -= shares[state]
        shares[state] = if_greater(0.0, point, left, 0.0)
        left -= shares[state]


@inlined
def _place(model: Rotated, unit: int, direction: int) -> int:
    """The rotated row of one of a unit's directions."""
    units = model.rows.outcome.units
    return direction * units + unit if direction < model.within else model.within * (units - 1) + direction


@inlined
def _pass(model: Rotated, states: int, wanted: int, target: Pointer) -> float:
    """Put the rows' shares of the states in `target`, rotated. Return the sum of the logs of their odds."""
    units = model.rows.outcome.units
    stride = model.within + model.across
    used = model.within + model.exact_across if wanted == _PRIOR else stride
    shares = local_lanes(states)
    exponents = spread(0.0)
    factors = spread(1.0)
    clear(target, (states - 1) * model.vectors)
    for unit in range(units):
        for d in range(used if unit == 0 else model.within):
            for state in range(1, states):
                log_odds = doubles_at(column_of(model, model.log_odds, state - 1), 0)
                model.loadings[d * states + state] = log_odds[_place(model, unit, d)]
        for block in range(model.unit_start[unit], model.unit_start[unit + 1]):
            directions = lanes_at(model.directions, block * stride)
            for state in range(states):
                shares[state] = spread(0.0) if wanted == _PRIOR else model.emission[block * states + state]
            for d in range(used):
                for state in range(1, states):
                    shares[state] += directions[d] * model.loadings[d * states + state]
            exponent, factor = _normalise(shares, states)
            if wanted == _DRAWN:
                _choose(shares, states, model.points[block])
            else:
                exponents += exponent
                factors *= factor
                if block & (_FACTORS - 1) == 0:
                    exponents += log(factors)
                    factors = spread(1.0)
            for d in range(used):
                for state in range(1, states):
                    model.sums[d * states + state] += directions[d] * shares[state]
        for d in range(used if unit == units - 1 else model.within):
            for state in range(1, states):
                rotated = doubles_at(column_of(model, target, state - 1), 0)
                rotated[_place(model, unit, d)] = total(model.sums[d * states + state])
                model.sums[d * states + state] = spread(0.0)
    return total(exponents + log(factors))


@subroutine
def _add_remainder(model: Rotated) -> None:
    """Give the indicators' part outside the rotated rows its own rows, so that their products are right."""
    count = model.rows.states - 1
    first = model.within * model.rows.outcome.units + model.across
    left = model.scratch
    for i in range(count):
        indicator = column_of(model, model.indicators, i)
        for j in range(i + 1):
            left[i * count + j] = -inner(indicator, column_of(model, model.indicators, j), model.vectors)
        left[i * count + i] += inner(indicator, model.one, model.vectors)
    semidefinite_root(left, count)
    for i in range(count):
        for j in range(i + 1):
            doubles_at(column_of(model, model.indicators, i), first)[j] = left[i * count + j]


@inlined
def sum_out_states(model: Rotated, states: int) -> float:
    """Return what the other states add to the first's log-likelihood, and add the logits' gradient.

    The indicators become their expectations. Padding adds the same to both passes.
    """
    rows = model.rows
    _set_prior_odds(model)
    likelihood = -_pass(model, states, _PRIOR, model.work)
    _add_evidence(model)
    likelihood += _pass(model, states, _EXPECTED, model.indicators)
    for state in range(rows.states - 1):
        surprise = column_of(model, model.work, state)
        add_multiple(surprise, -1.0, column_of(model, model.indicators, state), model.vectors)
        for c in range(rows.predictors):
            score = -inner(column_of(model, model.predictors, c), surprise, model.vectors)
            rows.gradient[rows.logits_at + state * rows.predictors + c] += score
    _add_remainder(model)
    return likelihood


@inlined
def draw_states(model: Rotated, streams: State, states: int) -> None:
    """Draw the indicators, after `weigh_first_state`."""
    for block in range(model.unit_start[model.rows.outcome.units]):
        model.points[block] = uniforms(streams)
    _set_prior_odds(model)
    _add_evidence(model)
    _pass(model, states, _DRAWN, model.indicators)
    _add_remainder(model)
