"""Weighted quarters, or other groups of an index, cut within each country and again in each replicate.

A row near a cut changes groups from one replicate to the next. It is given a copy for each of its
groups, whose weight is zero in the replicates where it is elsewhere. Every statistic then works unchanged.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Floats, Ints
from mlstats.data.frames import require_columns
from mlstats.data.units import of_units
from mlstats.errors import InputError
from mlstats.formula.call import Call
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.syntax import Node, parse
from mlstats.survey.columns import Coded, nested
from mlstats.survey.design.weights import Replicated

_FUNCTION = "quantile_groups"
_ROUNDING = 1 - 1e-12  # a share that reaches a cut exactly must not miss it by rounding
_ROWS_AT_ONCE = 20_000


def is_quantile_groups(name: Any) -> bool:
    """Whether an entry of `by` is a call of the function."""
    return isinstance(name, str) and name.replace(" ", "").startswith(_FUNCTION + "(")


def parse_quantile_groups(text: str) -> Node:
    """Parse an entry of `by`."""
    if text.count("(") != text.count(")"):
        raise InputError(
            f"by has '{text}', which lacks a closing bracket. In a YAML list in square brackets, put quotes "
            "round a name that has a comma."
        )
    node = parse(text)
    if node.kind != "call":
        raise InputError(f"by has '{text}'. Write {_FUNCTION}(x, 4), and nothing after it.")
    return node


def _cuts(index: Floats, shares: Floats, weights: Replicated) -> Floats:
    """The first values whose cumulative weight reaches the shares, as (shares, weights)."""
    order = np.argsort(index, kind="stable")
    base, pattern = weights.base[order], weights.pattern[order]
    targets = (
        _ROUNDING * shares[:, None] * (np.bincount(pattern, base, len(weights.factors)) @ weights.factors)
    )
    short = np.zeros(targets.shape, dtype=np.int64)
    so_far = np.zeros(targets.shape[1])
    for start in range(0, len(order), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        cumulative = np.cumsum(weights.factors[pattern[rows]] * base[rows, None], axis=0)
        for replicate, own in enumerate(cumulative.T):
            short[:, replicate] += np.searchsorted(own, targets[:, replicate] - so_far[replicate])
        so_far += cumulative[-1]
    return np.asarray(index[order][np.minimum(short, len(order) - 1)])


@dataclass(frozen=True)
class QuantileGroups(Coded):
    """Groups 1, 2, ... of an index, by the full weights. A value on a cut is in the lower group."""

    index: Floats  # (rows,)
    shares: Floats
    country: Ints  # (rows,) from 0
    columns: tuple[str, ...]  # that the index is made from
    unevenness: float  # the most by which tied values move a cut from its share

    def split(self, rows: Ints, weights: Replicated) -> tuple[Ints, Ints, Replicated]:
        """Copy a sample's `rows`; return each copy's place among them, its group, and the weights."""
        index, country = self.index[rows], self.country[rows]
        known = ~np.isnan(index)
        cuts = np.full((country.max() + 1, len(self.shares), weights.factors.shape[1]), np.inf)
        lowest, highest = np.full((2, len(rows)), -1)
        for code in np.unique(country[known]):
            own = np.flatnonzero(known & (country == code))
            cuts[code] = _cuts(index[own], self.shares, weights.take(own))
            lowest[own] = np.searchsorted(cuts[code].max(axis=1), index[own])
            highest[own] = np.searchsorted(cuts[code].min(axis=1), index[own])
        copies = highest - lowest + 1
        place = np.repeat(np.arange(len(rows)), copies)
        group = lowest[place] + np.arange(len(place)) - np.repeat(np.cumsum(copies) - copies, copies)
        pattern, moving = weights.pattern[place], np.flatnonzero(copies[place] > 1)
        factors = weights.factors
        if len(moving):
            value = np.unique(index[place[moving]], return_inverse=True)[1]
            alike = nested(pattern[moving], group[moving], value, country[place[moving]])
            example = of_units(alike, moving)
            row = place[example]
            present = (index[row, None, None] > cuts[country[row]]).sum(axis=1) == group[example, None]
            factors = np.concatenate([factors, factors[pattern[example]] * present])
            pattern[moving] = len(weights.factors) + alike
        order = np.argsort(pattern, kind="stable")
        return place[order], group[order], Replicated(weights.base[place[order]], pattern[order], factors)


def _shares(call: Call, groups: Node) -> Floats:
    shares = call.constants(groups)
    if len(shares) == 1 and shares[0] >= 1:
        return np.linspace(0, 1, call.count(groups, 2, 100) + 1)[1:-1]
    if not shares or not all(0 < share < 1 for share in shares):
        raise call.error("groups must be a count, or a list of shares between 0 and 1")
    return np.unique(shares)


def cut_by_weight(name: str, node: Node, data: pd.DataFrame, weight: Floats, country: Ints) -> QuantileGroups:
    """Evaluate a call of the function, on every row that has the index. `country` is -1 where missing."""
    require_columns(data, node.columns())
    call = Call(Evaluator(data, {}), node)
    given = call.arguments("x", "groups", "ref", required=2)
    index, shares = call.on.numbers(given["x"]), _shares(call, given["groups"])
    country = nested(country)
    codes, unevenness = np.full(len(index), -1), 0.0
    for code in range(country.max() + 1):
        own = np.flatnonzero((country == code) & ~np.isnan(index))
        if not weight[own].any():
            continue
        full = Replicated(weight[own], np.zeros(len(own), dtype=np.int64), np.ones((1, 1)))
        codes[own] = np.searchsorted(_cuts(index[own], shares, full)[:, 0], index[own])
        reached = np.cumsum(np.bincount(codes[own], weight[own], len(shares) + 1))
        beyond = np.abs(reached[:-1] - shares * reached[-1]).max() - weight[own].max()
        unevenness = max(unevenness, beyond / reached[-1])
    groups = pd.Index(range(1, len(shares) + 2))
    return QuantileGroups(name, codes, groups, index, shares, country, tuple(node.columns()), unevenness)
