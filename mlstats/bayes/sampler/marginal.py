"""A block of rows with its true values and true categories integrated out.

In one state a row has x ~ N(μ, Φ), the measurement x + N(0, Ω), and y ~ N(η + b'x, σ²). Write
P = (Φ + Ω)⁻¹ and r for the measurement less μ. Given the measurement, x has the mean
m = measurement - ΩPr and the covariance V = Ω - ΩPΩ, so y has the mean η + b'm and the variance
σ² + b'Vb.

Each state has a record in `work`. The functions take k and the number of states as arguments: where those
are small, a kernel is compiled for them, and then the loops unroll and the records stay in registers.
"""

from mlstats.bayes.sampler.layout import Rows
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import Lanes, Pointer, clear, exp, if_greater, lanes_at, log, spread, sqrt

# A state's record starts with these numbers,
WEIGHT = 0  # 1 / (σ² + b'Vb), or 0 without a response
MISFIT = 1  # y - η - b'm
SHARE = 2  # the state's probability given the row
ODDS = 3  # its prior probability
EXPONENT = 4
LINE = 5  # b, then η
# and goes on with these vectors of length k.
GAP, PULL, MEAN, LEAN, REACH = range(5)  # r, Pr, m, PΩb, Vb
ERROR, INVERSE, GAIN, POSTERIOR, ROOT, LOG_STRETCH, SCALE = range(7)  # of `Rows.matrices`
_MOST_SPECIALISED = 2


def is_small(rows: Rows) -> bool:
    """Whether a model's shape is worth kernels of its own."""
    return max(rows.variables, rows.states) <= _MOST_SPECIALISED


@inlined
def state_record(work: Pointer, k: int, state: int) -> Pointer:
    """A state's working values. After the last there are two spare records."""
    return lanes_at(work, state * (6 * k + 6))


@inlined
def vector(record: Pointer, k: int, which: int) -> Pointer:
    """One of the vectors in a state's record."""
    return lanes_at(record, LINE + 1 + (1 + which) * k)


@inlined
def matrix(rows: Rows, k: int, which: int) -> Pointer:
    """One of the block's k by k matrices."""
    return lanes_at(rows.matrices, which * k * k)


@inlined
def row_variance(rows: Rows, block: int) -> Lanes:
    """σ², with whatever each row adds to it."""
    return rows.response_error[block] + rows.covariances[0] if rows.noisy else spread(rows.covariances[0])


@inlined
def load_unit(rows: Rows, unit: int, k: int, states: int) -> None:
    """Gather a lowest unit's coefficients, and sum the effects on its true values."""
    width = rows.outcome.width
    exposure = rows.exposure
    for c in range(width):
        rows.coefficients[c] = rows.values[rows.outcome.place[unit * width + c]]
    for a in range(k):
        effect = 0.0
        for c in range(a, exposure.random, k):
            effect += rows.values[exposure.place[unit * exposure.width + c]]
        rows.coefficients[width + a] = effect
    for state in range(states):
        rows.coefficients[width + k + state] = rows.logit_offsets[unit * states + state]


@inlined
def _set_errors(rows: Rows, block: int, k: int) -> None:
    """Fill Ω, and put Φ + Ω where its inverse will be."""
    error, inverse = matrix(rows, k, ERROR), matrix(rows, k, INVERSE)
    for i in range(k * k):
        error[i] = rows.errors[block * rows.error_stride + i]
        for group in range(rows.groups):
            member = rows.membership[block * rows.groups + group]
            error[i] += member * rows.covariances[1 + (1 + group) * k * k + i]
    if rows.error_terms:
        logs = matrix(rows, k, LOG_STRETCH)
        clear(logs, k)
        for term in range(rows.error_terms):
            column = rows.error_columns[block * rows.error_terms + term]
            logs[rows.error_owner[term]] += column * rows.values[rows.error_terms_at + term]
        for a in range(k):
            error[a * k + a] *= exp(logs[a])
    for i in range(k * k):
        inverse[i] = error[i] + rows.covariances[1 + i]
        for cell in range(rows.cells):
            change = rows.covariances[1 + (1 + rows.groups + cell) * k * k + i] - rows.covariances[1 + i]
            inverse[i] += rows.cell_membership[block * rows.cells + cell] * change


