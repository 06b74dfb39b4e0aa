"""Draw the missing values of one variable, from its own equation and all that depend on it.

Categories are enumerated. A number that enters only normal equations, and those linearly, has a normal
distribution, which three points fix. Any other is drawn by slice sampling (Neal 2003). A count, or a number
on which nothing depends, is proposed from its own equation.

Two devices move random intercepts with a value, so that only their prior feels the change:

- A change in a *context* mean is cancelled by the cluster's intercept. The other rows then need no visit.
  Both changes are owed until the end of the sweep.
- A value that a whole cluster shares is pinned down by the intercepts that were drawn given it. So those
  are *carried* along, to keep each equation's mean in the cluster; unless they hardly vary, when their prior
  would pin it down instead.

In `mcmc` the response has no equation here. Its likelihood comes from `measured.py`.
"""

import math
from typing import NamedTuple

from mlstats.arrays import Ints
from mlstats.bayes.gibbs.distributions import deviate
from mlstats.bayes.missing.equations import (
    MIXTURE,
    NORMAL,
    Equation,
    cell,
    draw_response,
    equation_in,
    linear_predictor,
    log_chance,
    residual_variance,
)
from mlstats.bayes.missing.sheet import Sheet, group_size, recompute, refresh_means
from mlstats.bayes.sampler.measured import measured_likelihood
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.records import Doubles, Stream, Wholes
from mlstats.compiled.streams import uniform

ENUMERATE, PARABOLA, SLICE, PROPOSE = range(4)
NEAR, FAR, EVEN = range(3)  # an equation changes in the gap's rows; in others too; or by as much in each
_SLICE_WIDTH = 5.0  # in SDs
_MOST_TRIES = 200


class Gaps(NamedTuple):
    """A gap is a group of the sheet, whose rows change together."""

    sheet: Sheet
    stream: Stream
    slot: int
    own: int  # its equation
    method: int
    categories: int
    gaps: int
    groups: Wholes  # (gaps, 2) the gap, and the group that its means reach
    near: int  # the first so many `followers` change in the gap's rows, and the rest in all that it reaches
    far: int
    followers: Wholes
    equations: int
    dependants: (
        Wholes  # (equations, 3) which, how it changes, and its intercept's column at the gap's level or -1
    )
    carrying: int
    contexts: int
    context_table: Wholes  # (contexts, 3) the equation, the mean's column, and that of its level's intercept
    measured: int  # for the response of `mcmc`: 0 if the gap's rows matter, or 1 if all that it reaches do
    held: Doubles  # (equations,) the means that carrying keeps; NaN where there is none
    averaged: Doubles  # (rows of a gap, contexts) the values that the intercepts have allowed for
    prior: Doubles  # (1,) the change so far in the intercepts' log prior


@inlined
def _first_row(gaps: Gaps, gap: int) -> int:
    return gaps.sheet.members[gaps.sheet.group_start[gaps.groups[2 * gap]]]


@inlined
def _value(gaps: Gaps, gap: int) -> float:
    return gaps.sheet.cells[_first_row(gaps, gap) * gaps.sheet.width + gaps.slot]


@subroutine
def _move_intercept(gaps: Gaps, equation: Equation, row: int, column: int, change: float, owed: bool) -> None:
    regression = equation.regression
    at = equation.unit_of[row] * regression.width
    own = regression.place[at + column]
    precision = regression.precision[column * (regression.random + 1)]
    pull = precision * (equation.owed[own] + 0.5 * change)
    for c in range(regression.random):
        pull += (
            regression.precision[column * regression.random + c] * regression.values[regression.place[at + c]]
        )
    gaps.prior[0] -= pull * change
    if owed:
        equation.owed[own] += change
    else:
        regression.values[own] += change


