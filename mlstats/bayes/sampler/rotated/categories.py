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
def _set_prior_odds(data: Rotated) -> None:
    rows = data.rows
    count = rows.predictors
    for state in range(rows.states - 1):
        log_odds = column_of(data, data.log_odds, state)
        clear(log_odds, data.vectors)
        for unit in range(rows.outcome.units):  # the constant is all in the units' first rows
            offset = rows.logit_offsets[unit * rows.states + state + 1]
            doubles_at(log_odds, 0)[unit] = offset * doubles_at(data.one, 0)[unit]
        logits = doubles_at(rows.values, rows.logits_at + state * count)
        add_columns(data, log_odds, logits, data.predictors, count)


@subroutine
def _add_evidence(data: Rotated) -> None:
    for state in range(data.rows.states - 1):
        log_odds = column_of(data, data.log_odds, state)
        shift = doubles_at(data.shifts, state * (data.rows.variables + 1))
        distance = multiply(data.precision, data.size, shift, data.scratch)
        add_columns(data, log_odds, shift, data.pulls, data.size)
        add_multiple(log_odds, -0.5 * distance, data.one, data.vectors)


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
def _place(data: Rotated, unit: int, direction: int) -> int:
    """The rotated row of one of a unit's directions."""
    units = data.rows.outcome.units
    return direction * units + unit if direction < data.within else data.within * (units - 1) + direction


@inlined
def _pass(data: Rotated, states: int, wanted: int, target: Pointer) -> float:
    """Put the rows' shares of the states in `target`, rotated. Return the sum of the logs of their odds."""
    units = data.rows.outcome.units
    stride = data.within + data.across
    used = data.within + data.exact_across if wanted == _PRIOR else stride
    shares = local_lanes(states)
    exponents = spread(0.0)
    factors = spread(1.0)
    clear(target, (states - 1) * data.vectors)
    for unit in range(units):
        for d in range(used if unit == 0 else data.within):
            for state in range(1, states):
                log_odds = doubles_at(column_of(data, data.log_odds, state - 1), 0)
                data.loadings[d * states + state] = log_odds[_place(data, unit, d)]
        for block in range(data.unit_start[unit], data.unit_start[unit + 1]):
            directions = lanes_at(data.directions, block * stride)
            for state in range(states):
                shares[state] = spread(0.0) if wanted == _PRIOR else data.emission[block * states + state]
            for d in range(used):
                for state in range(1, states):
                    shares[state] += directions[d] * data.loadings[d * states + state]
            exponent, factor = _normalise(shares, states)
            if wanted == _DRAWN:
                _choose(shares, states, data.points[block])
            else:
                exponents += exponent
                factors *= factor
                if block & (_FACTORS - 1) == 0:
                    exponents += log(factors)
                    factors = spread(1.0)
            for d in range(used):
                for state in range(1, states):
                    data.sums[d * states + state] += directions[d] * shares[state]
        for d in range(used if unit == units - 1 else data.within):
            for state in range(1, states):
                rotated = doubles_at(column_of(data, target, state - 1), 0)
                rotated[_place(data, unit, d)] = total(data.sums[d * states + state])
                data.sums[d * states + state] = spread(0.0)
    return total(exponents + log(factors))


@subroutine
def _add_remainder(data: Rotated) -> None:
    """Give the indicators' part outside the rotated rows its own rows, so that their products are right."""
    count = data.rows.states - 1
    first = data.within * data.rows.outcome.units + data.across
    left = data.scratch
    for i in range(count):
        indicator = column_of(data, data.indicators, i)
        for j in range(i + 1):
            left[i * count + j] = -inner(indicator, column_of(data, data.indicators, j), data.vectors)
        left[i * count + i] += inner(indicator, data.one, data.vectors)
    semidefinite_root(left, count)
    for i in range(count):
        for j in range(i + 1):
            doubles_at(column_of(data, data.indicators, i), first)[j] = left[i * count + j]


@inlined
def sum_out_states(data: Rotated, states: int) -> float:
    """Return what the other states add to the first's log-likelihood, and add the logits' gradient.

    The indicators become their expectations. A block's empty lanes add log(states) to each pass, and cancel.
    """
    rows = data.rows
    _set_prior_odds(data)
    likelihood = -_pass(data, states, _PRIOR, data.work)
    _add_evidence(data)
    likelihood += _pass(data, states, _EXPECTED, data.indicators)
    for state in range(rows.states - 1):
        surprise = column_of(data, data.work, state)
        add_multiple(surprise, -1.0, column_of(data, data.indicators, state), data.vectors)
        for c in range(rows.predictors):
            score = -inner(column_of(data, data.predictors, c), surprise, data.vectors)
            rows.gradient[rows.logits_at + state * rows.predictors + c] += score
    _add_remainder(data)
    return likelihood


@inlined
def draw_states(data: Rotated, streams: State, states: int) -> None:
    """Draw the indicators, after `weigh_first_state`."""
    for block in range(data.unit_start[data.rows.outcome.units]):
        data.points[block] = uniforms(streams)
    _set_prior_odds(data)
    _add_evidence(data)
    _pass(data, states, _DRAWN, data.indicators)
    _add_remainder(data)
