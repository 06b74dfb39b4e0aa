"""The log posterior and its gradient, with true values and true categories integrated out.

The symbols are those of marginal.py. With w the weight, f = w times the misfit, and t = PΩb, one
state's log-likelihood has the derivatives f in η, fm + (f² - w)Vb in b, g = Pr + ft in μ, and
(gg' - P - wtt') / 2 in Φ. A row's are those averaged over its states.
"""

from mlstats.arrays import Ints
from mlstats.bayes.sampler.covariances import set_covariance_gradient, unpack_covariances
from mlstats.bayes.sampler.layout import Rows, rows_in
from mlstats.bayes.sampler.marginal import (
    INVERSE,
    LEAN,
    LINE,
    MEAN,
    MISFIT,
    ODDS,
    PULL,
    REACH,
    SHARE,
    WEIGHT,
    load_unit,
    log_likelihood,
    matrix,
    state_record,
    vector,
    weigh_states,
)
from mlstats.bayes.sampler.regression import Regression
from mlstats.compiled.jit import inlined, kernel, subroutine
from mlstats.compiled.lanes import Pointer, clear, lanes_at, spread, total


@inlined
def _score_pieces(rows: Rows, block: int, part: int, by_line: Pointer) -> None:
    bases, pieces = lanes_at(rows.bases, block * rows.base_count), rows.pieces
    for piece in range(rows.piece_start[part], rows.piece_start[part + 1]):
        rows.sums[pieces[3 * piece]] += bases[pieces[3 * piece + 2]] * by_line[pieces[3 * piece + 1]]


@inlined
def _score_covariances(rows: Rows, block: int, record: Pointer, sums: Pointer) -> None:
    """Add twice the derivatives in σ², each Φ and each Ω. The record's Pr has become g."""
    k, share, weight = rows.variables, record[SHARE], record[WEIGHT]
    inverse, g, t = matrix(rows, INVERSE), vector(record, k, PULL), vector(record, k, LEAN)
    b, f = lanes_at(record, LINE), weight * record[MISFIT]
    sums[0] += share * (f * f - weight)
    for a in range(k):
        for c in range(k):
            true = share * (g[a] * g[c] - inverse[a * k + c] - weight * t[a] * t[c])
            for cell in range(rows.cells):
                own = true * rows.cell_membership[block * rows.cells + cell]
                sums[1 + (1 + rows.groups + cell) * k * k + a * k + c] += own
                true -= own
            sums[1 + a * k + c] += true
            for group in range(rows.groups):
                score = (g[a] - f * b[a]) * (g[c] - f * b[c]) - weight * (b[a] - t[a]) * (b[c] - t[c])
                member = share * rows.membership[block * rows.groups + group]
                sums[1 + (1 + group) * k * k + a * k + c] += member * (score - inverse[a * k + c])


@subroutine
def _score_block(rows: Rows, block: int) -> None:
    """Add to `sums`: the outcome's columns, the logits, Γ, then the covariances."""
    k, count, states = rows.variables, rows.predictors, rows.states
    logits, exact = lanes_at(rows.sums, rows.outcome.width), lanes_at(rows.exact, block * count)
    means = lanes_at(logits, (states - 1) * count)
    by_line, in_all = rows.features, lanes_at(rows.features, k + 1)  # in_all: b, η, then μ
    clear(in_all, 2 * k + 1)
    for state in range(states):
        record = state_record(rows, state)
        share, f = record[SHARE], record[WEIGHT] * record[MISFIT]
        by_line[k], curve = share * f, share * (f * f - record[WEIGHT])
        in_all[k] += by_line[k]
        for a in range(k):
            by_line[a] = by_line[k] * vector(record, k, MEAN)[a] + curve * vector(record, k, REACH)[a]
            in_all[a] += by_line[a]
            g = vector(record, k, PULL)[a] + f * vector(record, k, LEAN)[a]
            vector(record, k, PULL)[a] = g
            in_all[k + 1 + a] += share * g
            if state:
                means[(count + state - 1) * k + a] += share * g
        _score_pieces(rows, block, state + 1, by_line)
        _score_covariances(rows, block, record, lanes_at(means, (count + states - 1) * k))
        for c in range(count if state else 0):
            logits[(state - 1) * count + c] += (share - record[ODDS]) * exact[c]
    _score_pieces(rows, block, 0, in_all)
    for a in range(k):
        for c in range(count):
            means[c * k + a] += in_all[k + 1 + a] * exact[c]


@subroutine
def _add_prior(model: Regression, start: int, gradient: Pointer) -> float:
    """The log prior of the coefficients of the nodes from `start` on; add its gradient."""
    density, random, width = 0.0, model.random, model.width
    for node in range(start, model.nodes):
        root = node == model.nodes - 1
        precision = model.prior_precision if root else model.precision
        side, origin = (width - random, random) if root else (random, 0)
        for i in range(model.first[node], model.last[node]):
            at, shift, pull = (
                model.place[node * width + i],
                model.prior_shift[i - origin] if root else 0.0,
                0.0,
            )
            for j in range(model.first[node], model.last[node]):
                value = model.values[model.place[node * width + j]]
                pull += precision[(i - origin) * side + j - origin] * value
            gradient[at] += shift - pull
            density += (shift - 0.5 * pull) * model.values[at]
    return density


@kernel
def log_density(words: Ints) -> float:
    """Return the log posterior given the covariances of the effects, and set `gradient`.

    The effects on the true values are held fixed, and have no gradient.
    """
    rows = rows_in(words)
    outcome, exposure, gradient, sums = rows.outcome, rows.exposure, rows.gradient, rows.sums
    logits = (rows.states - 1) * rows.predictors
    shared = outcome.width + logits + exposure.width - exposure.random
    entries = 1 + (1 + rows.groups + rows.cells) * rows.variables * rows.variables
    for i in range(rows.size):
        gradient[i] = 0.0
    clear(sums, shared + entries)
    density, likelihood = unpack_covariances(rows), spread(0.0)
    for unit in range(outcome.units):
        load_unit(rows, unit)
        for block in range(rows.unit_start[unit], rows.unit_start[unit + 1]):
            weigh_states(rows, block)
            likelihood += log_likelihood(rows, block)
            _score_block(rows, block)
        for c in range(outcome.width if unit == outcome.units - 1 else outcome.random):
            gradient[outcome.place[unit * outcome.width + c]] += total(sums[c])
            sums[c] = spread(0.0)
    for i in range(shared - outcome.width):  # Γ follows the logits in `values` too
        gradient[rows.logits_at + i] = total(sums[outcome.width + i])
    for i in range(entries):
        rows.covariance_scores[i] = 0.5 * total(sums[shared + i])
    set_covariance_gradient(rows)
    for at in range(rows.logits_at, rows.logits_at + logits):
        gradient[at] -= rows.logit_precision * rows.values[at]
        density -= 0.5 * rows.logit_precision * rows.values[at] * rows.values[at]
    density += _add_prior(outcome, 0, gradient) + _add_prior(exposure, exposure.nodes - 1, gradient)
    return density + total(likelihood)