@inlined
def factor_errors(rows: Rows, block: int, k: int) -> None:
    """Fill the matrices. Unless the rows are `uneven`, one block's serve them all."""
    error, inverse = matrix(rows, k, ERROR), matrix(rows, k, INVERSE)
    gain = matrix(rows, k, GAIN)
    posterior = matrix(rows, k, POSTERIOR)
    root = matrix(rows, k, ROOT)
    _set_errors(rows, block, k)
    determinant = spread(1.0)
    for c in range(k):  # Gauss-Jordan elimination in place
        pivot = 1.0 / inverse[c * k + c]
        determinant *= pivot
        inverse[c * k + c] = spread(1.0)
        for j in range(k):
            inverse[c * k + j] *= pivot
        for i in range(k):
            if i != c:
                entry = inverse[i * k + c]
                inverse[i * k + c] = spread(0.0)
                for j in range(k):
                    inverse[i * k + j] -= entry * inverse[c * k + j]
    matrix(rows, k, SCALE)[0] = sqrt(determinant)
    for i in range(k):
        for j in range(k):
            entry = spread(0.0)
            for c in range(k):
                entry += inverse[i * k + c] * error[c * k + j]
            gain[i * k + j] = entry
    for i in range(k):
        for j in range(i + 1):
            entry = error[i * k + j]
            for c in range(k):
                entry -= error[i * k + c] * gain[c * k + j]
            posterior[i * k + j] = posterior[j * k + i] = entry
            for c in range(j):
                entry -= root[i * k + c] * root[j * k + c]
            # V is singular in a row that is measured exactly.
            pivot = sqrt(entry) if i == j else root[j * k + j]
            root[i * k + j] = if_greater(pivot, 1e-9, entry / pivot, 0.0)


@inlined
def _add_pieces(rows: Rows, block: int, group: int, total: Lanes) -> Lanes:
    """Add the pieces of one part that multiply one true value, or 1."""
    bases = lanes_at(rows.bases, block * rows.base_count)
    pieces = rows.pieces
    for piece in range(rows.piece_start[group], rows.piece_start[group + 1]):
        total += bases[pieces[2 * piece + 1]] * rows.coefficients[pieces[2 * piece]]
    return total


@inlined
def _set_lines(rows: Rows, block: int, k: int, states: int, work: Pointer) -> None:
    """Fill each state's b, η and r."""
    count = rows.predictors
    gap = vector(work, k, GAP)
    for a in range(k + 1):
        common = _add_pieces(rows, block, a, spread(0.0))
        for state in range(states):
            own = _add_pieces(rows, block, (state + 1) * (k + 1) + a, common) if states > 1 else common
            state_record(work, k, state)[LINE + a] = own
    for a in range(k):
        gap[a] = rows.measured[block * k + a] - rows.coefficients[rows.outcome.width + a]
        if rows.crossed:
            gap[a] -= rows.true_offset[block * k + a]
    for c in range(count if k else 0):
        for a in range(k):
            gap[a] -= rows.exact[block * count + c] * rows.values[rows.means_at + c * k + a]
    for state in range(1, states):
        for a in range(k):
            shift = rows.values[rows.means_at + (count + state - 1) * k + a]
            vector(state_record(work, k, state), k, GAP)[a] = gap[a] - shift