@subroutine
def _follow_contexts(gaps: Gaps, equations: Ints, group: int, starting: bool) -> None:
    """Note the values behind each context mean and, unless `starting`, let intercepts cancel the change."""
    sheet = gaps.sheet
    start = gaps.sheet.group_start[group]
    for context in range(gaps.contexts):
        equation = equation_in(equations[gaps.context_table[3 * context]])
        column = gaps.context_table[3 * context + 1]
        source = sheet.rules[4 * equation.slots[column] + 1]
        grouping = sheet.rules[4 * equation.slots[column] + 2]
        coefficient = equation.regression.values[equation.regression.place[column]]
        for at in range(group_size(sheet, group)):
            row = sheet.members[start + at]
            place = at * gaps.contexts + context
            if not starting:
                change = cell(equation, row, source) - gaps.averaged[place]
                change *= -coefficient / group_size(sheet, sheet.group_of[grouping * sheet.rows + row])
                _move_intercept(gaps, equation, row, gaps.context_table[3 * context + 2], change, True)
            gaps.averaged[place] = cell(equation, row, source)


@subroutine
def _settle_contexts(gaps: Gaps, equations: Ints) -> None:
    for context in range(gaps.contexts):
        equation = equation_in(equations[gaps.context_table[3 * context]])
        refresh_means(gaps.sheet, equation.slots[gaps.context_table[3 * context + 1]])
        for at in range(equation.regression.place[equation.regression.random]):
            equation.regression.values[at] += equation.owed[at]
            equation.owed[at] = 0.0


@subroutine
def _mean_fit(gaps: Gaps, equations: Ints, gap: int, dependant: int) -> float:
    """An equation's mean linear predictor in a gap, less its mean response if that is continuous."""
    equation = equation_in(equations[gaps.dependants[3 * dependant]])
    sheet = gaps.sheet
    start = sheet.group_start[gaps.groups[2 * gap]]
    count = 1 if gaps.dependants[3 * dependant + 1] == EVEN else group_size(sheet, gaps.groups[2 * gap])
    total = 0.0
    for at in range(start, start + count):
        total += linear_predictor(equation, sheet.members[at])
        if equation.family in (NORMAL, MIXTURE):
            total -= cell(equation, sheet.members[at], equation.response)
    return total / count


@subroutine
def _is_carried(gaps: Gaps, equations: Ints, gap: int, dependant: int) -> bool:
    """Whether a gap's rows say more of an equation's intercept than its prior does."""
    equation = equation_in(equations[gaps.dependants[3 * dependant]])
    column = gaps.dependants[3 * dependant + 2]
    if column < 0:
        return False
    rows = group_size(gaps.sheet, gaps.groups[2 * gap]) * equation.case_share
    variance = residual_variance(equation)
    return rows > variance * equation.regression.precision[column * (equation.regression.random + 1)]


@subroutine
def _put(gaps: Gaps, equations: Ints, gap: int, value: float) -> bool:
    """Put a value in a gap's first row, and move the others as far. Return whether all is still defined."""
    sheet = gaps.sheet
    own = gaps.groups[2 * gap]
    first = _first_row(gaps, gap)
    before = _value(gaps, gap)
    for at in range(sheet.group_start[own], sheet.group_start[own + 1]):
        place = sheet.members[at] * sheet.width + gaps.slot
        sheet.cells[place] = value + (sheet.cells[place] - before)
    for at in range(gaps.near + gaps.far):
        if not math.isfinite(recompute(sheet, gaps.followers[at], gaps.groups[2 * gap + (at >= gaps.near)])):
            return False
    _follow_contexts(gaps, equations, own, False)
    for dependant in range(gaps.equations):
        column = gaps.dependants[3 * dependant + 2]
        if not math.isnan(gaps.held[dependant]):
            equation = equation_in(equations[gaps.dependants[3 * dependant]])
            change = gaps.held[dependant] - _mean_fit(gaps, equations, gap, dependant)
            _move_intercept(gaps, equation, first, column, change, False)
    return True


