"""Reflate shrunken residuals to the fitted covariances (Carpenter et al. 2003, section 3.2)."""

import numpy as np
from scipy.linalg import block_diag

from mlstats.arrays import Floats
from mlstats.errors import InputError
from mlstats.model.layout import LEVEL, SIZE
from mlstats.model.optimum import Optimum
from mlstats.model.residuals import effect_map
from mlstats.model.solver import block_slice, has_variance, unpack_block


def _positive_qr(matrix: Floats) -> Floats:
    """The orthonormal factor that Gram-Schmidt would give."""
    basis, triangle = np.linalg.qr(matrix)
    return np.asarray(basis * np.where(np.diag(triangle) < 0, -1.0, 1.0))


def covariance_root(optimum: Optimum, level: int) -> Floats:
    """A (q, rank) root of a level's internal covariance, lower triangular on the user's scale.

    At full rank it is the paper's Cholesky factor of R; otherwise it spans what has variance.
    """
    layout, roots = optimum.problem.layout, []
    for block in np.flatnonzero(layout.blocks[:, LEVEL] == level).tolist():
        packed = optimum.found.theta[0, block_slice(layout, block)]
        values, vectors = np.linalg.eigh(unpack_block(packed, layout.blocks[block, SIZE]))
        kept = has_variance(values)
        roots.append(vectors[:, kept] * np.sqrt(values[kept] * optimum.found.scale[0]))
    root = block_diag(*roots)
    return np.asarray(root @ _positive_qr((effect_map(optimum, level) @ root).T))


def reflate(residuals: Floats, root: Floats, name: str) -> Floats:
    """Centre (units, q) residuals, and transform them to have covariance root @ root.T.

    Orthonormalising their coordinates in `root` applies the paper's A of equations 2 to 6.
    """
    units, rank = len(residuals), root.shape[1]
    if units <= rank:
        raise InputError(
            f"{name} has {units} units, too few to resample effects in {rank} dimensions. Use "
            "method='parametric'."
        )
    coordinates = residuals @ np.linalg.pinv(root).T
    basis = _positive_qr(np.column_stack([np.ones(units), coordinates]))
    return np.asarray(np.sqrt(units) * basis[:, 1:] @ root.T)
