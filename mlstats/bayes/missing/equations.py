"""One variable's multilevel regression on the sheet, for any family.

Each family is made normal by a latent variable, so that `draw_regression` serves them all: a mixture's
component, a truncated normal or logistic for ordered categories, and a Pólya-Gamma weight for logits and
counts (Polson, Scott and Windle 2013). The latent variables are drawn afresh each time, and no other step
sees them.
"""

import math
from typing import NamedTuple

from mlstats.arrays import Ints
from mlstats.bayes.gibbs.crossed import CrossedEffects, crossed_part
from mlstats.bayes.gibbs.distributions import deviate, gamma, normal_between, poisson, polya_gamma
from mlstats.bayes.gibbs.mixture import Mixture, mixture_density, mixture_deviate
from mlstats.bayes.gibbs.regression import Regression, columns_to_store, product_at
from mlstats.bayes.missing.sheet import Sheet
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import LANES, clear, doubles_at, lanes_at, spread
from mlstats.compiled.records import Doubles, Vectors, Wholes, reader
from mlstats.compiled.steps import Step, take
from mlstats.compiled.streams import uniform

NORMAL, MIXTURE, PROBIT, ORDERED_LOGIT, BINOMIAL, MULTINOMIAL, COUNT = range(7)
CONTINUOUS = (NORMAL, MIXTURE)
BATCH = 32  # cases whose columns are gathered at a time
BEYOND = 1e3  # stands for the infinite threshold beyond the first or the last category


class Equation(NamedTuple):
    """A multinomial has one for each category but the first, one after another."""

    regression: Regression
    crossed: CrossedEffects
    mixture: Mixture
    sheet: Sheet
    family: int
    response: int  # a slot, like the next two
    trials: int
    offset: int
    slots: Wholes  # (regression.width,)
    unit_of: Wholes  # (rows,) the regression's lowest unit
    counted: Wholes  # (rows,) 1 for a case: a row, or one that stands for its cluster
    case_share: float  # of the rows
    unit_start: Wholes  # (units + 1,) in `cases`
    cases: Wholes
    category: int  # of a multinomial's equation, from 1
    categories: int
    odds: Doubles  # (categories, rows), shared by a multinomial's equations
    thresholds: Doubles  # (categories + 1,); the second is 0
    theta: Doubles  # (2,) of a count, then its upper limit
    owed: Doubles  # laid out as the regression's values: changes in intercepts that are yet to be made
    predicted: Doubles  # (rows,)
    working: Doubles  # (rows,) the normal response of the regression, with the crossed effects in it
    columns: Vectors  # (2, BATCH, vectors) cases' columns and responses, then those times their weights
    sums: Vectors  # (regression.width + 2, vectors)


equation_in = reader(Equation)


@inlined
def cell(equation: Equation, row: int, slot: int) -> float:
    """A value in the sheet."""
    return equation.sheet.cells[row * equation.sheet.width + slot]


@subroutine
def linear_predictor(equation: Equation, row: int) -> float:
    """With the offset and all the effects."""
    regression = equation.regression
    at = equation.unit_of[row] * regression.width
    total = cell(equation, row, equation.offset) + crossed_part(equation.crossed, row)
    for c in range(regression.width):
        total += cell(equation, row, equation.slots[c]) * regression.values[regression.place[at + c]]
    return total


@subroutine
def _log_one_plus_exp(value: float) -> float:
    return max(value, 0.0) + math.log(1.0 + math.exp(-abs(value)))


@subroutine
def _tail(family: int, point: float) -> float:
    """The chance that the latent error is above a point."""
    return 0.5 * math.erfc(point * math.sqrt(0.5)) if family == PROBIT else 1.0 / (1.0 + math.exp(point))


@subroutine
def _log_between(equation: Equation, category: int, predicted: float) -> float:
    lower = equation.thresholds[category] - predicted
    upper = equation.thresholds[category + 1] - predicted
    if lower + upper < 0.0:  # the tail in which the difference keeps its digits
        lower, upper = -upper, -lower
    return math.log(max(_tail(equation.family, lower) - _tail(equation.family, upper), 1e-300))


@subroutine
def log_chance(equations: Ints, which: int, row: int) -> float:
    """A case's log-likelihood. For a count, it lacks the terms in the response alone."""
    equation = equation_in(equations[which])
    response = cell(equation, row, equation.response)
    predicted = linear_predictor(equation, row)
    if equation.family == NORMAL:
        return -0.5 * (response - predicted) * (response - predicted) / equation.regression.variance[0]
    if equation.family == MIXTURE:
        return mixture_density(equation.mixture, response - predicted)
    if equation.family == BINOMIAL:
        return response * predicted - cell(equation, row, equation.trials) * _log_one_plus_exp(predicted)
    if equation.family == COUNT:
        logit = predicted - math.log(equation.theta[0])
        return response * logit - (response + equation.theta[0]) * _log_one_plus_exp(logit)
    if equation.family != MULTINOMIAL:
        return _log_between(equation, int(response), predicted)
    chosen, odds = 0.0, 1.0
    for category in range(1, equation.categories):
        if category > 1:
            predicted = linear_predictor(equation_in(equations[which + category - 1]), row)
        odds += math.exp(predicted)
        chosen = predicted if category == response else chosen
    return chosen - math.log(odds)


