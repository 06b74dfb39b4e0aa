"""Independent clusters of rows, each reduced to a few rows that have the same cross-products.

Rows of one cluster and one level-1 variance can be rotated among themselves without changing the model. A
rotation leaves no more non-zero rows than there are columns, so a school of any size becomes a matrix about
as large as its random and fixed effects.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from mlstats.arrays import Floats, Ints
from mlstats.errors import InputError
from mlstats.model.design import Design
from mlstats.model.estimate import Estimate

_SPARSE = 3  # times as many columns as a row has entries
_BATCH_DOUBLES = 2_000_000
_MOST_DOUBLES = 100_000_000  # in the square matrices of one cluster


class Batch(NamedTuple):
    """Clusters of one shape. A reduced row may be all zeros."""

    random: list[Floats]  # per level: (clusters, rows, units, columns)
    plain: Floats  # (clusters, rows, columns)
    sources: Ints  # (clusters, rows) a row of the data that has the same level-1 variance


class TooLarge(InputError):
    """A cluster cannot be reduced enough; the argument describes it."""


def independent_clusters(design: Design) -> Ints:
    """Number the smallest groups of rows that share no random effect, and have no correlated errors."""
    level_one = design.level_one
    rows = len(design.response)
    if design.levels and design.nested and level_one.series is None:
        return design.levels[-1].grouping.codes
    ties = [level.incidence for level in design.levels]
    own = level_one.responses.source if level_one.responses else np.arange(rows)
    own = level_one.series.grouping.codes if level_one.series else own
    ties.append(sparse.csr_array((np.ones(rows), (np.arange(rows), own))))
    joined = sparse.hstack(ties)
    graph = sparse.block_array([[None, joined], [joined.T, None]])
    return np.unique(connected_components(graph, directed=False)[1][:rows], return_inverse=True)[1]


def whitening_basis(estimate: Estimate) -> Floats:
    """The map to the user's coefficients from ones whose model-based covariance is the identity."""
    return np.asarray(estimate.covariance.basis @ np.linalg.cholesky(estimate.covariance.fixed[0]))


def _places(owner: Ints, owners: int) -> tuple[Ints, Ints]:
    """Each member's position among those of its owner, and each owner's number of members."""
    counts = np.bincount(owner, minlength=owners)
    places = np.empty(len(owner), dtype=np.int64)
    places[np.argsort(owner, kind="stable")] = np.arange(len(owner))
    return places - (np.cumsum(counts) - counts)[owner], counts


def _roots(products: Floats) -> Floats:
    """For each (cells, width, width) cross-product matrix, rows that have it."""
    scales = np.sqrt(np.diagonal(products, axis1=1, axis2=2))
    divisors = np.where(scales > 0, scales, 1.0)
    products /= divisors[:, :, None] * divisors[:, None, :]
    pivots = np.empty(scales.shape, dtype=np.int64)
    for cell, matrix in enumerate(products):
        matrix[:], pivots[cell], rank, _ = lapack.dpstrf(matrix)
        matrix[rank:] = 0.0
    return np.take_along_axis(np.triu(products), pivots.argsort()[:, None, :], axis=2) * scales[:, None, :]


def _dense(values: Floats, columns: Ints, width: int) -> Floats:
    """Put each row's entries in their columns. A row may have one unit in two places."""
    places = columns + width * np.arange(len(values))[:, None]
    sums = np.bincount(places.ravel(), values.ravel(), len(values) * width)
    return np.asarray(sums, dtype=float).reshape(-1, width)


def _products(values: Floats, columns: Ints, cell: Ints, width: int) -> Floats:
    """The (cells, width, width) cross-products of rows that are in the order of their cells."""
    rows, entries = values.shape
    if width <= _SPARSE * entries:
        matrix = _dense(values, columns, width)
        parts = (matrix[start:stop] for start, stop in pairwise([0, *np.cumsum(np.bincount(cell)).tolist()]))
        return np.array([part.T.dot(part) for part in parts])
    products = np.zeros(((cell[-1] + 1) * width, width))
    layout = (values.ravel(), (columns + width * cell[:, None]).ravel(), np.arange(rows + 1) * entries)
    spread = sparse.csr_array(layout, shape=(rows, len(products)))
    found = (spread.T @ spread).tocoo()
    products[found.row, found.col % width] = found.data
    return products.reshape(-1, width, width)


class _Entries(NamedTuple):
    """Each row's non-zero entries in the matrix of its cluster."""

    values: Floats  # (rows, entries)
    columns: Ints
    units: Ints  # (clusters, levels)


