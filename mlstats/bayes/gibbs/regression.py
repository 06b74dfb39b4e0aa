"""One Gibbs sweep of a nested regression, from its cross-products, in O(units).

Fixed and random effects are drawn as one block. Each covariance matrix is then drawn given the
effects, and again given the standardised effects (interweaving: Yu and Meng 2011), so that it mixes
whether its units are well or poorly determined.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.bayes.gibbs.distributions import deviate, draw_covariance, half_t_density, shear_covariance
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import LANES, Pointer, add_multiple, doubles_at, inner, lane_array, lanes_at
from mlstats.compiled.matrices import cholesky, solve_lower, solve_upper
from mlstats.compiled.records import Doubles, Stream, Vectors, Wholes


class Regression(NamedTuple):
    """A normal regression with nested effects, given as cross-products.

    Columns run from the lowest level's effects to the fixed ones, and the response is last. Nodes are the
    units of each level, lowest first, then a root that owns the fixed columns.
    """

    values: Doubles
    stream: Stream
    units: int
    nodes: int
    width: int
    random: int  # how many columns are random
    parent: Wholes  # (nodes,)
    first: Wholes  # (nodes,) the node's own columns are first to last - 1
    last: Wholes
    place: Wholes  # (nodes, width) where in `values` each column's coefficient is
    products: Doubles  # (units, random, width + 1) of each random column with itself and the later ones
    pooled: Doubles  # (fixed + 1, fixed + 1) the others, summed over the units; the lower triangle
    covariance: Doubles  # (random, random), block diagonal
    precision: Doubles
    blocks: int
    block_table: Wholes  # (blocks, 4) first column, size, first node, last node + 1
    block_df: Doubles  # (blocks,) of the half-t priors
    effect_scale: Doubles  # (random,) of the half-t priors
    prior_precision: Doubles  # (fixed, fixed)
    prior_shift: Doubles  # (fixed,) the precision times the mean
    variance: Doubles  # (1,) what the products are divided by
    observations: int  # behind `variance`, or 0 if it is not drawn
    variance_df: float
    variance_scale: Doubles  # (1,)
    gathered: Doubles  # (nodes - units, random, width + 1) what the higher nodes get from their children
    effect_vectors: int  # how many hold one number for each effect
    factors: Vectors  # (width + 1, effect_vectors) an effect's row of the upper Cholesky factor is a column
    posterior: Doubles  # (fixed, fixed) the precision of the coefficients, then its factor
    scores: Doubles  # (units, random) the log-likelihood's gradient in each unit's random coefficients
    scratch: Doubles  # (5, random + 1, random + 1)


class Block(NamedTuple):
    """Correlated effects: the scales and degrees of freedom of their half-t priors."""

    scales: Sequence[float]
    df: float


class Tier(NamedTuple):
    """A level: each row's unit, numbered from 0, and its blocks of effects."""

    codes: Ints
    blocks: Sequence[Block]

    @property
    def effects(self) -> int:
        """How many effects the level has in all its units."""
        return (int(self.codes.max()) + 1) * sum(len(block.scales) for block in self.blocks)


class Coefficients(NamedTuple):
    """Where a regression's effects and fixed coefficients start in `values`, and the latter's prior."""

    values: Floats
    effects_at: int
    fixed_at: int
    precision: Floats
    shift: Floats


def _tree(tiers: Sequence[Tier], at: Coefficients) -> dict[str, Any]:
    counts = [*(int(tier.codes.max()) + 1 for tier in tiers), 1]
    sizes = [*(sum(len(block.scales) for block in tier.blocks) for tier in tiers), len(at.shift)]
    node, column = np.cumsum([0, *counts]), np.cumsum([0, *sizes])
    parent = np.full(node[-1], node[-2])
    place = np.zeros((node[-1], column[-1]), dtype=np.int64)
    place[-1, column[-2] :] = at.fixed_at + np.arange(sizes[-1])
    table = []
    for level in reversed(range(len(tiers))):
        own = slice(node[level], node[level + 1])
        if level + 1 < len(tiers):
            parent[node[level] + tiers[level].codes] = node[level + 1] + tiers[level + 1].codes
        place[own] = place[parent[own]]
        effects = (
            at.effects_at + sum(tier.effects for tier in tiers[:level]) + np.arange(tiers[level].effects)
        )
        place[own, column[level] : column[level + 1]] = effects.reshape(counts[level], -1)
    for level, tier in enumerate(tiers):
        first = column[level]
        for block in tier.blocks:
            table.append((first, len(block.scales), node[level], node[level + 1]))
            first += len(block.scales)
    return {
        "units": counts[0],
        "nodes": int(node[-1]),
        "width": int(column[-1]),
        "random": int(column[-2]),
        "parent": parent,
        "first": np.repeat(column[:-1], counts),
        "last": np.repeat(column[1:], counts),
        "place": place,
        "blocks": len(table),
        "block_table": np.array(table, dtype=np.int64).reshape(-1, 4),
    }


