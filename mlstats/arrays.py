"""Array type names, and a product whose rounding does not depend on the batch size."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]


def map_rows(rows: Floats, matrix: Floats) -> Floats:
    """Return `rows @ matrix.T`, each row rounded the same way however many there are.

    BLAS picks its summation order by shape, which would make replicates depend on chunk size.
    """
    if 0 < rows.size * len(matrix) < 4096:  # the same sums, in one call
        return np.add.accumulate(rows[:, None] * matrix, axis=2)[..., -1] + 0.0
    out = np.zeros((len(rows), len(matrix)))
    for column in range(matrix.shape[1]):
        out += rows[:, column, None] * matrix[:, column]
    return out