@subroutine
def _try(gaps: Gaps, equations: Ints, measured: Ints, gap: int, value: float) -> float:
    """Put a value in a gap, and return the log posterior."""
    if value != _value(gaps, gap) and not _put(gaps, equations, gap, value):
        return -math.inf
    sheet = gaps.sheet
    density = gaps.prior[0]
    for dependant in range(gaps.equations):
        which = gaps.dependants[3 * dependant]
        change = gaps.dependants[3 * dependant + 1]
        equation = equation_in(equations[which])
        if equation.category > 1:  # a multinomial's first equation speaks for all
            continue
        if change == EVEN and not math.isnan(gaps.held[dependant]):
            continue
        group = gaps.groups[2 * gap + (change == FAR)]
        for at in range(sheet.group_start[group], sheet.group_start[group + 1]):
            row = sheet.members[at]
            if equation.counted[row] or (which == gaps.own and row == _first_row(gaps, gap)):
                density += log_chance(equations, which, row)
    if len(measured):
        density += measured_likelihood(measured[0], gaps.groups[2 * gap + gaps.measured])
    return density


@subroutine
def _enumerate(gaps: Gaps, equations: Ints, measured: Ints, gap: int) -> float:
    """The category whose log posterior is greatest after Gumbel noise, which is an exact draw."""
    first = int(_value(gaps, gap))
    chosen = first
    best = -math.inf
    for step in range(gaps.categories):
        category = (first + step) % gaps.categories
        noise = -math.log(-math.log(uniform(gaps.stream)))
        height = _try(gaps, equations, measured, gap, float(category)) + noise
        if height > best:
            chosen = category
            best = height
    return float(chosen)


@subroutine
def _parabola(gaps: Gaps, equations: Ints, measured: Ints, gap: int) -> float:
    origin = _value(gaps, gap)
    middle = _try(gaps, equations, measured, gap, origin)
    below = _try(gaps, equations, measured, gap, origin - 1.0)
    above = _try(gaps, equations, measured, gap, origin + 1.0)
    precision = 2.0 * middle - below - above
    return origin + 0.5 * (above - below) / precision + deviate(gaps.stream) / math.sqrt(precision)


@subroutine
def _slice(gaps: Gaps, equations: Ints, measured: Ints, gap: int) -> float:
    origin = _value(gaps, gap)
    stream = gaps.stream
    level = _try(gaps, equations, measured, gap, origin) + math.log(uniform(stream))
    variance = 1.0 if gaps.carrying else residual_variance(equation_in(equations[gaps.own]))
    width = _SLICE_WIDTH * math.sqrt(variance)
    lower = origin - width * uniform(stream)
    upper = lower + width
    for _ in range(_MOST_TRIES):
        value = lower + (upper - lower) * uniform(stream)
        if _try(gaps, equations, measured, gap, value) > level:
            return value
        if value < origin:
            lower = value
        else:
            upper = value
    return origin


@subroutine
def _propose(gaps: Gaps, equations: Ints, measured: Ints, gap: int) -> float:
    """Its own equation is not among the dependants, since the proposal allows for it."""
    origin = _value(gaps, gap)
    level = _try(gaps, equations, measured, gap, origin) + math.log(uniform(gaps.stream))
    value = draw_response(equation_in(equations[gaps.own]), _first_row(gaps, gap))
    return value if _try(gaps, equations, measured, gap, value) > level else origin


@subroutine
def fill_gaps(gaps: Gaps, equations: Ints, measured: Ints) -> None:
    """Draw each gap once. `measured` is a table of one `MeasuredResponse`, or of none."""
    for gap in range(gaps.gaps):
        gaps.prior[0] = 0.0
        _follow_contexts(gaps, equations, gaps.groups[2 * gap], True)
        for dependant in range(gaps.equations):
            carried = _is_carried(gaps, equations, gap, dependant)
            gaps.held[dependant] = _mean_fit(gaps, equations, gap, dependant) if carried else math.nan
        if gaps.method == ENUMERATE:
            value = _enumerate(gaps, equations, measured, gap)
        elif gaps.method == PARABOLA:
            value = _parabola(gaps, equations, measured, gap)
        elif gaps.method == SLICE:
            value = _slice(gaps, equations, measured, gap)
        else:
            value = _propose(gaps, equations, measured, gap)
        if value != _value(gaps, gap):
            _put(gaps, equations, gap, value)
            if len(measured):  # which hands it the new columns
                measured_likelihood(measured[0], gaps.groups[2 * gap + gaps.measured])
    _settle_contexts(gaps, equations)