def make_regression(
    tiers: Sequence[Tier], at: Coefficients, stream: Any, variance: Block, count: int = 0
) -> Regression:
    """Allocate a regression. With one level only, give one tier of one unit and no blocks."""
    tree = _tree(tiers, at)
    blocks = [block for tier in tiers for block in tier.blocks]
    random = tree["random"]
    side = tree["width"] + 1
    fixed = len(at.shift)
    vectors = -(-sum(tier.effects for tier in tiers) // LANES)
    return Regression(
        **tree,
        values=at.values,
        stream=stream,
        products=np.zeros((tree["units"], random, side)),
        pooled=np.zeros((fixed + 1, fixed + 1)),
        covariance=np.eye(random),
        precision=np.eye(random),
        block_df=np.array([block.df for block in blocks], dtype=float),
        effect_scale=np.array([scale for block in blocks for scale in block.scales], dtype=float),
        prior_precision=np.ascontiguousarray(at.precision),
        prior_shift=at.shift,
        variance=np.ones(1),
        observations=count,
        variance_df=variance.df,
        variance_scale=np.array(variance.scales, dtype=float),
        gathered=np.zeros((tree["nodes"] - tree["units"], random, side)),
        effect_vectors=vectors,
        factors=lane_array(side * vectors).reshape(side, vectors * LANES),
        posterior=np.zeros((fixed, fixed)),
        scores=np.zeros((tree["units"], random)),
        scratch=np.zeros((5, random + 1, random + 1)),
    )


def set_covariance(regression: Regression, covariance: Floats) -> None:
    """Set the covariance of the effects, and its inverse."""
    regression.covariance[:] = covariance
    regression.precision[:] = np.linalg.inv(covariance)


@inlined
def product_at(model: Regression, unit: int, i: int, j: int) -> Pointer:
    """Where the product of columns i and j is held, for i ≥ j. Those of two fixed ones have no unit."""
    random = model.random
    side = model.width + 1
    if j < random:
        return doubles_at(model.products, (unit * random + j) * side + i)
    return doubles_at(model.pooled, (i - random) * (side - random) + j - random)


@inlined
def columns_to_store(model: Regression, unit: int) -> int:
    """How many columns j have their products complete, when sums run over the units in order."""
    return model.width + 1 if unit == model.units - 1 else model.random


@inlined
def coefficient(model: Regression, unit: int, column: int) -> float:
    """A column's coefficient in a lowest unit."""
    return model.values[model.place[unit * model.width + column]]


@inlined
def _factor_of(model: Regression, node: int, column: int) -> Pointer:
    """An effect's row of the factor. The entries are a stride apart, and the diagonal one is inverted."""
    return doubles_at(model.factors, model.place[node * model.width + column] - model.place[0])


@inlined
def _eliminate(model: Regression, node: int, products: Pointer, weight: float) -> None:
    """Factor a node's columns out of its weighted cross-products, and pass what is left to its parent."""
    random = model.random
    side = model.width + 1
    stride = model.effect_vectors * LANES
    first = model.first[node]
    last = model.last[node]
    above = doubles_at(model.gathered, (model.parent[node] - model.units) * random * side)
    for at in range(last * side, random * side):
        above[at] += weight * products[at]
    for c in range(first, last):
        row = _factor_of(model, node, c)
        pivot = 0.0
        for i in range(c, side):
            entry = weight * products[c * side + i]
            if i < last:
                entry += model.precision[i * random + c]
            for earlier in range(first - c, 0):
                entry -= row[c * stride + earlier] * row[i * stride + earlier]
            if i == c:
                pivot = 1.0 / math.sqrt(entry)
                entry = 1.0
            row[i * stride] = entry * pivot
        for j in range(last, random):
            for i in range(j, side):
                above[j * side + i] -= row[j * stride] * row[i * stride]


@subroutine
def _absorb(model: Regression) -> None:
    """Factor the posterior precision of the effects, from the lowest units up."""
    size = model.random * (model.width + 1)
    for i in range((model.nodes - model.units) * size):
        model.gathered[i] = 0.0
    weight = 1.0 / model.variance[0]
    for node in range(model.units):
        _eliminate(model, node, doubles_at(model.products, node * size), weight)
    for node in range(model.units, model.nodes - 1):
        _eliminate(model, node, doubles_at(model.gathered, (node - model.units) * size), 1.0)


@subroutine
def _draw_fixed(model: Regression) -> None:
    """Draw the coefficients, with the effects integrated out; take them from the factor's last column."""
    count = model.width - model.random
    vectors = model.effect_vectors
    factors = lanes_at(model.factors, model.random * vectors)
    fixed = doubles_at(model.values, model.place[model.random])
    for i in range(count + 1):
        for j in range(min(i + 1, count)):
            entry = model.pooled[i * (count + 1) + j] / model.variance[0]
            entry -= inner(lanes_at(factors, i * vectors), lanes_at(factors, j * vectors), vectors)
            if i < count:
                model.posterior[i * count + j] = model.prior_precision[i * count + j] + entry
            else:
                fixed[j] = model.prior_shift[j] + entry
    if not cholesky(model.posterior, count, 0.0):
        fixed[0] = math.nan
    solve_lower(model.posterior, count, fixed)
    for i in range(count - 1, -1, -1):
        fixed[i] += deviate(model.stream)
    solve_upper(model.posterior, count, fixed)
    for i in range(count):
        add_multiple(lanes_at(factors, count * vectors), -fixed[i], lanes_at(factors, i * vectors), vectors)


@subroutine
def _draw_effects(model: Regression) -> None:
    """Draw from the highest units down."""
    stride = model.effect_vectors * LANES
    for node in range(model.nodes - 2, -1, -1):
        for c in range(model.last[node] - 1, model.first[node] - 1, -1):
            row = _factor_of(model, node, c)
            entry = row[model.width * stride] + deviate(model.stream)
            for i in range(c + 1, model.random):
                entry -= row[i * stride] * coefficient(model, node, i)
            model.values[model.place[node * model.width + c]] = entry * row[c * stride]


@subroutine
def _score_units(model: Regression) -> float:
    """Set the scores; return the residual sum of squares."""
    random = model.random
    side = model.width + 1
    count = model.width - random
    fixed = doubles_at(model.values, model.place[random])
    squares = model.pooled[count * (count + 1) + count]
    for i in range(count):
        entry = 0.5 * model.pooled[i * (count + 1) + i] * fixed[i] - model.pooled[count * (count + 1) + i]
        for j in range(i):
            entry += model.pooled[i * (count + 1) + j] * fixed[j]
        squares += 2.0 * entry * fixed[i]
    for unit in range(model.units):
        own = doubles_at(model.products, unit * random * side)
        for c in range(random):
            with_residuals = own[c * side + model.width]
            for i in range(count):
                with_residuals -= own[c * side + random + i] * fixed[i]
            score = with_residuals
            for i in range(random):
                score -= own[min(i, c) * side + max(i, c)] * coefficient(model, unit, i)
            model.scores[unit * random + c] = score
            squares -= coefficient(model, unit, c) * (with_residuals + score)
    return squares


@subroutine
def _interweave(model: Regression, block: int, a: int, b: int, matrix: Pointer) -> None:
    """Add a multiple of effect b to effect a in every unit, and change their covariance to match.

    The multiple is proposed from the likelihood and accepted by the prior. With a = b it rescales.
    """
    width = model.width
    random = model.random
    side = model.width + 1
    values = model.values
    place = model.place
    first = model.block_table[4 * block]
    size = model.block_table[4 * block + 1]
    linear, quadratic = 0.0, 0.0
    for unit in range(model.units):
        effect = coefficient(model, unit, first + b)
        linear += effect * model.scores[unit * random + first + a]
        quadratic += effect * effect * model.products[(unit * random + first + a) * side + first + a]
    step = linear / quadratic + deviate(model.stream) * math.sqrt(model.variance[0] / quadratic)
    scale = doubles_at(model.effect_scale, first)
    if not shear_covariance(model.stream, matrix, size, a, b, step, model.block_df[block], scale):
        return
    for unit in range(model.units):
        own = doubles_at(model.products, unit * random * side)
        change = step * coefficient(model, unit, first + b)
        for c in range(random):
            model.scores[unit * random + c] -= change * own[min(c, first + a) * side + max(c, first + a)]
    for node in range(model.block_table[4 * block + 2], model.block_table[4 * block + 3]):
        values[place[node * width + first + a]] += step * values[place[node * width + first + b]]


@subroutine
def _draw_block(model: Regression, block: int) -> None:
    table = model.block_table
    random = model.random
    values = model.values
    first = table[4 * block]
    size = table[4 * block + 1]
    start = table[4 * block + 2]
    stop = table[4 * block + 3]
    matrix = model.scratch
    scatter = doubles_at(model.scratch, size * size)
    for i in range(size):
        for j in range(size):
            matrix[i * size + j] = model.covariance[(first + i) * random + first + j]
            entry = 0.0
            for at in range(start * model.width + first, stop * model.width, model.width):
                entry += values[model.place[at + i]] * values[model.place[at + j]]
            scatter[i * size + j] = entry
    df = model.block_df[block]
    scale = doubles_at(model.effect_scale, first)
    draw_covariance(model.stream, matrix, size, stop - start, df, scale, scatter)
    for pair in range(size * size):
        _interweave(model, block, pair // size, pair % size, matrix)
    half_t_density(matrix, size, df, scale, scatter)
    for i in range(size):
        for j in range(size):
            model.covariance[(first + i) * random + first + j] = matrix[i * size + j]
            model.precision[(first + i) * random + first + j] = scatter[i * size + j]


@subroutine
def draw_regression(model: Regression) -> None:
    """Draw the coefficients, the effects, their covariances and, if it has observations, the variance."""
    _absorb(model)
    _draw_fixed(model)
    _draw_effects(model)
    model.scratch[0] = max(_score_units(model), 0.0)
    if model.observations:
        df = model.variance_df
        count = model.observations
        draw_covariance(model.stream, model.variance, 1, count, df, model.variance_scale, model.scratch)
    for block in range(model.blocks):
        _draw_block(model, block)
