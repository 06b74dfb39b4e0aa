"""Draw what is unobserved in each row, and reduce the completed rows to cross-products."""

import math

from mlstats.bayes.gibbs.distributions import deviate, normal_above
from mlstats.bayes.gibbs.regression import columns_to_store, product_at
from mlstats.bayes.sampler.covariances import unpack_covariances
from mlstats.bayes.sampler.layout import Rows
from mlstats.bayes.sampler.marginal import (
    GAP,
    INVERSE,
    LEAN,
    LINE,
    MEAN,
    MISFIT,
    PULL,
    REACH,
    ROOT,
    SHARE,
    WEIGHT,
    factor_errors,
    is_small,
    load_unit,
    matrix,
    row_variance,
    state_record,
    vector,
    weigh_states,
)
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lane_streams import normal_pairs, uniforms
from mlstats.compiled.lanes import (
    LANES,
    Lanes,
    Pointer,
    clear,
    doubles_at,
    if_greater,
    lanes_at,
    local_lanes,
    spread,
    sqrt,
    total,
)
from mlstats.compiled.steps import Step, in_turn
from mlstats.compiled.streams import State


@subroutine
def _prepare(rows: Rows, streams: State, choose: bool, for_exposure: bool) -> None:
    """Unpack the covariances, and draw the random numbers of the rows in one tight loop."""
    k = rows.variables
    unpack_covariances(rows)
    for block in range(rows.unit_start[rows.outcome.units]):
        noise = lanes_at(rows.noise, block * (k + 1))
        for a in range(0, 0 if for_exposure else k, 2):
            noise[a], noise[a + 1] = normal_pairs(streams)  # a spare one falls in the uniform's place
        if choose and rows.states > 1:
            noise[k] = uniforms(streams)


@inlined
def _chosen_record(rows: Rows, block: int, k: int, states: int, work: Pointer, choose: bool) -> Pointer:
    """Each row's record in its own state, which is first drawn if `choose`."""
    if states == 1:
        return work
    chosen = lanes_at(rows.chosen, block * states)
    if choose:
        point = rows.noise[block * (k + 1) + k]
        left = spread(1.0)
        for state in range(states - 1):
            point -= state_record(work, k, state)[SHARE]
            chosen[state] = if_greater(0.0, point, left, 0.0)
            left -= chosen[state]
        chosen[states - 1] = left
    record = state_record(work, k, states)
    for part in range(k + 1):  # in sixes, so that the loops are short enough to unroll
        for i in range(6 * part, 6 * part + 6):
            record[i] = work[i]
            for state in range(1, states):
                record[i] = if_greater(chosen[state], 0.0, state_record(work, k, state)[i], record[i])
    return record


@inlined
def _add_exposure(rows: Rows, block: int, k: int, states: int, record: Pointer) -> None:
    """What the measurements and the response say about μ, with the true values integrated out.

    The regression's columns are each feature times each true value.
    """
    count = rows.predictors
    width = rows.exposure.width
    levels = rows.exposure.random // k
    features = rows.features
    precision = lanes_at(rows.features, width)
    lean = vector(record, k, LEAN)
    weight = record[WEIGHT]
    present = rows.present[block]
    for c in range(levels):
        features[c] = spread(1.0)
    for c in range(count):
        features[levels + c] = rows.exact[block * count + c]
    for state in range(1, states):
        features[levels + count + state - 1] = rows.chosen[block * states + state]
    for a in range(k):
        shift = present * vector(record, k, PULL)[a] + weight * record[MISFIT] * lean[a]
        for c in range(k):
            entry = present * matrix(rows, k, INVERSE)[a * k + c] + weight * lean[a] * lean[c]
            precision[a * k + c] = entry
            mean = rows.measured[block * k + c] - vector(record, k, GAP)[c]
            shift += entry * (mean - rows.true_offset[block * k + c] if rows.crossed else mean)
        precision[k * k + a] = shift
    side = width + 1
    for i in range(levels + count + states - 1):
        for a in range(k):
            rows.sums[width * side + i * k + a] += features[i] * precision[k * k + a]
        for j in range(i + 1):
            product = features[i] * features[j]
            for a in range(k):
                for c in range(k):
                    rows.sums[(i * k + a) * side + j * k + c] += product * precision[a * k + c]


@inlined
def _draw_truth(rows: Rows, block: int, k: int, record: Pointer) -> None:
    """Draw x given the measurements; then shift it and shrink it along Vb, which conditions on y too."""
    root = matrix(rows, k, ROOT)
    noise = lanes_at(rows.noise, block * (k + 1))
    truth = lanes_at(rows.truth, block * k)
    along = spread(0.0)
    weight = record[WEIGHT]
    for a in range(k):
        change = spread(0.0)
        for c in range(a + 1):
            change += root[a * k + c] * noise[c]
        vector(record, k, MEAN)[a] += change
        along += record[LINE + a] * change
    step = weight * (record[MISFIT] - along / (1.0 + sqrt(weight * row_variance(rows, block))))
    for a in range(k):
        truth[a] = vector(record, k, MEAN)[a] + vector(record, k, REACH)[a] * step
        if rows.crossed:
            mean = rows.measured[block * k + a] - vector(record, k, GAP)[a]
            rows.departures[block * k + a] = truth[a] - mean


