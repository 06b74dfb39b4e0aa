"""A block of rows with its true values and true categories integrated out.

In one state a row has x ~ N(μ, Φ), the measurement x + N(0, Ω), and y ~ N(η + b'x, σ²). Write
P = (Φ + Ω)⁻¹ and r for the measurement less μ. Given the measurement, x has the mean
m = measurement - ΩPr and the covariance V = Ω - ΩPΩ, so y has the mean η + b'm and the variance
σ² + b'Vb.
"""

from mlstats.bayes.sampler.layout import Rows
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import Pointer, clear, exp, if_greater, lanes_at, log, spread, sqrt

# A state's record starts with these numbers,
WEIGHT = 0  # 1 / (σ² + b'Vb), or 0 without a response
MISFIT = 1  # y - η - b'm
SHARE = 2  # the state's probability given the row
ODDS = 3  # its prior probability
EXPONENT = 4
LINE = 5  # b, then η
# and goes on with these vectors of length k.
GAP, PULL, MEAN, LEAN, REACH = range(5)  # r, Pr, m, PΩb, Vb
ERROR, INVERSE, GAIN, POSTERIOR, ROOT, SCALARS = range(6)  # of `Rows.matrices`


@inlined
def state_record(rows: Rows, state: int) -> Pointer:
    """A state's working values; one more record than there are states is spare."""
    return lanes_at(rows.by_state, state * (6 * rows.variables + 6))


@inlined
def vector(record: Pointer, k: int, which: int) -> Pointer:
    """One of the vectors in a state's record."""
    return lanes_at(record, LINE + 1 + (1 + which) * k)


@inlined
def matrix(rows: Rows, which: int) -> Pointer:
    """One of the block's k by k matrices."""
    return lanes_at(rows.matrices, which * rows.variables * rows.variables)


@subroutine
def load_unit(rows: Rows, unit: int) -> None:
    """Gather a lowest unit's coefficients, and sum the effects on its true values."""
    k, width, exposure = rows.variables, rows.outcome.width, rows.exposure
    for c in range(width):
        rows.coefficients[c] = rows.values[rows.outcome.place[unit * width + c]]
    for a in range(k):
        effect = 0.0
        for c in range(a, exposure.random, k):
            effect += rows.values[exposure.place[unit * exposure.width + c]]
        rows.coefficients[width + a] = effect
    for state in range(rows.states):
        rows.coefficients[width + k + state] = rows.logit_offsets[unit * rows.states + state]


