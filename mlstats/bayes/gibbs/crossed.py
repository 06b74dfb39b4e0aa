"""Crossed and multiple-membership effects, beside a nested regression.

The regression draws one chain of nested levels as a block. Each other level's effects are drawn here, one
at a time, from the rows' residuals. Two more moves keep them mixing: a rescaling of the effects with their
SD, and a trade between the effects and the fixed coefficients that they can stand in for.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr

from mlstats.arrays import Flags, Floats, Ints
from mlstats.bayes.gibbs.distributions import deviate, draw_covariance, half_t_density, shear_covariance
from mlstats.bayes.gibbs.regression import Block, Regression
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import doubles_at
from mlstats.compiled.matrices import copy
from mlstats.compiled.records import Doubles, Wholes
from mlstats.model.design import Level


def split_levels(levels: Sequence[Level], first: Sequence[str] = ()) -> tuple[list[Level], list[Level]]:
    """A chain of nested levels, lowest first, and the levels left over. Those named in `first` go first."""
    chain: list[Level] = []
    for level in sorted(levels, key=lambda each: each.name not in first):
        own = level.grouping
        nested = all(own.lies_within(each.grouping) or each.grouping.lies_within(own) for each in chain)
        if nested and level.membership is None:
            chain.append(level)
    names = {level.name for level in chain}
    return [each for each in levels if each.name in names], [
        each for each in levels if each.name not in names
    ]


class CrossedTerm(NamedTuple):
    """A block of correlated effects."""

    incidence: sparse.csr_array  # (rows, units) the weight of each unit in each row
    columns: Sequence[int]  # of the table that holds Z
    prior: Block


class CrossedEffects(NamedTuple):
    """The effects of all terms, by term, unit and column. An entry is one effect's part in one row."""

    regression: Regression  # whose residual variance, coefficients and stream these share
    rows: int
    table: Doubles  # (rows, stride)
    stride: int
    residuals: Doubles  # (rows,) given by the caller, and kept up to date
    weights: Doubles  # (rows,) their precisions, times the regression's variance
    effects: Doubles
    terms: int
    term_table: Wholes  # (terms, 4) first effect, units, size, where its matrices start
    term_df: Doubles  # (terms,)
    scales: Doubles  # of the half-t priors, where the term's matrices start
    covariances: Doubles
    precisions: Doubles
    column: Wholes  # (effects,) of the table
    row_start: Wholes  # (rows + 1,) the entries by row
    row_effect: Wholes
    row_share: Doubles
    effect_start: Wholes  # (effects + 1,) the entries by effect
    effect_row: Wholes
    effect_share: Doubles
    trades: int
    trade_term: Wholes  # (trades,) whose first column is the intercept
    trade_start: Wholes  # (trades,) in `trade_steps`: the change in each coefficient, then in each unit
    trade_steps: Doubles
    parts: Doubles  # (rows,) scratch
    scratch: Doubles  # (5, size, size)


_EXACT = 1e-10  # the mean square of a column that a level's units may leave unexplained


def _trades(incidence: sparse.csr_array, fixed: Floats, steady: Flags) -> list[Floats]:
    """The changes in the coefficients that a change in the units' intercepts cancels in every row."""
    columns = fixed[:, steady]
    sizes = np.sqrt(np.maximum(incidence.power(2).sum(axis=0), 1e-12))
    scaled = incidence @ sparse.diags_array(1 / sizes)
    by_unit = np.array([lsmr(scaled, each, atol=1e-13, btol=1e-13, maxiter=300)[0] for each in columns.T])
    by_unit = by_unit.reshape(-1, len(sizes)) / sizes
    left = columns - incidence @ by_unit.T
    roots, vectors = np.linalg.eigh(left.T @ left / len(left))
    directions = vectors.T[roots < _EXACT]
    return [np.r_[each @ np.eye(len(steady))[steady], -each @ by_unit] for each in directions]


