"""Weighted quarters, or other groups of an index, cut within each country and again in each replicate.

A row near a cut changes groups from one replicate to the next. It is given a copy for each of its
groups, with the part of its weight that is there in each replicate. Every statistic then works unchanged.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.frames import require_columns
from mlstats.data.units import of_units
from mlstats.errors import InputError
from mlstats.formula.call import Call
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.syntax import Node, parse
from mlstats.survey.columns import Coded, nested
from mlstats.survey.design.weights import ROUNDING, Replicated, Weights

_FUNCTION = "quantile_groups"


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


def _cuts(index: Floats, tied: Flags, shares: Floats, weights: Replicated) -> tuple[Floats, Floats]:
    """The first values whose cumulative weight reaches the shares, and how much of each lies below its cut.

    Both are (shares, weights). Tied rows are shared out, as random splitting would on average; a row that
    is alone at a cut is wholly below it.
    """
    values, code = np.unique(index, return_inverse=True)
    cumulative = weights.totals(code, len(values), weights.base[:, None])[:, 0]
    np.cumsum(cumulative, axis=0, out=cumulative)
    targets = shares[:, None] * cumulative[-1]
    place = np.array([np.count_nonzero(cumulative < ROUNDING * own, axis=0) for own in targets])
    reached = np.take_along_axis(cumulative, place, axis=0)
    before = np.take_along_axis(cumulative, place - 1, axis=0) * (place > 0)
    shared = of_units(code, tied)[place] & (ROUNDING * reached > targets)
    return values[place], np.divide(
        targets - before, reached - before, out=np.ones(place.shape), where=shared
    )


@dataclass(frozen=True)
class QuantileGroups(Coded):
    """Groups 1, 2, ... of an index. `codes` go by the full weights, with a value on a cut in the lower."""

    index: Floats  # (rows,)
    tied: Flags  # (rows,) whether another of the country's rows has the same value
    shares: Floats
    country: Ints  # (rows,) from 0
    columns: tuple[str, ...]  # that the index is made from
    unevenness: float  # the most by which `codes` move a cut from its share

    def _copies(self, rows: Ints, weights: Replicated) -> tuple[Ints, Ints, Replicated]:
        index = self.index[rows]
        country = self.country[rows]
        known = ~np.isnan(index)
        cuts, parts = np.ones((2, country.max() + 1, len(self.shares), weights.factors.shape[1]))
        lowest, highest = np.full((2, len(rows)), -1)
        for code in np.unique(country[known]):
            own = np.flatnonzero(known & (country == code))
            cuts[code], parts[code] = _cuts(index[own], self.tied[rows[own]], self.shares, weights.take(own))
            lowest[own] = np.searchsorted(cuts[code].max(axis=1), index[own])
            highest[own] = np.searchsorted(cuts[code].min(axis=1), index[own], side="right")
        copies = highest - lowest + 1
        place = np.repeat(np.arange(len(rows)), copies)
        group = lowest[place] + np.arange(len(place)) - np.repeat(np.cumsum(copies) - copies, copies)
        pattern = weights.pattern[place]
        moving = np.flatnonzero(copies[place] > 1)
        factors = weights.factors
        if len(moving):
            value = np.unique(index[place[moving]], return_inverse=True)[1]
            alike = nested(pattern[moving], group[moving], value, country[place[moving]])
            example = of_units(alike, moving)
            row = place[example]

            def below(cut: Ints) -> Floats:
                """How much of each example lies below a cut; -1 and the last group's are the scale's ends."""
                where = (country[row], cut.clip(0, len(self.shares) - 1))
                part = np.where(index[row, None] == cuts[where], parts[where], index[row, None] < cuts[where])
                return np.where(cut[:, None] == len(self.shares), 1.0, part * (cut[:, None] >= 0))

            present = below(group[example]) - below(group[example] - 1)
            factors = np.concatenate([factors, factors[pattern[example]] * present])
            pattern[moving] = len(weights.factors) + alike
        order = np.argsort(pattern, kind="stable")
        order = order[factors.sum(axis=1)[pattern[order]] > 0]
        return place[order], group[order], Replicated(weights.base[place[order]], pattern[order], factors)

    def split(self, rows: Ints, weights: Weights) -> tuple[Ints, Ints, Weights]:
        """Copy a sample's `rows`; return each copy's place among them, its group, and the weights."""
        if isinstance(weights, Replicated):
            return self._copies(rows, weights)
        place, group, shared = self._copies(rows, _only(weights.full))
        return place, group, replace(weights.take(place), base=shared.full)


def _only(weight: Floats) -> Replicated:
    return Replicated(weight, np.zeros(len(weight), dtype=np.int64), np.ones((1, 1)))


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
    index = call.on.numbers(given["x"])
    shares = _shares(call, given["groups"])
    country = nested(country)
    codes = np.full(len(index), -1)
    unevenness = 0.0
    tied = np.zeros(len(index), dtype=bool)
    for code in range(country.max() + 1):
        own = np.flatnonzero((country == code) & ~np.isnan(index))
        if not weight[own].any():
            continue
        value = pd.factorize(index[own])[0]
        tied[own] = np.bincount(value, weight[own] > 0)[value] > 1
        cuts, _ = _cuts(index[own], tied[own], shares, _only(weight[own]))
        codes[own] = np.searchsorted(cuts[:, 0], index[own])
        reached = np.cumsum(np.bincount(codes[own], weight[own], len(shares) + 1))
        beyond = np.abs(reached[:-1] - shares * reached[-1]).max() - weight[own].max()
        unevenness = max(unevenness, beyond / reached[-1])
    groups = pd.Index(range(1, len(shares) + 2))
    return QuantileGroups(
        name, codes, groups, index, tied, shares, country, tuple(node.columns()), unevenness
    )
