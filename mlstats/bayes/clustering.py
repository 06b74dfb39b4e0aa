"""Whether a misclassified predictor's categories gather in some units."""

import numpy as np
from scipy.special import fdtrc

from mlstats.arrays import Floats, Ints
from mlstats.bayes.categories import Misclassified
from mlstats.model.design import Design
from mlstats.notes import Note

_SIGNIFICANCE = 0.01


def _chance(values: Floats, codes: Ints) -> float:
    """The p-value of a one-way analysis of variance."""
    counts = np.bincount(codes)
    means, df = np.bincount(codes, values) / counts, (len(counts) - 1, len(codes) - len(counts))
    if min(df) < 1:
        return 1.0
    between, within = counts @ means**2, ((values - means[codes]) ** 2).sum()
    return float(fdtrc(*df, between / df[0] / max(within / df[1], 1e-12)))


def clusters(flag: Misclassified, design: Design, known: Floats) -> bool:
    """Whether the recorded categories differ between any level's units, given orthonormal `known`."""
    shown = 1.0 * (flag.codes[:, None] == np.arange(len(flag.levels) == 2, len(flag.levels)))
    left = shown - known @ (known.T @ shown) / len(shown)
    chances = [_chance(column, level.grouping.codes) for level in design.levels for column in left.T]
    return any(chance * len(chances) < _SIGNIFICANCE for chance in chances)


def clustering_note(name: str) -> Note:
    """For a predictor that clusters, when its true categories are modelled as if it did not."""
    return Note(
        "categories_cluster",
        f"'{name}' is commoner in some clusters than others, which the model of its true categories "
        "ignores, so its coefficient is corrected too little. Use structural true values.",
    )
