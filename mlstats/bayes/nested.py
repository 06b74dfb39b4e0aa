"""Lay out a `Regression`: its tree of units, and where its coefficients lie."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.bayes.layout import Regression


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
    parent, place = np.full(node[-1], node[-2]), np.zeros((node[-1], column[-1]), dtype=np.int64)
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
    tree, blocks = _tree(tiers, at), [block for tier in tiers for block in tier.blocks]
    random, side = tree["random"], tree["width"] + 1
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
        factors=np.zeros((tree["nodes"], side, side)),
        scores=np.zeros((tree["units"], side - 1)),
        scratch=np.zeros((5, random + 1, random + 1)),
    )


def set_covariance(regression: Regression, covariance: Floats) -> None:
    """Set the covariance of the effects, and its inverse."""
    regression.covariance[:] = covariance
    regression.precision[:] = np.linalg.inv(covariance)
