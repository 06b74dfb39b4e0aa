"""Make correlated sampling errors independent, one block of rows at a time.

A block's covariance is written as L D L', or as Q D Q' with Q orthogonal. Either map leaves the likelihood as
it was. Q also leaves CR2 errors as they were, and a random effect of each row independent of the others, so
the usual model of dependent effects stays a nested one.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mlstats.arrays import Floats, Ints
from mlstats.errors import InputError
from mlstats.model.design import Level
from mlstats.model.structures.membership import Membership


class Block(NamedTuple):
    """Rows whose sampling errors are correlated."""

    rows: Ints
    covariance: Floats


def is_covariance(matrix: Floats) -> bool:
    """Whether a symmetric matrix with a positive diagonal is positive definite, beyond rounding."""
    sd = np.sqrt(matrix.diagonal())
    return bool(np.linalg.eigvalsh(matrix / np.outer(sd, sd))[0] >= 1e-10)


def _factorise(covariance: Floats, orthogonal: bool) -> tuple[Floats, Floats]:
    """The map, and the variances after it."""
    if orthogonal:
        values, vectors = np.linalg.eigh(covariance)
        return vectors.T, values
    root = np.linalg.cholesky(covariance)
    inverse = np.tril(np.linalg.inv(root / root.diagonal()), -1) + np.eye(len(root))
    return inverse, root.diagonal() ** 2


def decorrelating_map(
    blocks: Iterable[Block], variances: Floats, orthogonal: bool
) -> tuple[sparse.csr_array, Floats]:
    """The map of all the rows, and their variances after it. A row in no block stays as it is."""
    variances = variances.copy()
    alone = np.ones(len(variances), dtype=bool)
    entries = []
    for rows, covariance in blocks:
        matrix, variances[rows] = _factorise(covariance, orthogonal)
        i, j = np.nonzero(matrix)
        entries.append((matrix[i, j], rows[i], rows[j]))
        alone[rows] = False
    rest = np.flatnonzero(alone)
    values, i, j = map(np.concatenate, zip(*entries, (np.ones(len(rest)), rest, rest), strict=True))
    return sparse.csr_array((values, (i, j)), (len(variances),) * 2), variances


def _mixed_rows(matrix: sparse.csr_array) -> tuple[Ints, Ints]:
    """The pairs of different rows that a map mixes."""
    entries = matrix.tocoo()
    different = entries.row != entries.col
    return entries.row[different], entries.col[different]


def splits_blocks(level: Level, matrix: sparse.csr_array) -> bool:
    """Whether rows that are mixed lie in different units of a level."""
    i, j = _mixed_rows(matrix)
    return bool((level.grouping.codes[i] != level.grouping.codes[j]).any())


def turns_with_rows(level: Level, matrix: sparse.csr_array) -> bool:
    """Whether each mixed row is a unit to itself, so that the level's effects are rotated as errors are."""
    mixed = np.concatenate(_mixed_rows(matrix))
    codes = level.grouping.codes
    return bool(len(mixed) and (np.bincount(codes)[codes[mixed]] == 1).all())


def _membership(weights: sparse.csr_array, home: Ints) -> Membership:
    counts = np.diff(weights.indptr)
    used = np.arange(counts.max()) < counts[:, None]
    codes = np.repeat(home[:, None], used.shape[1], axis=1)
    codes[used] = weights.indices
    values = np.zeros(used.shape)
    values[used] = weights.data
    return Membership(codes, values)


def mapped_level(level: Level, matrix: sparse.csr_array) -> Level:
    """A level of the mapped rows. A map that mixes its units must be orthogonal."""
    if not splits_blocks(level, matrix):
        blocks = [replace(block, values=np.asfortranarray(matrix @ block.values)) for block in level.blocks]
        return replace(level, blocks=tuple(blocks))
    i, j = _mixed_rows(matrix)
    if (level.columns[i] != level.columns[j]).any():
        raise InputError(
            f"Rows with correlated sampling errors lie in different units of '{level.name}', and differ in "
            f"its random slopes. Give that level an intercept alone, as in (1 | {level.name}), and put the "
            "slopes at a level that holds those rows together."
        )
    if turns_with_rows(level, matrix):
        return level
    return replace(level, membership=_membership(matrix @ level.incidence, level.grouping.codes))
