"""One Gibbs sweep of a nested regression, from its cross-products, in O(units).

Fixed and random effects are drawn as one block. Each covariance matrix is then drawn given the
effects, and again given the standardised effects (interweaving: Yu and Meng 2011), so that it mixes
whether its units are well or poorly determined.
"""

import math

from mlstats.arrays import Ints
from mlstats.bayes.sampler.distributions import deviate, draw_covariance, half_t_density
from mlstats.bayes.sampler.layout import Regression, regression_in
from mlstats.compiled.jit import kernel, subroutine, whole
from mlstats.compiled.lanes import Pointer, doubles_at
from mlstats.compiled.streams import uniform


@subroutine
def _absorb(model: Regression) -> None:
    """Eliminate each node's columns, and pass what is left to its parent."""
    width, random, side = model.width, model.random, model.width + 1
    factors, weight = model.factors, 1.0 / model.variance[0]
    for i in range(model.units * side * side):
        factors[i] = model.products[i] * weight
    for i in range(model.units * side * side, model.nodes * side * side):
        factors[i] = 0.0
    root = doubles_at(factors, (model.nodes - 1) * side * side)
    for i in range(random, width):
        root[width * side + i] = model.prior_shift[i - random]
        for j in range(random, i + 1):
            root[i * side + j] = model.prior_precision[(i - random) * (width - random) + j - random]
    for node in range(model.nodes):
        own, last = doubles_at(factors, node * side * side), model.last[node]
        for c in range(model.first[node], last):
            for i in range(c, min(last, random)):
                own[i * side + c] += model.precision[i * random + c]
            pivot = 1.0 / math.sqrt(own[c * side + c])
            own[c * side + c] = pivot
            for i in range(c + 1, side):
                entry = own[i * side + c] * pivot
                own[i * side + c] = entry
                for j in range(c + 1, i + 1):
                    own[i * side + j] -= entry * own[j * side + c]
        above = doubles_at(factors, model.parent[node] * side * side)
        if node < model.nodes - 1:
            for i in range(last, side):
                for j in range(last, i + 1):
                    above[i * side + j] += own[i * side + j]


@subroutine
def _draw_effects(model: Regression) -> float:
    """Draw from the root down; set the scores, and return the residual sum of squares."""
    width, side, values, squares = model.width, model.width + 1, model.values, 0.0
    for node in range(model.nodes - 1, -1, -1):
        own, at = doubles_at(model.factors, node * side * side), node * width
        for c in range(model.last[node] - 1, model.first[node] - 1, -1):
            entry = own[width * side + c] + deviate(model.stream)
            for i in range(c + 1, width):
                entry -= own[i * side + c] * values[model.place[at + i]]
            values[model.place[at + c]] = entry * own[c * side + c]
    for unit in range(model.units):
        own, at = doubles_at(model.products, unit * side * side), unit * width
        squares += own[side * side - 1]
        for c in range(width if model.observations else model.random):
            score = own[width * side + c]
            for i in range(width):
                score -= own[max(i, c) * side + min(i, c)] * values[model.place[at + i]]
            model.scores[at + c] = score
            squares -= (score + own[width * side + c]) * values[model.place[at + c]]
    return squares


@subroutine
def _interweave(model: Regression, block: int, a: int, b: int, matrix: Pointer) -> None:
    """Add a multiple of effect b to effect a in every unit, and change their covariance to match.

    The multiple is proposed from the likelihood and accepted by the prior. With a = b it rescales.
    """
    width, side, values, place = model.width, model.width + 1, model.values, model.place
    first, size = model.block_table[4 * block], model.block_table[4 * block + 1]
    linear, quadratic = 0.0, 0.0
    for unit in range(model.units):
        effect = values[place[unit * width + first + b]]
        linear += effect * model.scores[unit * width + first + a]
        quadratic += effect * effect * model.products[unit * side * side + (first + a) * (side + 1)]
    step = linear / quadratic + deviate(model.stream) * math.sqrt(model.variance[0] / quadratic)
    moved, scratch = doubles_at(matrix, size * size), doubles_at(matrix, 2 * size * size)
    for i in range(size * size):
        moved[i] = matrix[i]
    for i in range(size):
        moved[a * size + i] += step * moved[b * size + i]
    for i in range(size):
        moved[i * size + a] += step * moved[i * size + b]
    df, scale = model.block_df[block], doubles_at(model.effect_scale, first)
    ratio = half_t_density(moved, size, df, scale, scratch) - half_t_density(matrix, size, df, scale, scratch)
    if not math.log(uniform(model.stream)) < ratio + (size * math.log(abs(1.0 + step)) if a == b else 0.0):
        return
    for i in range(size * size):
        matrix[i] = moved[i]
    for unit in range(model.units):
        own, change = doubles_at(model.products, unit * side * side), values[place[unit * width + first + b]]
        for c in range(model.random):
            entry = own[max(c, first + a) * side + min(c, first + a)]
            model.scores[unit * width + c] -= step * change * entry
    for node in range(model.block_table[4 * block + 2], model.block_table[4 * block + 3]):
        values[place[node * width + first + a]] += step * values[place[node * width + first + b]]


@subroutine
def _draw_block(model: Regression, block: int) -> None:
    table, random, values = model.block_table, model.random, model.values
    first, size, start, stop = (
        table[4 * block],
        table[4 * block + 1],
        table[4 * block + 2],
        table[4 * block + 3],
    )
    matrix, scatter = model.scratch, doubles_at(model.scratch, size * size)
    for i in range(size):
        for j in range(size):
            matrix[i * size + j] = model.covariance[(first + i) * random + first + j]
            entry = 0.0
            for at in range(start * model.width + first, stop * model.width, model.width):
                entry += values[model.place[at + i]] * values[model.place[at + j]]
            scatter[i * size + j] = entry
    df, scale = model.block_df[block], doubles_at(model.effect_scale, first)
    draw_covariance(model.stream, matrix, size, stop - start, df, scale, scatter)
    for pair in range(size * size):
        _interweave(model, block, pair // size, pair % size, matrix)
    half_t_density(matrix, size, df, scale, scatter)
    for i in range(size):
        for j in range(size):
            model.covariance[(first + i) * random + first + j] = matrix[i * size + j]
            model.precision[(first + i) * random + first + j] = scatter[i * size + j]


@kernel
def draw_regression(words: Ints, sweeps: int) -> None:
    """Draw the coefficients, the effects and their covariances, `sweeps` times over."""
    model = regression_in(words)
    for _ in range(sweeps):
        _absorb(model)
        model.scratch[0] = max(_draw_effects(model), 0.0)
        if model.observations:
            draw_covariance(
                model.stream,
                model.variance,
                whole(1),
                model.observations,
                model.variance_df,
                model.variance_scale,
                model.scratch,
            )
        for block in range(model.blocks):
            _draw_block(model, block)
