"""The covariance of the level-1 errors within clusters."""

import numpy as np

from mlstats.arrays import Flags, Floats, Ints
from mlstats.model.design import Design
from mlstats.model.estimate import Estimate


def row_kinds(design: Design, variances: Floats | Ints) -> Ints:
    """Number the rows so that those of one number are interchangeable. Correlated rows never are."""
    if design.level_one.correlated:
        return np.arange(len(variances))
    if not np.ptp(variances):
        return np.zeros(len(variances), dtype=np.int64)
    return np.unique(variances, return_inverse=True)[1]


def same_within(codes: Ints) -> Flags:
    """For (clusters, rows) codes, which pairs of a cluster's rows have the same."""
    return np.asarray(codes[:, :, None] == codes[:, None, :])


def error_covariances(estimate: Estimate, variances: Floats, rows: Ints) -> Floats:
    """R for each of (clusters, rows) `rows` of the data, given every row's variance."""
    level_one = estimate.design.level_one
    own = variances[rows]
    if not level_one.correlated:
        return np.asarray(own[:, :, None] * np.eye(rows.shape[1]))
    correlations, phi = estimate.parameters.error_correlations(estimate.values)
    covariances = np.sqrt(own[:, :, None] * own[:, None, :])
    if series := level_one.series:
        lags = np.abs(series.times[rows][:, :, None] - series.times[rows][:, None, :])
        covariances *= same_within(series.grouping.codes[rows]) * phi**lags
    if responses := level_one.responses:
        which = responses.which[rows]
        covariances *= correlations[which[:, :, None], which[:, None, :]]
        if not series:
            covariances *= same_within(responses.source[rows])
    return np.asarray(covariances)
