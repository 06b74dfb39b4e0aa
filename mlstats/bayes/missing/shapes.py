"""Whether residuals are so far from normal that values imputed from them mislead."""

import math

import numpy as np

from mlstats.arrays import Floats
from mlstats.notes import Note

_LIMIT = 4.0  # standard errors
_TOLERATED = 0.1  # of the skewness, or a quarter of the excess kurtosis, times the share of rows imputed


def shape_of(residuals: Floats) -> tuple[Floats, Floats]:
    """The skewness and the excess kurtosis, along the last axis."""
    centred = residuals - residuals.mean(axis=-1, keepdims=True)
    squares = centred * centred
    total = squares.sum(axis=-1) + 1e-100
    count = residuals.shape[-1]
    skewness = np.vecdot(squares, centred) * count**0.5 / total**1.5
    kurtosis = np.vecdot(squares, squares) * count / total**2 - 3
    return skewness, kurtosis


def skew_notes(name: str, skewness: float, kurtosis: float, count: int, share: float) -> list[Note]:
    """A caution, given `count` residuals, of which a `share` are in rows with an imputed value."""
    skewed = abs(skewness) > max(_LIMIT * math.sqrt(6 / count), _TOLERATED / max(share, 1e-9))
    heavy = kurtosis > max(2 * _LIMIT * math.sqrt(24 / count), 4 * _TOLERATED / max(share, 1e-9))
    message = (
        f"The residuals of '{name}' are far from normal (skewness {skewness:.2f}, excess kurtosis "
        f"{kurtosis:.2f}), and {share:.0%} of the rows have a value imputed as if they were normal. That can "
        "bias the estimates. Use residuals='mixture', or transform it."
    )
    return [Note("imputed_not_normal", message)] if skewed or heavy else []
