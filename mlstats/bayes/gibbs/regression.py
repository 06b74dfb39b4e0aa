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
from mlstats.compiled.jit import inlined, kernel, subroutine
from mlstats.compiled.lanes import Pointer, doubles_at
from mlstats.compiled.records import Doubles, Stream, Wholes, reader


class Regression(NamedTuple):
    """A normal regression with nested effects, given as cross-products per lowest unit.

    Columns run from the lowest level's effects to the fixed ones. Nodes are the units of each
    level, lowest first, then a root that owns the fixed columns.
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
    products: Doubles  # (units, width + 1, width + 1) lower triangles, the response last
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
    gathered: Doubles  # (nodes - units, width + 1, width + 1) what the higher nodes get from their children
    factors: Doubles  # (nodes, width + 1, width + 1) a node's own rows of the upper Cholesky factor
    coefficients: Doubles  # (width + 1,) scratch
    scores: Doubles  # (units, width) the log-likelihood's gradient in each unit's random coefficients
    scratch: Doubles  # (5, random + 1, random + 1)


regression_in = reader(Regression)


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
    return Regression(
        **tree,
        values=at.values,
        stream=stream,
        products=np.zeros((tree["units"], side, side)),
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
        gathered=np.zeros((tree["nodes"] - tree["units"], side, side)),
        factors=np.zeros((tree["nodes"], side, side)),
        coefficients=np.zeros(side),
        scores=np.zeros((tree["units"], side - 1)),
        scratch=np.zeros((5, random + 1, random + 1)),
    )


def set_covariance(regression: Regression, covariance: Floats) -> None:
    """Set the covariance of the effects, and its inverse."""
    regression.covariance[:] = covariance
    regression.precision[:] = np.linalg.inv(covariance)


@inlined
def _eliminate(model: Regression, node: int, products: Pointer, weight: float) -> None:
    """Factor a node's columns out of its weighted cross-products, and pass what is left to its parent."""
    random = model.random
    side = model.width + 1
    first = model.first[node]
    last = model.last[node]
    own = doubles_at(model.factors, node * side * side)
    for c in range(first, last):
        row = doubles_at(own, c * side)
        for i in range(c, side):
            row[i] = weight * products[i * side + c]
        for i in range(c, min(last, random)):
            row[i] += model.precision[i * random + c]
        for earlier in range(first, c):
            for i in range(c, side):
                row[i] -= own[earlier * side + c] * own[earlier * side + i]
        pivot = 1.0 / math.sqrt(row[c])
        row[c] = pivot
        for i in range(c + 1, side):
            row[i] *= pivot
    if node == model.nodes - 1:
        return
    above = doubles_at(model.gathered, (model.parent[node] - model.units) * side * side)
    for c in range(first, max(last, first + 1)):  # with no column of its own, `row` is zeros
        row = doubles_at(own, c * side)
        share = weight * (c == first)
        for i in range(last, side):
            for j in range(last, i + 1):
                above[i * side + j] += share * products[i * side + j] - row[i] * row[j]


@subroutine
def _absorb(model: Regression) -> None:
    """Factor the posterior precision, from the lowest units up."""
    width = model.width
    random = model.random
    side = model.width + 1
    for i in range((model.nodes - model.units) * side * side):
        model.gathered[i] = 0.0
    root = doubles_at(model.gathered, (model.nodes - model.units - 1) * side * side)
    for i in range(random, width):
        root[width * side + i] = model.prior_shift[i - random]
        for j in range(random, i + 1):
            root[i * side + j] = model.prior_precision[(i - random) * (width - random) + j - random]
    weight = 1.0 / model.variance[0]
    for node in range(model.units):
        _eliminate(model, node, doubles_at(model.products, node * side * side), weight)
    for node in range(model.units, model.nodes):
        _eliminate(model, node, doubles_at(model.gathered, (node - model.units) * side * side), 1.0)


@subroutine
def _draw_effects(model: Regression) -> None:
    """Draw from the root down."""
    width = model.width
    side = model.width + 1
    values = model.values
    for node in range(model.nodes - 1, -1, -1):
        at = node * width
        for c in range(model.last[node] - 1, model.first[node] - 1, -1):
            row = doubles_at(model.factors, (node * side + c) * side)
            entry = row[width] + deviate(model.stream)
            for i in range(c + 1, width):
                entry -= row[i] * values[model.place[at + i]]
            values[model.place[at + c]] = entry * row[c]


@subroutine
def _score_units(model: Regression) -> float:
    """Set the scores; return the residual sum of squares, if the variance is to be drawn."""
    width = model.width
    side = model.width + 1
    coefficients = model.coefficients
    squares = 0.0
    coefficients[width] = -1.0
    for unit in range(model.units):
        own = doubles_at(model.products, unit * side * side)
        for c in range(width if unit == 0 else model.random):
            coefficients[c] = model.values[model.place[unit * width + c]]
        for c in range(model.random):
            score = 0.0
            for i in range(side):
                score -= own[max(i, c) * side + min(i, c)] * coefficients[i]
            model.scores[unit * width + c] = score
        for i in range(side if model.observations else 0):
            entry = 0.5 * own[i * side + i] * coefficients[i]
            for j in range(i):
                entry += own[i * side + j] * coefficients[j]
            squares += 2.0 * entry * coefficients[i]
    return squares


@subroutine
def _interweave(model: Regression, block: int, a: int, b: int, matrix: Pointer) -> None:
    """Add a multiple of effect b to effect a in every unit, and change their covariance to match.

    The multiple is proposed from the likelihood and accepted by the prior. With a = b it rescales.
    """
    width = model.width
    side = model.width + 1
    values = model.values
    place = model.place
    first = model.block_table[4 * block]
    size = model.block_table[4 * block + 1]
    linear, quadratic = 0.0, 0.0
    for unit in range(model.units):
        effect = values[place[unit * width + first + b]]
        linear += effect * model.scores[unit * width + first + a]
        quadratic += effect * effect * model.products[unit * side * side + (first + a) * (side + 1)]
    step = linear / quadratic + deviate(model.stream) * math.sqrt(model.variance[0] / quadratic)
    scale = doubles_at(model.effect_scale, first)
    if not shear_covariance(model.stream, matrix, size, a, b, step, model.block_df[block], scale):
        return
    for unit in range(model.units):
        own = doubles_at(model.products, unit * side * side)
        change = values[place[unit * width + first + b]]
        for c in range(model.random):
            entry = own[max(c, first + a) * side + min(c, first + a)]
            model.scores[unit * width + c] -= step * change * entry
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


@kernel
def draw_regression(words: Ints, sweeps: int) -> None:
    """Draw the coefficients, the effects and their covariances, `sweeps` times over."""
    model = regression_in(words)
    for _ in range(sweeps):
        _absorb(model)
        _draw_effects(model)
        model.scratch[0] = max(_score_units(model), 0.0)
        if model.observations:
            draw_covariance(
                model.stream,
                model.variance,
                1,
                model.observations,
                model.variance_df,
                model.variance_scale,
                model.scratch,
            )
        for block in range(model.blocks):
            _draw_block(model, block)
