"""Variance components straight from each cluster's totals, for the many cells of a survey table.

One layout serves all the cells of a sample: a cluster that a cell lacks has totals of zero.
"""

from functools import cache

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.units import unit_starts
from mlstats.model.building import build_design
from mlstats.model.design import Design
from mlstats.model.nested.arrangement import Arrangement, lay_out
from mlstats.model.nested.optimiser import Optimiser
from mlstats.model.nested.search import Solutions

_FEW_CLUSTERS = 60
_LARGEST_RATIO = 1e9  # of a variance to level 1's


@cache
def _intercepts(depth: int) -> Design:
    """A design with a random intercept at each of `depth` levels, from which only that form is taken."""
    rows = np.arange(16)
    names = "abc"[:depth]
    frame = pd.DataFrame({"y": rows, **{name: rows >> (level + 1) for level, name in enumerate(names)}})
    return build_design(" + ".join(["y ~ 1", *(f"(1 | {name})" for name in names)]), frame)


class InterceptSearch:
    """The nested `TotalsSolver`."""

    def __init__(self, levels: list[Ints]) -> None:
        firsts = [unit_starts(unit) for unit in levels] or [np.zeros(1, dtype=np.int64)]
        self.first = firsts[0]
        count = len(firsts[0])
        size = len(levels) + 1
        parents = tuple(above[first] for first, above in zip(firsts, levels[1:], strict=False))
        units = tuple(np.arange(len(first)) for first in firsts)
        cells = np.arange(count + 1)
        arrangement = Arrangement(cells, cells, np.zeros(count, dtype=np.int64), cells, units, parents)
        empty = np.zeros((count, size, size)), np.zeros(count), np.zeros(count)
        self.optimiser = Optimiser(lay_out(_intercepts(len(levels)), arrangement, [-1], *empty), False)
        self.weights = np.ones((1, len(self.optimiser.layout.parent)))
        # A small cell may have a second optimum, so it also starts from zero and from each level alone.
        self.starts = np.vstack([np.full(size - 1, 0.1), np.zeros(size - 1), 3 * np.eye(size - 1)])

    def variances(self, weight: Floats, sums: Floats) -> tuple[Floats, Flags]:
        """Fit one cell."""
        found = self._search(weight, sums)
        ratios = np.column_stack([found.theta, np.ones(len(sums))])
        converged = (found.converged > 0) & (ratios.max(axis=1) < _LARGEST_RATIO) & (found.scale > 0)
        return ratios * found.scale[:, None], converged

    def _search(self, weight: Floats, sums: Floats) -> Solutions:
        layout = self.optimiser.layout
        totals = np.add.reduceat(weight, self.first)
        layout.cell_count[:], layout.cell_products[:] = totals, totals[:, None, None]
        responses = np.zeros((len(sums), len(totals), layout.width))
        responses[..., :-1] = np.add.reduceat(sums, self.first, axis=1)[..., None]
        responses[:, totals.argmax(), -1] = totals.sum()
        clusters = np.count_nonzero(totals)
        size = len(layout.entries)
        if clusters >= _FEW_CLUSTERS:  # start from the moments, shared equally among the levels
            between = (responses[..., 0] ** 2 / np.maximum(totals, 1e-300)).sum(axis=1) / totals.sum()
            ratio = (between - clusters / totals.sum()).clip(0.01) / (1 - between).clip(0.01)
            return self.optimiser.solve(
                responses, self.weights, np.repeat(ratio[:, None] / size, size, axis=1)
            )
        count = len(self.starts)
        starts = np.tile(self.starts, (len(sums), 1))
        found = self.optimiser.solve(np.repeat(responses, count, axis=0), self.weights, starts)
        merit = np.nan_to_num(found.deviance - 1e-4 * found.converged, nan=np.inf).reshape(-1, count)
        best = np.arange(len(sums)) * count + merit.argmin(axis=1)
        return Solutions._make(values[best] for values in found)
