"""Where the Cholesky factor has entries, found once for a design.

A supernode is a run of columns that have the same rows. It is stored as a dense column-major panel: first the
rows of its own columns, then those below.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Ints
from mlstats.compiled.jit import kernel
from mlstats.model.crossed.products import Pattern

WIDE = 6  # columns, from which a supernode goes to BLAS
_MOST_STEPS = 3_000_000_000  # entries to count, before giving up on a design that no memory holds


class Supernodes(NamedTuple):
    """The factor's structure. A supernode's update to the column of its k-th row below goes to
    `column_at[k] + places[places_at[k] + i]`, for its rows i from k on.
    """

    columns: Ints  # (supernodes + 1,) the first of each
    panels: Ints  # (supernodes + 1,) in the factor's values
    starts: Ints  # (supernodes + 1,) in the next three
    rows: Ints  # the rows below
    column_at: Ints
    places_at: Ints
    places: Ints


class Placement(NamedTuple):
    """Where the blocks of Z'QZ lie in the factor's values."""

    corners: Ints  # (blocks,) of the first row and column
    heights: Ints  # (units,) of the panel that has the unit's columns


class TooDense(Exception):
    """The factor would not fit in memory."""

    def __init__(self, needed: int, available: int, linked: int) -> None:
        super().__init__(needed, available, linked)
        self.needed = needed  # bytes
        self.available = available
        self.linked = linked  # the most effects in one panel


def available_memory() -> int:
    """The bytes that a factor may take: three quarters of the machine's memory, or of its container's."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=16 * 2**30) * 3 // 4


@kernel
def _partition(
    pattern: Pattern, first: Ints, dense: int, parent: Ints, below: Ints, seen: Ints, out: Ints
) -> int:
    """Find the elimination tree, count each unit's rows `below`, and list the supernodes' first units.

    Units from `dense` on are one supernode. `parent` and `seen` are -1. Return the number of supernodes.
    """
    units = len(parent)
    steps = 0
    for unit in range(units):
        seen[unit] = unit
        for block in range(pattern.starts[unit], pattern.starts[unit + 1]):
            column = pattern.partners[block]
            while column < dense and seen[column] != unit:
                if parent[column] < 0:
                    parent[column] = unit
                below[column] += first[unit + 1] - first[unit]
                seen[column] = unit
                column = parent[column]
                steps += 1
        if steps > _MOST_STEPS:
            return -1
    count = 0
    for unit in range(min(dense + 1, units)):
        joins = False
        if 0 < unit < dense and parent[unit - 1] == unit:  # zeros may be stored, if they save a scatter
            width = first[unit] - first[out[count - 1]]
            old = below[unit - 1]
            new = below[unit] + first[unit + 1] - first[unit]
            joins = 2 * new <= 3 * old and width * (new * new - old * old) <= 4 * old * old
        if not joins:
            out[count] = unit
            count += 1
    out[count] = units
    return count


@kernel
def _list_rows(
    pattern: Pattern,
    first: Ints,
    node_of: Ints,
    above: Ints,
    nodes: Supernodes,
    placement: Placement,
    free: Ints,
) -> None:
    """Fill in each supernode's rows, and the place of each block. `above` are the supernodes' parents."""
    seen, filled = free[0], free[1]
    for unit in range(len(node_of)):
        size = first[unit + 1] - first[unit]
        own = node_of[unit]
        seen[own] = unit + 1
        for block in range(pattern.starts[unit], pattern.starts[unit + 1]):
            partner = pattern.partners[block]
            source = node = node_of[partner]
            while seen[node] != unit + 1:
                seen[node] = unit + 1
                for row in range(first[unit], first[unit + 1]):
                    nodes.rows[nodes.starts[node] + filled[node]] = row
                    filled[node] += 1
                node = above[node]
            place = first[unit] - nodes.columns[source]
            if source != own:
                place = nodes.columns[source + 1] - nodes.columns[source] + filled[source] - size
            column = first[partner] - nodes.columns[source]
            placement.corners[block] = nodes.panels[source] + column * placement.heights[partner] + place


@kernel
def _list_places(nodes: Supernodes, node_of_column: Ints) -> int:
    """Say where each supernode's updates go, if `places` has room; return the room needed."""
    used, target = 0, 0
    for node in range(len(nodes.columns) - 1):
        start, end = nodes.starts[node], nodes.starts[node + 1]
        for k in range(start, end):
            known = k > start and node_of_column[nodes.rows[k]] == target
            target = node_of_column[nodes.rows[k]]
            left, right = nodes.columns[target], nodes.columns[target + 1]
            top, bottom = nodes.starts[target], nodes.starts[target + 1]
            nodes.column_at[k] = nodes.panels[target] + (nodes.rows[k] - left) * (right - left + bottom - top)
            if known:
                nodes.places_at[k] = nodes.places_at[k - 1]
                continue
            nodes.places_at[k] = used - (k - start)
            used += end - k
            if used > len(nodes.places):
                continue
            low = top
            for i in range(k, end):
                row = nodes.rows[i]
                high = bottom
                while row >= right and nodes.rows[low] != row:
                    middle = (low + high + 1) // 2
                    if middle < bottom and nodes.rows[middle] <= row:
                        low = middle
                    else:
                        high = middle - 1
                nodes.places[used - end + i] = row - left if row < right else right - left + low - top
    return used


def _starts(counts: Ints) -> Ints:
    starts = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def scratch_size(widths: Ints, below: Ints) -> int:
    """The doubles that factorising and inverting need, beside the factor."""
    return int(np.where(widths < WIDE, widths + below, below * (widths + below)).max(initial=0))


def find_supernodes(pattern: Pattern, first: Ints, dense: int) -> tuple[Supernodes, Placement]:
    """Lay out the factor, or raise `TooDense` before anything large is allocated."""
    units = len(first) - 1
    parent = np.full(units, -1)
    below = np.zeros(units, dtype=np.int64)
    bounds = np.empty(units + 1, dtype=np.int64)
    count = _partition(pattern, first, dense, parent, below, np.full(units, -1), bounds)
    if count < 0:
        raise TooDense(16 * int(below.sum()), available_memory(), int(below.max()))
    bounds = bounds[: count + 1]
    last = bounds[1:] - 1
    widths = np.diff(first[bounds])
    heights = widths + below[last]
    panels = _starts(widths * heights)
    starts = _starts(below[last])
    needed = 8 * (int(panels[-1]) + scratch_size(widths, below[last]) + 4 * int(starts[-1]))
    if needed > 2**24 and needed > available_memory():
        raise TooDense(needed, available_memory(), int(heights.max()))

    rows, column_at, places_at = np.empty((3, starts[-1]), dtype=np.int64)
    nodes = Supernodes(first[bounds], panels, starts, rows, column_at, places_at, np.empty(0, dtype=np.int32))
    node_of = np.repeat(np.arange(count), np.diff(bounds))
    placement = Placement(np.empty(len(pattern.partners), dtype=np.int64), heights[node_of])
    _list_rows(
        pattern, first, node_of, node_of[parent[last]], nodes, placement, np.zeros((2, count), np.int64)
    )
    node_of_column = np.repeat(np.arange(count), widths)
    room = _list_places(nodes, node_of_column)
    if needed + 4 * room > 2**24 and needed + 4 * room > available_memory():
        raise TooDense(needed + 4 * room, available_memory(), int(heights.max()))
    nodes = nodes._replace(places=np.empty(room, dtype=np.int32))
    _list_places(nodes, node_of_column)
    return nodes, placement