@inlined
def _set_columns(rows: Rows, block: int, k: int, states: int) -> None:
    """Put the outcome's columns in `features`, at the true values."""
    bases = lanes_at(rows.bases, block * rows.base_count)
    pieces = rows.pieces
    clear(rows.features, rows.outcome.width)
    for part in range(states + 1 if states > 1 else 1):
        for a in range(k + 1):
            factor = rows.truth[block * k + a] if a < k else spread(1.0)
            if part:
                factor *= rows.chosen[block * states + part - 1]
            for piece in range(
                rows.piece_start[part * (k + 1) + a], rows.piece_start[part * (k + 1) + a + 1]
            ):
                rows.features[pieces[2 * piece]] += factor * bases[pieces[2 * piece + 1]]


@inlined
def _predicted(rows: Rows) -> Lanes:
    predicted = spread(0.0)
    for c in range(rows.outcome.width):
        predicted += rows.features[c] * rows.coefficients[c]
    return predicted


@subroutine
def _draw_responses(rows: Rows, block: int) -> None:
    """Draw the latent and the missing responses, from the columns in `features`."""
    rows.predicted[block] = _predicted(rows)
    for at in range(block * LANES, (block + 1) * LANES):
        mean = doubles_at(rows.predicted, at)[0]
        response = doubles_at(rows.response, at)
        sign = doubles_at(rows.sign, at)[0]
        if sign != 0.0:
            response[0] = mean + sign * normal_above(
                rows.stream, -sign * (mean + doubles_at(rows.offset, at)[0])
            )
        elif doubles_at(rows.present, at)[0] > doubles_at(rows.seen, at)[0]:
            variance = rows.covariances[0] + doubles_at(rows.response_error, at)[0]
            response[0] = mean + math.sqrt(variance) * deviate(rows.stream)


@inlined
def _add_outcome(rows: Rows, block: int, k: int, states: int) -> None:
    width = rows.outcome.width
    features = rows.features
    _set_columns(rows, block, k, states)
    if rows.probit or rows.imputing:
        _draw_responses(rows, block)
    weight = rows.seen[block] / row_variance(rows, block) if rows.noisy else rows.seen[block]
    features[width] = rows.response[block]
    for i in range(width + 1):
        lead = features[i] * weight
        sums = lanes_at(rows.sums, i * (width + 1))
        for j in range(i + 1):
            sums[j] += lead * features[j]


@inlined
def _complete(rows: Rows, k: int, states: int, work: Pointer, choose: bool, for_exposure: bool) -> None:
    model = rows.exposure if for_exposure else rows.outcome
    side = model.width + 1
    clear(rows.sums, side * side)
    factor_errors(rows, 0, k)
    for unit in range(model.units):
        load_unit(rows, unit, k, states)
        for block in range(rows.unit_start[unit], rows.unit_start[unit + 1]):
            if k or states > 1:
                weigh_states(rows, block, k, states, work)
                record = _chosen_record(rows, block, k, states, work, choose)
                if for_exposure:
                    _add_exposure(rows, block, k, states, record)
                else:
                    _draw_truth(rows, block, k, record)
            if not for_exposure:
                _add_outcome(rows, block, k, states)
        for j in range(columns_to_store(model, unit)):
            for i in range(j, side):
                product_at(model, unit, i, j)[0] = total(rows.sums[i * side + j])
                rows.sums[i * side + j] = spread(0.0)


@inlined
def _complete_small(rows: Rows, k: int, states: int, choose: bool, for_exposure: bool) -> None:
    _complete(rows, k, states, local_lanes((states + 2) * (6 * k + 6)), choose, for_exposure)


@subroutine
def _complete_any(rows: Rows, choose: bool, for_exposure: bool) -> None:
    _complete(rows, rows.variables, rows.states, rows.work, choose, for_exposure)


def row_completion(rows: Rows, streams: State, choose: bool, for_exposure: bool) -> Step:
    """It fills the cross-products of one regression, drawing the true categories first if `choose`.

    For the outcome, the true values and the unobserved responses are drawn too.
    """
    if is_small(rows):
        complete = Step(_complete_small, rows, rows.variables, rows.states, choose, for_exposure)
    else:
        complete = Step(_complete_any, rows, choose, for_exposure)
    return in_turn(Step(_prepare, rows, streams, choose, for_exposure), complete)


@subroutine
def predict_rows(rows: Rows) -> None:
    """Fill `predicted` from the true values last drawn, the coefficients and the nested effects."""
    for unit in range(rows.outcome.units):
        load_unit(rows, unit, rows.variables, rows.states)
        for block in range(rows.unit_start[unit], rows.unit_start[unit + 1]):
            _set_columns(rows, block, rows.variables, rows.states)
            rows.predicted[block] = _predicted(rows)
