"""The order in which units are eliminated, chosen to keep the Cholesky factor sparse.

The level with most units goes first: no two of its units share a row, so it costs little. The units that are
left, the corner, go by least degree, on a graph held as bits. Groups that share no unit thus factor apart.
Once every unit left is linked to a good share of the others, they are one dense block.
"""

from collections.abc import Sequence

import numpy as np

from mlstats.arrays import Ints
from mlstats.compiled.compiler.code import Code, primitive
from mlstats.compiled.compiler.kinds import INT, Value
from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.sorting import positions_by_key

_SMALL_CORNER = 40  # units; not worth ordering
_LARGEST_CORNER = 80_000  # its graph takes 800 MB at most
_DENSE_SHARE = 0.25  # here BLAS on a full column costs as much as loops on the sparse one


@primitive
def _count_bits(code: Code, word: Value) -> Value:
    return Value(INT, (code.call_outside("i64", "llvm.ctpop.i64", [word.typed]),))


@subroutine
def _link(graph: Ints, clique: int, leaving: int, degree: Ints, words: Ints) -> None:
    """Link all the units in row `clique` of the graph to each other, and unlink them from `leaving`."""
    used = 0
    for word in range(graph.shape[1]):
        if graph[clique, word]:
            words[used] = word
            used += 1
    for at in range(used):
        members = graph[clique, words[at]]
        while members:
            unit = 64 * words[at] + _count_bits((members & -members) - 1)
            members &= members - 1
            added = 0
            for other in range(used):
                word = words[other]
                added += _count_bits(graph[clique, word] & ~graph[unit, word])
                graph[unit, word] |= graph[clique, word]
            if leaving >= 0:
                graph[unit, leaving >> 6] &= ~(1 << (leaving & 63))
                added -= 1
            degree[unit] += added


@kernel
def _least_degree(
    units: Ints, leading: int, starts: Ints, rows: Ints, graph: Ints, free: Ints, rank: Ints
) -> int:
    """Rank the corner's units, and return how many come before the dense block, whose ranks stay -1.

    The units of each group of `rows` are linked. `graph` has a spare last row; it and `free` are zero.
    """
    count = len(rank)
    degree = free[0]
    words = free[1]
    parent = free[2]
    order = free[3]
    size = free[4]
    for group in range(len(starts) - 1):
        for at in range(starts[group], starts[group + 1]):
            for slot in range(units.shape[1]):
                unit = units[rows[at], slot] - leading
                if unit >= 0:
                    graph[count, unit >> 6] |= 1 << (unit & 63)
        _link(graph, count, -1, degree, words)
        for word in range(graph.shape[1]):
            graph[count, word] = 0

    done = 0
    while done < count:
        least = count
        for unit in range(count):
            if rank[unit] < 0:
                least = min(least, degree[unit])
        if least > _DENSE_SHARE * (count - done):
            break
        for unit in range(count):
            if rank[unit] < 0 and degree[unit] <= least + least // 16:
                graph[unit, unit >> 6] &= ~(1 << (unit & 63))
                _link(graph, unit, unit, degree, words)
                rank[unit] = done
                order[done] = unit
                done += 1

    # A unit's parent is the first to go of those that it was linked to. Put each subtree just before its
    # root, so that columns with the same rows are adjacent.
    for step in range(done):
        parent[step] = done
        for word in range(graph.shape[1]):
            members = graph[order[step], word]
            while members:
                other = rank[64 * word + _count_bits((members & -members) - 1)]
                members &= members - 1
                if other >= 0:
                    parent[step] = min(parent[step], other)
        size[step] += 1
        size[parent[step]] += size[step]
    ends = degree
    ends[done] = done
    for step in range(done - 1, -1, -1):
        ends[step] = rank[order[step]] = ends[parent[step]] - 1
        ends[parent[step]] -= size[step]
    return done


def _components(units: Ints, leading: int, series: Ints) -> Ints:
    """Number the groups of rows that the leading units, or a series, join."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    rows, slots = np.nonzero((units >= 0) & (units < leading))
    size = leading + int(series.max()) + 1
    links = sparse.coo_array((np.ones(len(rows)), (units[rows, slots], leading + series[rows])), (size, size))
    return np.asarray(connected_components(links, directed=False)[1][leading + series], dtype=np.int64)


def elimination_ranks(units: Ints, counts: Sequence[int], series: Ints, separate: bool) -> tuple[Ints, int]:
    """Each unit's place in the order, and the place at which the dense block starts.

    `units` are (rows, slots), numbered level after level with -1 for none; `counts` are those of the levels.
    `series` numbers the groups of correlated rows. `separate` says that no group has two of the first level.
    """
    total = sum(counts)
    levels = int(separate)
    while total - sum(counts[:levels]) > _LARGEST_CORNER:
        levels += 1
    leading = sum(counts[:levels])
    corner = total - leading
    if corner <= _SMALL_CORNER:
        return np.arange(total), leading
    groups = units[:, 0] if separate else series
    if levels > separate:
        groups = _components(units, leading, series)
    starts, rows = positions_by_key(groups, int(groups.max()) + 1)
    graph = np.zeros((corner + 1, -(-corner // 64)), dtype=np.int64)
    rank = np.full(corner, -1)
    done = _least_degree(units, leading, starts, rows, graph, np.zeros((5, corner + 1), dtype=np.int64), rank)
    rank[rank < 0] = np.arange(done, corner)
    return np.concatenate([np.arange(leading), leading + rank]), leading + done
