"""The log posterior and its gradient, with true values and true categories integrated out.

The symbols are those of marginal.py. With w the weight, f = w times the misfit, and t = PΩb, one
state's log-likelihood has the derivatives f in η, fm + (f² - w)Vb in b, g = Pr + ft in μ, and
(gg' - P - wtt') / 2 in Φ. A row's are those averaged over its states.
"""

from mlstats.bayes.gibbs.regression import Regression
from mlstats.bayes.sampler.covariances import covariance_entries, set_covariance_gradient, unpack_covariances
from mlstats.bayes.sampler.layout import Rows
from mlstats.bayes.sampler.marginal import (
    ERROR,
    INVERSE,
    LEAN,
    LINE,
    LOG_STRETCH,
    MEAN,
    MISFIT,
    ODDS,
    PULL,
    REACH,
    SHARE,
    WEIGHT,
    factor_errors,
    is_small,
    load_unit,
    matrix,
    state_record,
    vector,
    weigh_states,
)
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import (
    Lanes,
    Pointer,
    clear,
    exp,
    if_greater,
    lanes_at,
    local_lanes,
    log,
    spread,
    total,
)
from mlstats.compiled.steps import Step, take


@inlined
def _sums_at(rows: Rows, place: int) -> Pointer:
    """`sums` holds the outcome's columns; the logits, Γ and γ, as in `values`; then the covariances."""
    return lanes_at(rows.sums, rows.outcome.width + place - rows.logits_at)


@inlined
def _score_pieces(rows: Rows, block: int, group: int, score: Lanes) -> None:
    bases = lanes_at(rows.bases, block * rows.base_count)
    pieces = rows.pieces
    for piece in range(rows.piece_start[group], rows.piece_start[group + 1]):
        rows.sums[pieces[2 * piece]] += bases[pieces[2 * piece + 1]] * score


@inlined
def _score_means(rows: Rows, block: int, k: int, states: int, work: Pointer) -> None:
    """Add the derivatives in the coefficients, the logits and Γ. Each record's Pr becomes g."""
    count = rows.predictors
    exact = lanes_at(rows.exact, block * rows.predictors)
    logits, means = _sums_at(rows, rows.logits_at), _sums_at(rows, rows.means_at)
    in_all = state_record(work, k, states)  # in b, η, then μ
    clear(in_all, 2 * k + 1)
    for state in range(states):
        record = state_record(work, k, state)
        share = record[SHARE]
        f = record[WEIGHT] * record[MISFIT]
        curve = share * (f * f - record[WEIGHT])
        for a in range(k + 1):
            score = share * f
            if a < k:
                score = score * vector(record, k, MEAN)[a] + curve * vector(record, k, REACH)[a]
            in_all[a] += score
            if states > 1:
                _score_pieces(rows, block, (state + 1) * (k + 1) + a, score)
        for a in range(k):
            vector(record, k, PULL)[a] += f * vector(record, k, LEAN)[a]
            in_all[k + 1 + a] += share * vector(record, k, PULL)[a]
            if state:
                means[(count + state - 1) * k + a] += share * vector(record, k, PULL)[a]
    for a in range(k + 1):
        _score_pieces(rows, block, a, in_all[a])
    for c in range(count):
        for a in range(k):
            means[c * k + a] += in_all[k + 1 + a] * exact[c]
        for state in range(1, states):
            record = state_record(work, k, state)
            logits[(state - 1) * count + c] += (record[SHARE] - record[ODDS]) * exact[c]


@inlined
def _in_covariance(
    rows: Rows, block: int, k: int, states: int, work: Pointer, a: int, c: int, error: int
) -> Lanes:
    """Twice the derivative in an entry of Φ; or, if `error` is 1, of Ω."""
    score = rows.present[block] * -1.0 * matrix(rows, k, INVERSE)[a * k + c]
    for state in range(states):
        record = state_record(work, k, state)
        g = vector(record, k, PULL)
        t = vector(record, k, LEAN)
        b = lanes_at(record, LINE)
        if error:
            f = record[WEIGHT] * record[MISFIT]
            own = (g[a] - f * b[a]) * (g[c] - f * b[c]) - record[WEIGHT] * (b[a] - t[a]) * (b[c] - t[c])
        else:
            own = g[a] * g[c] - record[WEIGHT] * t[a] * t[c]
        score += record[SHARE] * own
    return score


@inlined
def _score_covariances(rows: Rows, block: int, k: int, states: int, work: Pointer) -> None:
    """Add twice the derivatives in σ², and in the lower triangles of each Φ and each Ω."""
    sums = _sums_at(rows, rows.error_terms_at + rows.error_terms)
    for state in range(states):
        record = state_record(work, k, state)
        sums[0] += record[SHARE] * record[WEIGHT] * (record[WEIGHT] * record[MISFIT] * record[MISFIT] - 1.0)
    for a in range(k):
        for c in range(a + 1):
            sums[1 + a * k + c] += _in_covariance(rows, block, k, states, work, a, c, 0)
    for cell in range(rows.cells):
        for a in range(k):
            for c in range(a + 1):
                own = _in_covariance(rows, block, k, states, work, a, c, 0)
                own *= rows.cell_membership[block * rows.cells + cell]
                sums[1 + (1 + rows.groups + cell) * k * k + a * k + c] += own
                sums[1 + a * k + c] -= own
    for group in range(rows.groups):
        for a in range(k):
            for c in range(a + 1):
                own = _in_covariance(rows, block, k, states, work, a, c, 1)
                sums[1 + (1 + group) * k * k + a * k + c] += (
                    own * rows.membership[block * rows.groups + group]
                )