@subroutine
def _factor_errors(rows: Rows, block: int) -> None:
    k, error, inverse = rows.variables, matrix(rows, ERROR), matrix(rows, INVERSE)
    gain, posterior, root = matrix(rows, GAIN), matrix(rows, POSTERIOR), matrix(rows, ROOT)
    for i in range(k * k):
        entry = rows.errors[block * rows.error_stride + i]
        for group in range(rows.groups):
            entry += (
                rows.membership[block * rows.groups + group] * rows.covariances[1 + (1 + group) * k * k + i]
            )
        error[i], inverse[i] = entry, entry + rows.covariances[1 + i]
        for cell in range(rows.cells):
            change = rows.covariances[1 + (1 + rows.groups + cell) * k * k + i] - rows.covariances[1 + i]
            inverse[i] += rows.cell_membership[block * rows.cells + cell] * change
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
    matrix(rows, SCALARS)[0] = sqrt(determinant)
    for i in range(k * k):
        entry = spread(0.0)
        for c in range(k):
            entry += inverse[i // k * k + c] * error[c * k + i % k]
        gain[i] = entry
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
def _add_pieces(rows: Rows, block: int, part: int, line: Pointer) -> None:
    bases, pieces = lanes_at(rows.bases, block * rows.base_count), rows.pieces
    for piece in range(rows.piece_start[part], rows.piece_start[part + 1]):
        line[pieces[3 * piece + 1]] += bases[pieces[3 * piece + 2]] * rows.coefficients[pieces[3 * piece]]


@inlined
def _fit_state(rows: Rows, block: int, record: Pointer) -> None:
    """From b, η and r, fill the rest of a state's record."""
    k, line, gap = rows.variables, lanes_at(record, LINE), vector(record, rows.variables, GAP)
    inverse, gain, posterior = matrix(rows, INVERSE), matrix(rows, GAIN), matrix(rows, POSTERIOR)
    squares, misfit = spread(0.0), rows.response[block] - line[k]
    variance = rows.response_error[block] + rows.covariances[0]
    for a in range(k):
        pull, lean, reach, mean = spread(0.0), spread(0.0), spread(0.0), rows.measured[block * k + a]
        for c in range(k):
            pull += inverse[a * k + c] * gap[c]
            mean -= gain[c * k + a] * gap[c]
            lean += gain[a * k + c] * line[c]
            reach += posterior[a * k + c] * line[c]
        vector(record, k, PULL)[a], vector(record, k, MEAN)[a] = pull, mean
        vector(record, k, LEAN)[a], vector(record, k, REACH)[a] = lean, reach
        squares += pull * gap[a]
        misfit -= line[a] * mean
        variance += line[a] * reach
    weight = rows.seen[block] / variance
    record[WEIGHT], record[MISFIT] = weight, misfit
    record[EXPONENT] = (squares + weight * misfit * misfit) * -0.5
    record[SHARE] = sqrt(if_greater(weight, 0.0, weight, 1.0))


@inlined
def _share_out(rows: Rows, block: int) -> None:
    """Turn the states' likelihoods into probabilities, and leave the row's log-likelihood."""
    states, count, scalars = rows.states, rows.predictors, matrix(rows, SCALARS)
    top, odds, mass = spread(-1e300), spread(0.0), spread(0.0)
    for state in range(states):
        record = state_record(rows, state)
        logit = spread(rows.coefficients[rows.outcome.width + rows.variables + state])
        record[ODDS] = spread(1.0)
        if state:
            for c in range(count):
                logit += rows.exact[block * count + c] * rows.values[rows.logits_at + (state - 1) * count + c]
            record[ODDS] = exp(logit)
        odds += record[ODDS]
        record[EXPONENT] += logit + rows.emission[block * states + state]
        top = if_greater(record[EXPONENT], top, record[EXPONENT], top)
    for state in range(states):
        record = state_record(rows, state)
        record[SHARE] *= exp(record[EXPONENT] - top)
        mass += record[SHARE]
    odds = 1.0 / odds
    scalars[1], scalars[2] = top, mass * odds
    mass = rows.present[block] / mass
    for state in range(states):
        record = state_record(rows, state)
        record[SHARE] *= mass
        record[ODDS] *= odds * rows.present[block]


@subroutine
def weigh_states(rows: Rows, block: int) -> None:
    """Fill every state's record for a block of the loaded unit."""
    k, count, exposure = rows.variables, rows.predictors, rows.exposure
    if block == 0 or rows.error_stride or rows.groups > 1 or rows.cells:
        _factor_errors(rows, block)
    fixed = exposure.place[exposure.random] if k else 0  # where Γ starts
    base = state_record(rows, 0)
    clear(lanes_at(base, LINE), k + 1)
    _add_pieces(rows, block, 0, lanes_at(base, LINE))
    for a in range(k):
        gap = rows.measured[block * k + a] - rows.coefficients[rows.outcome.width + a]
        for c in range(count):
            gap -= rows.exact[block * count + c] * rows.values[fixed + c * k + a]
        vector(base, k, GAP)[a] = gap
    for state in range(rows.states - 1, -1, -1):  # the first is changed last
        record = state_record(rows, state)
        if state:
            record[LINE + k] = base[LINE + k]
            for a in range(k):
                record[LINE + a] = base[LINE + a]
                shift = rows.values[fixed + (count + state - 1) * k + a]
                vector(record, k, GAP)[a] = vector(base, k, GAP)[a] - shift
        _add_pieces(rows, block, state + 1, lanes_at(record, LINE))
        _fit_state(rows, block, record)
    if rows.states > 1:
        _share_out(rows, block)
    else:
        matrix(rows, SCALARS)[1], matrix(rows, SCALARS)[2] = base[EXPONENT], base[SHARE]
        base[SHARE] = rows.present[block]


@inlined
def log_likelihood(rows: Rows, block: int) -> Pointer:
    """Each row's log-likelihood, after `weigh_states`."""
    scalars = matrix(rows, SCALARS)
    return (scalars[1] + log(scalars[0] * scalars[2])) * rows.present[block]