def make_crossed(
    terms: Sequence[CrossedTerm], regression: Regression, table: Floats, fixed: Floats, steady: Flags
) -> CrossedEffects:
    """Allocate the effects. Of the regression's `fixed` columns, those that are `steady` never change."""
    rows = len(table)
    sizes = np.array([len(term.columns) for term in terms], dtype=np.int64)
    units = np.array([term.incidence.shape[1] for term in terms], dtype=np.int64)
    blocks = [sparse.kron(term.incidence, np.ones((1, len(term.columns)))) for term in terms]
    by_row = sparse.csr_array(sparse.hstack([sparse.csr_array((rows, 0)), *blocks]))
    by_effect = sparse.csc_array(by_row)
    trades = []
    for at, term in enumerate(terms):
        used = term.incidence.sum(axis=1) > 0
        if (table[:, term.columns[0]] == 1).all():
            trades += [(at, steps) for steps in _trades(term.incidence[used], fixed[used], steady)]

    def joined(parts: Sequence[Floats | Ints]) -> Floats:
        return np.concatenate([np.zeros(0), *parts])

    def starts(counts: Sequence[int] | Ints) -> Ints:
        return np.cumsum([0, *counts], dtype=np.int64)[:-1]

    identities = joined([np.eye(size).ravel() for size in sizes])
    columns = joined([np.tile(term.columns, term.incidence.shape[1]) for term in terms])
    return CrossedEffects(
        regression=regression,
        rows=rows,
        table=table,
        stride=table.shape[1],
        residuals=np.zeros(rows),
        weights=np.zeros(rows),
        effects=np.zeros(by_row.shape[1]),
        terms=len(terms),
        term_table=np.column_stack([starts(units * sizes), units, sizes, starts(sizes**2)]),
        term_df=np.array([term.prior.df for term in terms], dtype=float),
        scales=joined([np.tile(term.prior.scales, len(term.columns)) for term in terms]),
        covariances=0.1 * identities,
        precisions=10.0 * identities,
        column=columns.astype(np.int64),
        row_start=by_row.indptr.astype(np.int64),
        row_effect=by_row.indices.astype(np.int64),
        row_share=by_row.data.astype(float),
        effect_start=by_effect.indptr.astype(np.int64),
        effect_row=by_effect.indices.astype(np.int64),
        effect_share=by_effect.data.astype(float),
        trades=len(trades),
        trade_term=np.array([at for at, _ in trades], dtype=np.int64),
        trade_start=starts([len(steps) for _, steps in trades]),
        trade_steps=joined([steps for _, steps in trades]),
        parts=np.zeros(rows * bool(terms)),
        scratch=np.zeros(5 * sizes.max(initial=0) ** 2),
    )


@inlined
def crossed_part(model: CrossedEffects, row: int) -> float:
    """What the effects add to a row."""
    part = 0.0
    for entry in range(model.row_start[row], model.row_start[row + 1]):
        effect = model.row_effect[entry]
        z = model.table[row * model.stride + model.column[effect]]
        part += model.row_share[entry] * z * model.effects[effect]
    return part


@inlined
def _multiplier(model: CrossedEffects, effect: int, entry: int) -> float:
    return (
        model.effect_share[entry] * model.table[model.effect_row[entry] * model.stride + model.column[effect]]
    )


@subroutine
def _prior_pull(model: CrossedEffects, term: int, unit: int, a: int) -> float:
    """Minus the slope of the log prior in a unit's effect a."""
    first, size = model.term_table[4 * term], model.term_table[4 * term + 2]
    precision = doubles_at(model.precisions, model.term_table[4 * term + 3])
    pull = 0.0
    for b in range(size):
        pull += precision[a * size + b] * model.effects[first + unit * size + b]
    return pull


@subroutine
def _draw_effect(model: CrossedEffects, term: int, unit: int, a: int) -> None:
    size = model.term_table[4 * term + 2]
    effect = model.term_table[4 * term] + unit * size + a
    linear, quadratic = 0.0, 0.0
    for entry in range(model.effect_start[effect], model.effect_start[effect + 1]):
        row = model.effect_row[entry]
        z = _multiplier(model, effect, entry)
        linear += model.weights[row] * z * model.residuals[row]
        quadratic += model.weights[row] * z * z
    variance = model.regression.variance[0]
    linear = linear / variance - _prior_pull(model, term, unit, a)
    quadratic = quadratic / variance + model.precisions[model.term_table[4 * term + 3] + a * size + a]
    step = linear / quadratic + deviate(model.regression.stream) / math.sqrt(quadratic)
    model.effects[effect] += step
    for entry in range(model.effect_start[effect], model.effect_start[effect + 1]):
        model.residuals[model.effect_row[entry]] -= step * _multiplier(model, effect, entry)