@inlined
def _fit_state(rows: Rows, block: int, k: int, record: Pointer) -> None:
    """From b, η and r, fill the rest of a state's record."""
    line = lanes_at(record, LINE)
    gap = vector(record, k, GAP)
    inverse = matrix(rows, k, INVERSE)
    gain = matrix(rows, k, GAIN)
    posterior = matrix(rows, k, POSTERIOR)
    squares = spread(0.0)
    misfit = rows.response[block] - line[k]
    variance = row_variance(rows, block)
    for a in range(k):
        pull = spread(0.0)
        lean = spread(0.0)
        reach = spread(0.0)
        mean = rows.measured[block * k + a]
        for c in range(k):
            pull += inverse[a * k + c] * gap[c]
            mean -= gain[c * k + a] * gap[c]
            lean += gain[a * k + c] * line[c]
            reach += posterior[a * k + c] * line[c]
        vector(record, k, PULL)[a] = pull
        vector(record, k, MEAN)[a] = mean
        vector(record, k, LEAN)[a] = lean
        vector(record, k, REACH)[a] = reach
        squares += pull * gap[a]
        misfit -= line[a] * mean
        variance += line[a] * reach
    weight = rows.seen[block] / variance
    record[WEIGHT] = weight
    record[MISFIT] = misfit
    record[EXPONENT] = (squares + weight * misfit * misfit) * -0.5
    record[SHARE] = sqrt(if_greater(weight, 0.0, weight, 1.0))


@inlined
def _share_out(rows: Rows, block: int, k: int, states: int, work: Pointer) -> tuple[Lanes, Lanes]:
    """Turn the states' likelihoods into probabilities."""
    count = rows.predictors
    odds = spread(1.0)
    mass = spread(0.0)
    work[ODDS] = spread(1.0)
    work[EXPONENT] += rows.emission[block * states]
    top = work[EXPONENT]
    for state in range(1, states):
        record = state_record(work, k, state)
        logit = spread(rows.coefficients[rows.outcome.width + k + state])
        for c in range(count):
            logit += rows.exact[block * count + c] * rows.values[rows.logits_at + (state - 1) * count + c]
        record[ODDS] = exp(logit)
        odds += record[ODDS]
        record[EXPONENT] += logit + rows.emission[block * states + state]
        top = if_greater(record[EXPONENT], top, record[EXPONENT], top)
    if states == 2:  # one of the two exponentials is 1
        second = state_record(work, k, 1)
        lesser = exp(if_greater(top, work[EXPONENT], work[EXPONENT], second[EXPONENT]) - top)
        second[SHARE] *= if_greater(top, work[EXPONENT], 1.0, lesser)
        work[SHARE] *= if_greater(top, work[EXPONENT], lesser, 1.0)
        mass = work[SHARE] + second[SHARE]
    else:
        for state in range(states):
            record = state_record(work, k, state)
            record[SHARE] *= exp(record[EXPONENT] - top)
            mass += record[SHARE]
    by_mass = rows.present[block] / mass
    by_odds = 1.0 / odds
    for state in range(states):
        record = state_record(work, k, state)
        record[SHARE] *= by_mass
        record[ODDS] *= by_odds * rows.present[block]
    return top, mass * by_odds


@inlined
def weigh_states(rows: Rows, block: int, k: int, states: int, work: Pointer) -> tuple[Lanes, Lanes]:
    """Fill every state's record for a block of the loaded unit.

    Return each row's likelihood in two parts: an exponent, and what multiplies its exponential.
    """
    if rows.uneven:
        factor_errors(rows, block, k)
    _set_lines(rows, block, k, states, work)
    for state in range(states):
        _fit_state(rows, block, k, state_record(work, k, state))
    if states > 1:
        exponent, factor = _share_out(rows, block, k, states, work)
    else:
        exponent, factor = work[EXPONENT], work[SHARE]
        work[SHARE] = rows.present[block]
    return exponent, factor * matrix(rows, k, SCALE)[0]


@subroutine
def weigh_block(rows: Rows, block: int) -> Lanes:
    """`weigh_states` for a model of any shape, in `rows.work`. Return each row's log-likelihood."""
    exponent, factor = weigh_states(rows, block, rows.variables, rows.states, rows.work)
    return exponent + log(factor)
