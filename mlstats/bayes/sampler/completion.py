"""Draw what is unobserved in each row, and reduce the completed rows to cross-products."""

import math

from mlstats.arrays import Ints
from mlstats.bayes.sampler.covariances import unpack_covariances
from mlstats.bayes.sampler.distributions import deviate, normal_above
from mlstats.bayes.sampler.layout import Rows, rows_in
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
    load_unit,
    matrix,
    state_record,
    vector,
    weigh_states,
)
from mlstats.compiled.jit import inlined, kernel, subroutine
from mlstats.compiled.lanes import (
    LANES,
    Pointer,
    clear,
    doubles_at,
    if_greater,
    lanes_at,
    spread,
    sqrt,
    total,
)
from mlstats.compiled.streams import normal, uniform


@subroutine
def _chosen_record(rows: Rows, block: int, choose: bool) -> Pointer:
    """Each row's record in its own state, which is first drawn if `choose`."""
    states, chosen = rows.states, lanes_at(rows.chosen, block * rows.states)
    if states == 1:
        return state_record(rows, 0)
    if choose:
        for lane in range(LANES):
            doubles_at(rows.features, 0)[lane] = uniform(rows.stream)
        point, left = rows.features[0], spread(1.0)
        for state in range(states - 1):
            point -= state_record(rows, state)[SHARE]
            chosen[state] = if_greater(0.0, point, left, 0.0)
            left -= chosen[state]
        chosen[states - 1] = left
    record = state_record(rows, states)
    for i in range(6 * rows.variables + 6):
        entry = spread(0.0)
        for state in range(states):
            entry += chosen[state] * state_record(rows, state)[i]
        record[i] = entry
    return record


@inlined
def _accumulate(sums: Pointer, width: int, size: int, features: Pointer) -> None:
    """Add one block's cross-products for `size` responses; column i is for response i % size.

    `features` holds the columns, the responses' precision, and that precision times the responses.
    """
    precision, side, a = lanes_at(features, width), width + 1, 0
    for i in range(width):
        sums[width * side + i] += features[i] * precision[size * size + a]
        for b in range(size):
            lead, j = features[i] * precision[a * size + b], b
            while j <= i:
                sums[i * side + j] += lead * features[j]
                j += size
        a = a + 1 if a + 1 < size else 0


@subroutine
def _add_exposure(rows: Rows, block: int, record: Pointer) -> None:
    """What the measurements and the response say about μ, with the true values integrated out."""
    k, count, width, random = rows.variables, rows.predictors, rows.exposure.width, rows.exposure.random
    features, precision = rows.features, lanes_at(rows.features, rows.exposure.width)
    lean, weight, present = vector(record, k, LEAN), record[WEIGHT], rows.present[block]
    for c in range(random):
        features[c] = spread(1.0)
    for a in range(k):
        for c in range(count):
            features[random + c * k + a] = rows.exact[block * count + c]
        for state in range(1, rows.states):
            features[random + (count + state - 1) * k + a] = rows.chosen[block * rows.states + state]
        shift = present * vector(record, k, PULL)[a] + weight * record[MISFIT] * lean[a]
        for c in range(k):
            entry = present * matrix(rows, INVERSE)[a * k + c] + weight * lean[a] * lean[c]
            precision[a * k + c] = entry
            shift += entry * (rows.measured[block * k + c] - vector(record, k, GAP)[c])
        precision[k * k + a] = shift
    _accumulate(rows.sums, width, k, features)


@subroutine
def _draw_truth(rows: Rows, block: int, record: Pointer) -> None:
    """Draw x given the measurements, then correct it by the response's misfit (Matheron's rule)."""
    k, root, noise = rows.variables, matrix(rows, ROOT), rows.features
    truth = lanes_at(rows.truth, block * k)
    for i in range((k + 1) * LANES):
        doubles_at(noise, 0)[i] = normal(rows.stream)
    misfit = record[MISFIT] - noise[k] * sqrt(rows.response_error[block] + rows.covariances[0])
    for a in range(k):
        change = spread(0.0)
        for c in range(a + 1):
            change += root[a * k + c] * noise[c]
        truth[a] = vector(record, k, MEAN)[a] + change
        misfit -= record[LINE + a] * change
    for a in range(k):
        truth[a] += vector(record, k, REACH)[a] * record[WEIGHT] * misfit


@subroutine
def _draw_responses(rows: Rows, block: int) -> None:
    """Draw the latent and the missing responses, from the columns in `features`."""
    width, predicted = rows.outcome.width, spread(0.0)
    for c in range(width):
        predicted += rows.features[c] * rows.coefficients[c]
    rows.features[width] = predicted
    for lane in range(LANES):
        at, mean = block * LANES + lane, doubles_at(rows.features, width * LANES)[lane]
        response, sign = doubles_at(rows.response, at), doubles_at(rows.sign, at)[0]
        if sign != 0.0:
            response[0] = mean + sign * normal_above(rows.stream, -sign * mean)
        elif doubles_at(rows.present, at)[0] > doubles_at(rows.seen, at)[0]:
            variance = rows.covariances[0] + doubles_at(rows.response_error, at)[0]
            response[0] = mean + math.sqrt(variance) * deviate(rows.stream)


@subroutine
def _add_outcome(rows: Rows, block: int) -> None:
    k, width, features, pieces = rows.variables, rows.outcome.width, rows.features, rows.pieces
    clear(features, width)
    for part in range(rows.states + 1):
        member = rows.chosen[block * rows.states + part - 1] if part else spread(1.0)
        for piece in range(rows.piece_start[part], rows.piece_start[part + 1]):
            entry = member * rows.bases[block * rows.base_count + pieces[3 * piece + 2]]
            if pieces[3 * piece + 1] < k:
                entry *= rows.truth[block * k + pieces[3 * piece + 1]]
            features[pieces[3 * piece]] += entry
    if rows.probit or rows.imputing:
        _draw_responses(rows, block)
    weight = rows.seen[block]
    if rows.noisy:
        weight = weight / (rows.response_error[block] + rows.covariances[0])
    features[width], features[width + 1] = weight, weight * rows.response[block]
    rows.sums[width * (width + 2)] += features[width + 1] * rows.response[block]
    _accumulate(rows.sums, width, 1, features)


@kernel
def complete_rows(words: Ints, choose: bool, for_exposure: bool) -> None:
    """Fill the cross-products of one regression, drawing the true categories first if `choose`.

    For the outcome, the true values and the unobserved responses are drawn too.
    """
    rows = rows_in(words)
    model = rows.exposure if for_exposure else rows.outcome
    side = model.width + 1
    unpack_covariances(rows)
    clear(rows.sums, side * side)
    for unit in range(model.units):
        load_unit(rows, unit)
        for block in range(rows.unit_start[unit], rows.unit_start[unit + 1]):
            if rows.variables or rows.states > 1:
                weigh_states(rows, block)
                record = _chosen_record(rows, block, choose)
                if for_exposure:
                    _add_exposure(rows, block, record)
                elif rows.variables:
                    _draw_truth(rows, block, record)
            if not for_exposure:
                _add_outcome(rows, block)
        for i in range(side):
            for j in range(i * side, i * side + i + 1):
                model.products[unit * side * side + j] = total(rows.sums[j])
                rows.sums[j] = spread(0.0)
