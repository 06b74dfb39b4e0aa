"""Centre the random effects' columns, so that their prior does not depend on a predictor's origin."""

import numpy as np
from scipy.linalg import block_diag

from mlstats.arrays import Floats
from mlstats.formula.matrix import Matrix
from mlstats.model.conditioning import orthonormal_basis
from mlstats.model.design import Design


def _constant(block: Matrix) -> list[int]:
    """The columns that add up to 1: the intercept, or a factor's indicators in its place."""
    variables = [name.partition("[")[0] if ":" not in name else name for name in block.names]
    for variable in dict.fromkeys(variables):
        own = [at for at, each in enumerate(variables) if each == variable]
        if (block.values[:, own].sum(axis=1) == 1).all():
            return own
    return []


def centring(block: Matrix) -> Floats:
    """The matrix that takes from each column its mean, and from a product its fit on its factors.

    Its diagonal is 1, and it takes effects of the centred columns to those of the user's.
    """
    matrix, constant = np.eye(len(block.names)), _constant(block)
    parts = [set(name.split(":")) for name in block.names]
    for at in (at for at in range(len(parts)) if at not in constant):
        if lower := [
            *constant,
            *(i for i, each in enumerate(parts) if each < parts[at] and i not in constant),
        ]:
            basis = orthonormal_basis(block.values[:, lower])
            kept = [lower[i] for i in basis.kept]
            fit = basis.apply(block.values[:, kept]).T @ block.values[:, at] / len(block.values)
            matrix[kept, at] = -basis.to_user @ fit
    return matrix


def effect_map(design: Design) -> Floats:
    """From effects of centred columns of mean square 1 to the user's, lowest level first."""
    maps = [np.zeros((0, 0))]
    for block in (block for level in design.levels for block in level.blocks):
        matrix = centring(block)
        maps.append(matrix / np.sqrt(np.mean((block.values @ matrix) ** 2, axis=0)))
    return block_diag(*maps)