def _entries(design: Design, cluster: Ints, random: Sequence[Floats], plain: Floats) -> _Entries:
    clusters = int(cluster.max()) + 1
    values = [plain]
    columns = [np.broadcast_to(np.arange(plain.shape[1]), plain.shape)]
    units = np.zeros((clusters, len(random)), dtype=np.int64)
    start = np.full(clusters, plain.shape[1])
    for position, (level, own) in enumerate(zip(design.levels, random, strict=True)):
        codes, weights = level.members
        codes = np.where(weights != 0, codes, level.grouping.codes[:, None])  # an unused place stays at home
        owner = np.zeros(level.grouping.units, dtype=np.int64)
        owner[codes] = cluster[:, None]
        places, units[:, position] = _places(owner, clusters)
        for unit, weight in zip(codes.T, weights.T, strict=True):
            values.append(own * weight[:, None])
            columns.append((start[cluster] + places[unit] * own.shape[1])[:, None] + np.arange(own.shape[1]))
        start += units[:, position] * own.shape[1]
    return _Entries(np.hstack(values), np.hstack(columns), units)


def _cells(cluster: Ints, kind: Ints) -> tuple[Ints, Ints]:
    """Each row's place among the kinds of row in its cluster, and each cluster's number of kinds."""
    clusters = int(cluster.max()) + 1
    kinds = int(kind.max()) + 1
    if kinds == 1:
        return kind, np.ones(clusters, dtype=np.int64)
    keys, cell = np.unique(cluster * kinds + kind, return_inverse=True)
    places, counts = _places(keys // kinds, clusters)
    return places[cell], counts


def reduced_clusters(
    design: Design, cluster: Ints, kind: Ints, random: Sequence[Floats], plain: Floats, squares: int
) -> Iterator[Batch]:
    """Reduce the clusters, a batch at a time.

    Args:
        design: Its levels' units must lie within the clusters.
        cluster: Each row's cluster, numbered from 0.
        kind: Numbers the rows' level-1 variances. Only rows of one kind are merged.
        random: For each level, (rows, columns) that each of its units has a copy of.
        plain: (rows, columns) that the whole cluster shares.
        squares: How many square matrices the caller holds for a cluster.
    """
    entries = _entries(design, cluster, random, plain)
    sizes = np.array([own.shape[1] for own in random], dtype=np.int64)
    widths = plain.shape[1] + entries.units @ sizes
    cell, cells = _cells(cluster, kind)
    counts = np.bincount(cluster)
    merged = counts > cells * widths
    heights = np.minimum(counts, cells * widths)
    doubles = squares * heights * np.maximum(heights, widths)
    if doubles.max() > _MOST_DOUBLES:
        worst = doubles.argmax()
        raise TooLarge(
            f"{counts[worst]:,} rows are linked by {widths[worst] - plain.shape[1]:,} random effects"
            + (f" and have {cells[worst]:,} kinds of level-1 error" if cells[worst] > 1 else "")
        )

    shapes = np.column_stack([merged, heights, entries.units])
    order = np.lexsort(shapes.T)
    rank = order.argsort()[cluster]
    sorted_rows = np.argsort(rank * cells.max() + cell, kind="stable")
    row_starts = np.concatenate([[0], np.cumsum(counts[order])])
    edges = [0, *(np.flatnonzero(np.diff(shapes[order], axis=0).any(axis=1)) + 1), len(order)]
    for start, stop in pairwise(edges):
        one = order[start]
        step = max(1, _BATCH_DOUBLES // doubles[one])
        for first in range(start, stop, step):
            count = min(step, stop - first)
            rows = sorted_rows[row_starts[first] : row_starts[first + count]]
            values = entries.values.take(rows, axis=0)
            columns = entries.columns.take(rows, axis=0)
            if merged[one]:
                own_cell = (rank[rows] - first) * cells[one] + cell[rows]
                matrix = _roots(_products(values, columns, own_cell, widths[one]))
                sources = np.empty(count * cells[one], dtype=np.int64)
                sources[own_cell] = rows
                rows = np.repeat(sources, widths[one])
            else:
                matrix = _dense(values, columns, widths[one])
            matrix = matrix.reshape(count, heights[one], widths[one])
            yield _batch(matrix, rows.reshape(count, -1), entries.units[one], sizes)


def _batch(matrix: Floats, sources: Ints, units: Ints, sizes: Ints) -> Batch:
    ends = np.cumsum([matrix.shape[2] - units @ sizes, *(units * sizes)])
    plain, *parts = np.split(matrix, ends[:-1], axis=2)
    shapes = zip(parts, units, sizes, strict=True)
    return Batch([part.reshape(*sources.shape, count, size) for part, count, size in shapes], plain, sources)


def cluster_covariances(loadings: Sequence[Floats], errors: Floats) -> Floats:
    """V of each cluster, from each level's Z times the root of its covariance, and R."""
    covariances = errors.copy()
    for own in loadings:
        flat = own.reshape(*errors.shape[:2], -1)
        covariances += flat @ flat.mT
    return covariances