@subroutine
def _rescale(model: CrossedEffects, term: int, a: int) -> None:
    """Stretch effect a in every unit, with its SD: proposed from the likelihood, accepted by the prior."""
    first = model.term_table[4 * term]
    units = model.term_table[4 * term + 1]
    size = model.term_table[4 * term + 2]
    at = model.term_table[4 * term + 3]
    stream = model.regression.stream
    for row in range(model.rows):
        model.parts[row] = 0.0
    for effect in range(first + a, first + units * size, size):
        for entry in range(model.effect_start[effect], model.effect_start[effect + 1]):
            model.parts[model.effect_row[entry]] += _multiplier(model, effect, entry) * model.effects[effect]
    linear, quadratic = 0.0, 0.0
    for row in range(model.rows):
        linear += model.weights[row] * model.parts[row] * model.residuals[row]
        quadratic += model.weights[row] * model.parts[row] * model.parts[row]
    step = linear / quadratic + deviate(stream) * math.sqrt(model.regression.variance[0] / quadratic)
    scale = doubles_at(model.scales, at)
    if shear_covariance(stream, model.scratch, size, a, a, step, model.term_df[term], scale):
        for effect in range(first + a, first + units * size, size):
            model.effects[effect] *= 1.0 + step
        for row in range(model.rows):
            model.residuals[row] -= step * model.parts[row]


@subroutine
def _draw_term(model: CrossedEffects, term: int) -> None:
    first = model.term_table[4 * term]
    units = model.term_table[4 * term + 1]
    size = model.term_table[4 * term + 2]
    at = model.term_table[4 * term + 3]
    df = model.term_df[term]
    for unit in range(units):
        for a in range(size):
            _draw_effect(model, term, unit, a)
    matrix = model.scratch
    scatter = doubles_at(model.scratch, size * size)
    copy(doubles_at(model.covariances, at), matrix, size * size)
    for pair in range(size * size):
        scatter[pair] = 0.0
        for own in range(first, first + units * size, size):
            scatter[pair] += model.effects[own + pair // size] * model.effects[own + pair % size]
    scale = doubles_at(model.scales, at)
    draw_covariance(model.regression.stream, matrix, size, units, df, scale, scatter)
    for a in range(size):
        _rescale(model, term, a)
    half_t_density(matrix, size, df, scale, scatter)
    copy(matrix, doubles_at(model.covariances, at), size * size)
    copy(scatter, doubles_at(model.precisions, at), size * size)


@subroutine
def _trade(model: CrossedEffects, trade: int) -> None:
    """Move along a line on which no row changes, so that only the priors matter."""
    regression = model.regression
    term = model.trade_term[trade]
    first = model.term_table[4 * term]
    units = model.term_table[4 * term + 1]
    size = model.term_table[4 * term + 2]
    count = regression.width - regression.random
    fixed = doubles_at(regression.values, regression.place[regression.random])
    by_column = doubles_at(model.trade_steps, model.trade_start[trade])
    by_unit = doubles_at(by_column, count)
    linear, quadratic = 0.0, 0.0
    for i in range(count):
        linear += by_column[i] * regression.prior_shift[i]
        for j in range(count):
            linear -= by_column[i] * regression.prior_precision[i * count + j] * fixed[j]
            quadratic += by_column[i] * regression.prior_precision[i * count + j] * by_column[j]
    for unit in range(units):
        linear -= by_unit[unit] * _prior_pull(model, term, unit, 0)
        quadratic += by_unit[unit] * by_unit[unit] * model.precisions[model.term_table[4 * term + 3]]
    step = linear / quadratic + deviate(regression.stream) / math.sqrt(quadratic)
    for i in range(count):
        fixed[i] += step * by_column[i]
    for unit in range(units):
        model.effects[first + unit * size] += step * by_unit[unit]


@subroutine
def draw_crossed(model: CrossedEffects) -> None:
    """Draw the effects and their covariances, and leave what they add to each row in `parts`."""
    for term in range(model.terms):
        _draw_term(model, term)
    for trade in range(model.trades):
        _trade(model, trade)
    for row in range(model.rows):
        model.parts[row] = crossed_part(model, row)
