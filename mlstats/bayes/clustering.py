"""Quick looks at how values differ between clusters, by which a model is chosen or checked."""

import numpy as np
from scipy.special import fdtrc

from mlstats.arrays import Floats, Ints


def cluster_means(values: Floats, codes: Ints) -> Floats:
    """Each row's cluster mean of one column, or of each of several."""
    if values.ndim > 1:
        return np.array([cluster_means(each, codes) for each in values.T]).reshape(values.shape[::-1]).T
    return np.bincount(codes, values)[codes] / np.bincount(codes)[codes]


def cluster_p_value(values: Floats, codes: Ints, parents: Ints | None = None) -> float:
    """The p-value of an analysis of variance between clusters, within any `parents`."""
    parents = np.zeros_like(codes) if parents is None else parents
    units = np.count_nonzero(np.bincount(codes))
    between_df = units - np.count_nonzero(np.bincount(parents))
    within_df = len(codes) - units
    if min(between_df, within_df) < 1:
        return 1.0
    means = cluster_means(values, codes)
    between = ((means - cluster_means(values, parents)) ** 2).sum() / between_df
    within = ((values - means) ** 2).sum() / within_df
    return float(fdtrc(between_df, within_df, between / max(within, 1e-12)))