_LARGEST_COUNT = 1e12


@subroutine
def draw_response(equation: Equation, row: int) -> float:
    """Draw a continuous response or a count, given its predictors alone."""
    stream = equation.regression.stream
    predicted = linear_predictor(equation, row)
    if equation.family == NORMAL:
        return predicted + math.sqrt(equation.regression.variance[0]) * deviate(stream)
    if equation.family == MIXTURE:
        return predicted + mixture_deviate(equation.mixture)
    mean = math.exp(predicted) * gamma(stream, equation.theta[0]) / equation.theta[0]
    return poisson(stream, min(mean, _LARGEST_COUNT))


@inlined
def residual_variance(equation: Equation) -> float:
    """For a discrete response, roughly that of the latent one."""
    if equation.family == MIXTURE:
        return math.exp(2.0 * equation.mixture.log_sd[0])
    return equation.regression.variance[0] if equation.family == NORMAL else 3.0


@inlined
def _case_count(equation: Equation) -> int:
    return equation.unit_start[equation.regression.units]


@subroutine
def _random_step(equation: Equation) -> float:
    """A step of a random size, from about a parameter's standard error to twenty times that."""
    stream = equation.regression.stream
    return deviate(stream) * math.exp(3.0 * uniform(stream)) / math.sqrt(_case_count(equation))


@subroutine
def _fit_around(equation: Equation, threshold: int) -> float:
    """The log-likelihood of the two categories that a threshold divides."""
    fit = 0.0
    for at in range(_case_count(equation)):
        row = equation.cases[at]
        category = int(cell(equation, row, equation.response))
        if threshold - 1 <= category <= threshold:
            fit += _log_between(equation, category, equation.predicted[row])
    return fit


@subroutine
def _draw_thresholds(equation: Equation) -> None:
    """Metropolis steps under a flat prior, with the latent responses integrated out."""
    thresholds = equation.thresholds
    for at in range(2, equation.categories):
        old = thresholds[at]
        new = old + _random_step(equation)
        if thresholds[at - 1] < new < thresholds[at + 1]:
            level = _fit_around(equation, at) + math.log(uniform(equation.regression.stream))
            thresholds[at] = new
            if not _fit_around(equation, at) > level:
                thresholds[at] = old


@subroutine
def _fit_of_theta(equation: Equation, theta: float) -> float:
    """The log posterior of log θ. The SD of the gamma multiplier, 1 / √θ, is half-normal."""
    fit = -0.5 / theta - 0.5 * math.log(theta)
    log_theta = math.log(theta)
    constant = math.lgamma(theta)
    for at in range(_case_count(equation)):
        row = equation.cases[at]
        count = cell(equation, row, equation.response)
        logit = equation.predicted[row] - log_theta
        fit += (
            math.lgamma(count + theta) - constant + count * logit - (count + theta) * _log_one_plus_exp(logit)
        )
    return fit


@subroutine
def _draw_theta(equation: Equation) -> None:
    new = equation.theta[0] * math.exp(2.0 * _random_step(equation))
    if new < equation.theta[1]:
        ratio = _fit_of_theta(equation, new) - _fit_of_theta(equation, equation.theta[0])
        if math.log(uniform(equation.regression.stream)) < ratio:
            equation.theta[0] = new


@subroutine
def _latent_error(equation: Equation, row: int) -> float:
    """Draw the error of the latent response behind an ordered category."""
    stream = equation.regression.stream
    category = int(cell(equation, row, equation.response))
    lower = equation.thresholds[category] - equation.predicted[row]
    upper = equation.thresholds[category + 1] - equation.predicted[row]
    if equation.family == PROBIT:
        return normal_between(stream, lower, upper)
    sign = 1.0
    if lower + upper < 0.0:
        sign, lower, upper = -1.0, -upper, -lower
    least = _tail(equation.family, upper)
    tail = least + uniform(stream) * (_tail(equation.family, lower) - least)
    return sign * math.log((1.0 - tail) / tail)


@subroutine
def _make_normal(equation: Equation, row: int) -> None:
    """Set a discrete case's working response and its weight."""
    stream = equation.regression.stream
    predicted = equation.predicted[row]
    if equation.family in (PROBIT, ORDERED_LOGIT):
        error = _latent_error(equation, row)
        equation.working[row] = predicted + error
        equation.crossed.weights[row] = 1.0 if equation.family == PROBIT else polya_gamma(stream, 2.0, error)
        return
    successes = cell(equation, row, equation.response)
    trials = cell(equation, row, equation.trials)
    baseline = 0.0  # the log-odds are the linear predictor less this
    if equation.family == COUNT:
        trials = successes + equation.theta[0]
        baseline = math.log(equation.theta[0])
    elif equation.family == MULTINOMIAL:
        others = 0.0
        for category in range(equation.categories):
            others += equation.odds[category * equation.sheet.rows + row] * (category != equation.category)
        successes = 1.0 * (successes == equation.category)
        baseline = math.log(others)
    weight = polya_gamma(stream, trials, predicted - baseline)
    equation.working[row] = baseline + (successes - 0.5 * trials) / weight
    equation.crossed.weights[row] = weight