@inlined
def _score_error_model(rows: Rows, block: int, k: int, states: int, work: Pointer) -> Lanes:
    """Add the derivatives in the error model; return the log-likelihood of the replicates' scatter."""
    likelihood = spread(0.0)
    sums = _sums_at(rows, rows.error_terms_at)
    for a in range(k):
        stretch = matrix(rows, k, LOG_STRETCH)[a]
        df = rows.scatter[2 * (block * k + a)]
        squares = rows.scatter[2 * (block * k + a) + 1] * exp(stretch * -1.0)
        likelihood -= 0.5 * (df * stretch + squares)
        score = matrix(rows, k, ERROR)[a * k + a] * _in_covariance(rows, block, k, states, work, a, a, 1)
        score = 0.5 * (score + squares - df)
        for term in range(rows.error_terms):
            if rows.error_owner[term] == a:
                sums[term] += score * rows.error_columns[block * rows.error_terms + term]
    return likelihood


_FACTORS = 4  # blocks whose likelihoods are multiplied before a logarithm is taken


@subroutine
def _hand_over(rows: Rows) -> None:
    """Put the sums that are not the outcome's in `gradient` and `covariance_scores`."""
    k = rows.variables
    end = rows.error_terms_at + rows.error_terms
    for at in range(rows.logits_at, end):
        rows.gradient[at] = total(_sums_at(rows, at)[0])
    for i in range(covariance_entries(rows)):
        diagonal = i == 0 or (i - 1) % (k * k) % (k + 1) == 0  # each other entry stands for two
        rows.covariance_scores[i] = (0.5 if diagonal else 1.0) * total(_sums_at(rows, end)[i])


@inlined
def _score_rows(rows: Rows, k: int, states: int, work: Pointer) -> float:
    """Return the log-likelihood, and leave its derivatives in `gradient` and `covariance_scores`."""
    outcome = rows.outcome
    shared = rows.error_terms_at + rows.error_terms - rows.logits_at
    clear(rows.sums, outcome.width + shared + covariance_entries(rows))
    likelihood = spread(0.0)
    factors = spread(1.0)
    factor_errors(rows, 0, k)
    for unit in range(outcome.units):
        load_unit(rows, unit, k, states)
        for block in range(rows.unit_start[unit], rows.unit_start[unit + 1]):
            exponent, factor = weigh_states(rows, block, k, states, work)
            likelihood += exponent * rows.present[block]
            factors *= if_greater(rows.present[block], 0.0, factor, 1.0)
            if block & (_FACTORS - 1) == 0:
                likelihood += log(factors)
                factors = spread(1.0)
            _score_means(rows, block, k, states, work)
            _score_covariances(rows, block, k, states, work)
            if rows.error_terms:
                likelihood += _score_error_model(rows, block, k, states, work)
        for c in range(outcome.width if unit == outcome.units - 1 else outcome.random):
            rows.gradient[outcome.place[unit * outcome.width + c]] += total(rows.sums[c])
            rows.sums[c] = spread(0.0)
    _hand_over(rows)
    return total(likelihood + log(factors))


@inlined
def _score_small(rows: Rows, k: int, states: int) -> float:
    return _score_rows(rows, k, states, local_lanes((states + 2) * (6 * k + 6)))


@subroutine
def _score_any(rows: Rows) -> float:
    return _score_rows(rows, rows.variables, rows.states, rows.work)


@subroutine
def _add_prior(model: Regression, start: int, gradient: Pointer) -> float:
    """The log prior of the coefficients of the nodes from `start` on; add its gradient."""
    density = 0.0
    random = model.random
    width = model.width
    for node in range(start, model.nodes):
        root = node == model.nodes - 1
        precision = model.prior_precision if root else model.precision
        side, origin = (width - random, random) if root else (random, 0)
        for i in range(model.first[node], model.last[node]):
            at = model.place[node * width + i]
            shift = model.prior_shift[i - origin] if root else 0.0
            pull = 0.0
            for j in range(model.first[node], model.last[node]):
                value = model.values[model.place[node * width + j]]
                pull += precision[(i - origin) * side + j - origin] * value
            gradient[at] += shift - pull
            density += (shift - 0.5 * pull) * model.values[at]
    return density


@subroutine
def _add_normal_prior(rows: Rows, start: int, stop: int, precision: float) -> float:
    density = 0.0
    for at in range(start, stop):
        rows.gradient[at] -= precision * rows.values[at]
        density -= 0.5 * precision * rows.values[at] * rows.values[at]
    return density


@subroutine
def _add_priors(rows: Rows, likelihood: Step) -> float:
    for i in range(rows.size):
        rows.gradient[i] = 0.0
    for i in range(covariance_entries(rows)):
        rows.covariance_scores[i] = 0.0
    density = unpack_covariances(rows)
    density += take(likelihood)
    set_covariance_gradient(rows)
    end = rows.error_terms_at + rows.error_terms
    density += _add_normal_prior(rows, rows.logits_at, rows.means_at, rows.logit_precision)
    density += _add_normal_prior(rows, rows.error_terms_at, end, rows.error_term_precision)
    density += _add_prior(rows.outcome, 0, rows.gradient)
    return density + _add_prior(rows.exposure, rows.exposure.nodes - 1, rows.gradient)


def with_priors(rows: Rows, likelihood: Step) -> Step:
    """The log posterior, from a step that adds to `gradient` and `covariance_scores`."""
    return Step(_add_priors, rows, likelihood)


def row_density(rows: Rows) -> Step:
    """It gives the log posterior given the covariances of the effects, and sets `gradient`.

    The effects on the true values, and any crossed effects, are held fixed, and have no gradient.
    """
    if is_small(rows):
        return with_priors(rows, Step(_score_small, rows, rows.variables, rows.states))
    return with_priors(rows, Step(_score_any, rows))