@subroutine
def predict_cases(equation: Equation) -> None:
    """Fill `predicted`."""
    for at in range(_case_count(equation)):
        row = equation.cases[at]
        equation.predicted[row] = linear_predictor(equation, row)
        if equation.family == MULTINOMIAL:
            equation.odds[equation.category * equation.sheet.rows + row] = math.exp(equation.predicted[row])


@subroutine
def draw_latent(equations: Ints, which: int) -> None:
    """Draw a discrete equation's own parameters, and then its latent variables."""
    equation = equation_in(equations[which])
    if equation.family != MULTINOMIAL:
        predict_cases(equation)
    elif equation.category > 1:
        predict_cases(equation_in(equations[which - 1]))  # which has just been drawn
    else:
        for other in range(equation.categories - 1):
            predict_cases(equation_in(equations[which + other]))
    if equation.family == COUNT:
        _draw_theta(equation)
    elif equation.family in (PROBIT, ORDERED_LOGIT):
        _draw_thresholds(equation)
    for at in range(_case_count(equation)):
        _make_normal(equation, equation.cases[at])


@inlined
def _working(equation: Equation, row: int) -> float:
    return cell(equation, row, equation.response) if equation.family == NORMAL else equation.working[row]


@subroutine
def _add_cases(equation: Equation, start: int, count: int) -> None:
    """Add at most a batch of cases to `sums`, in which a vector is part of a row of the cross-products."""
    width = equation.regression.width
    vectors = width // LANES + 1
    plain = equation.columns
    weighted = lanes_at(equation.columns, BATCH * vectors)
    for c in range(width):
        column = doubles_at(plain, c)
        slot = equation.slots[c]
        for case in range(count):
            column[case * vectors * LANES] = cell(equation, equation.cases[start + case], slot)
    for case in range(count):
        row = equation.cases[start + case]
        known = cell(equation, row, equation.offset) + crossed_part(equation.crossed, row)
        doubles_at(plain, case * vectors * LANES)[width] = _working(equation, row) - known
    if equation.family == NORMAL:
        weighted = plain
    else:
        for at in range(count * vectors):
            weighted[at] = plain[at] * equation.crossed.weights[equation.cases[start + at // vectors]]
    for vector in range(vectors):
        for i in range(vector * LANES, width + 1, 2):  # two rows at a time share their loads
            first, second = spread(0.0), spread(0.0)
            for case in range(count):
                multipliers = doubles_at(plain, case * vectors * LANES + i)
                first += weighted[case * vectors + vector] * multipliers[0]
                second += weighted[case * vectors + vector] * multipliers[1]
            equation.sums[i * vectors + vector] += first
            equation.sums[(i + 1) * vectors + vector] += second


@subroutine
def reduce_cases(equation: Equation) -> None:
    """Fill the regression's cross-products."""
    regression = equation.regression
    side = equation.regression.width + 1
    vectors = regression.width // LANES + 1
    clear(equation.sums, (side + 1) * vectors)
    for unit in range(regression.units):
        for start in range(equation.unit_start[unit], equation.unit_start[unit + 1], BATCH):
            _add_cases(equation, start, min(BATCH, equation.unit_start[unit + 1] - start))
        for j in range(columns_to_store(regression, unit)):
            for i in range(j, side):
                entry = doubles_at(equation.sums, i * vectors * LANES + j)
                product_at(regression, unit, i, j)[0] = entry[0]
                entry[0] = 0.0


@subroutine
def draw_components(equation: Equation, draw: Step) -> None:
    """Draw a mixture, and give each case its component's mean and variance."""
    mixture = equation.mixture
    predict_cases(equation)
    for at in range(_case_count(equation)):
        row = equation.cases[at]
        residual = cell(equation, row, equation.response) - equation.predicted[row]
        doubles_at(mixture.residuals, row)[0] = residual
    take(draw)
    for at in range(_case_count(equation)):
        row = equation.cases[at]
        equation.working[row] = cell(equation, row, equation.response) - doubles_at(mixture.means, row)[0]
        equation.crossed.weights[row] = 1.0 / doubles_at(mixture.variances, row)[0]


@subroutine
def set_residuals(equation: Equation) -> None:
    """Give the crossed effects the working residuals."""
    for at in range(_case_count(equation)):
        row = equation.cases[at]
        equation.crossed.residuals[row] = _working(equation, row) - linear_predictor(equation, row)
