"""The groups that have their own variance of the true values, and tests for those that should have."""

from collections.abc import Mapping

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.bayes.clustering import cluster_means, cluster_p_value
from mlstats.bayes.measurement.admissibility import spanning
from mlstats.bayes.measurement.columns import Columns
from mlstats.bayes.measurement.variables import Measurement
from mlstats.bayes.settings import Assumptions
from mlstats.model.design import Design
from mlstats.notes import Note

_LIMIT = 3.5  # standard errors
_LEAST_GROUP = 30  # rows, for the test's normal approximation
_MOST_CELLS = 20
_UNEVEN = 0.001  # a p-value
_TOLERATED = 0.05  # the SD of the clusters' reliabilities, over their mean


def variance_cells(assumed: Assumptions, measurement: Measurement, columns: Columns) -> tuple[Ints, Floats]:
    """Each row's cell, and the true values' orthonormal predictors, which give each cell its own mean.

    Cells cross the factors that interact with a true value and the groups of `error_by`. Whichever
    would make too many is left out, and so to `variance_notes`.
    """
    cells = np.zeros(len(columns.exact), dtype=np.int64)
    if measurement.names and assumed.true_values == "structural":
        exact = assumed.error_by not in [each.name for each in measurement.categories]
        for codes in (columns.factors, *[measurement.groups.codes] * exact):
            if codes.any():
                crossed = np.unique(np.column_stack([cells, codes]), axis=0, return_inverse=True)[1].ravel()
                cells = crossed if crossed.max() < _MOST_CELLS else cells
    return cells, spanning(columns.exact, cells[:, None] == 1 + np.arange(cells.max()))


def _excess(values: Floats, error: Floats, codes: Ints) -> Floats:
    """Each row's squared distance from its unit's mean, less the errors' part in that."""
    counts = np.bincount(codes)[codes]
    mean, mean_error = (np.bincount(codes, each)[codes] / counts for each in (values, error))
    squares = (values - mean) ** 2 - (1 - 2 / counts) * error - mean_error / counts
    return np.where(counts > 1, squares * counts / np.maximum(counts - 1, 1), np.nan)


def _true_squares(measurement: Measurement, at: int, known: Floats, codes: Ints) -> Floats:
    """`_excess` of one variable, given the other predictors; NaN where a row says nothing of it."""
    flags = [each.codes[:, None] == np.arange(1, len(each.levels)) for each in measurement.categories]
    seen = ~measurement.lacking[:, at]
    excess = np.full(len(codes), np.nan)
    means = spanning(known[seen, 1:], *(each[seen] for each in flags))
    values = measurement.values[seen, at]
    left = values - means @ (means.T @ values) / len(values)
    excess[seen] = _excess(left, measurement.covariance[seen, at, at], codes[seen])
    return excess


def _score(excess: Floats, against: Floats, known: Floats) -> float:
    """The z of a regression of one on the other, by the larger of the plain and robust errors."""
    excess, left = (each - known @ (known.T @ each) / len(each) for each in (excess, against))
    if left @ left < 1e-9 * (against @ against) or not left.any():
        return 0.0
    return float(abs(excess @ left) / max(excess**2 @ left**2, np.mean(excess**2) * (left @ left)) ** 0.5)


def _suspects(measurement: Measurement, columns: Columns, at: int) -> Mapping[str, Floats]:
    groups = measurement.groups
    return {f"the term '{term}'": slope for (a, term), slope in columns.moderators.items() if a == at} | {
        f"the group '{level}' of error_by": 1.0 * (groups.codes == code)
        for code, level in enumerate(groups.levels)
        if _LEAST_GROUP <= (groups.codes == code).sum() < len(groups.codes)
    }


def variance_notes(
    design: Design, measurement: Measurement, columns: Columns, known: Floats, cells: Ints
) -> list[Note]:
    """Test for true variances that differ with an interaction or `error_by`, inside the `cells`."""
    codes = design.levels[0].grouping.codes if design.levels else np.zeros_like(cells)
    notes = []
    for at, name in enumerate(measurement.names):
        if not (suspects := _suspects(measurement, columns, at)):
            continue
        excess = _true_squares(measurement, at, known, codes)
        if (used := np.isfinite(excess)).sum() < _LEAST_GROUP:
            continue
        allowed = spanning(cells[used, None] == np.arange(1, cells.max() + 1))
        score, where = max((_score(excess[used], x[used], allowed), key) for key, x in suspects.items())
        message = (
            f"The true variance of '{name}' seems to differ with {where} (z = {score:.1f}), which the model "
            "does not allow for. That can make or hide an interaction, and changes the reliabilities used. "
            "Fit the groups separately, or use structural true values and an error-free factor of "
            "a few groups."
        )
        notes += [Note("unequal_true_variances", message)] * (score > _LIMIT)
    return notes


def _uneven_reliability(excess: Floats, error: float, codes: Ints, cells: Ints) -> float:
    """The SD of the units' reliabilities over their mean, inside the cells; 0 if it may be chance."""
    left = excess - cluster_means(excess, cells)
    if excess.mean() <= 0 or cluster_p_value(left, codes) > _UNEVEN:
        return 0.0
    means = cluster_means(left, codes)
    units = len(np.unique(codes))
    between = np.mean(means**2) - np.sum((left - means) ** 2) / (len(left) - units) * units / len(left)
    return float(max(between, 0.0) ** 0.5 * error / (excess.mean() + error) / excess.mean())


def spread_notes(
    design: Design, measurement: Measurement, columns: Columns, known: Floats, cells: Ints
) -> list[Note]:
    """Test whether the units that have a random slope on a true value differ in its spread."""
    notes = []
    first = 0
    for level in design.levels:
        own = (first <= columns.pieces[:, 0]) & (columns.pieces[:, 0] < first + len(level.effects))
        first += len(level.effects)
        for at in (at for at in range(len(measurement.names)) if at in columns.pieces[own, 1]):
            excess = _true_squares(measurement, at, known, design.levels[0].grouping.codes)
            if (used := np.isfinite(excess)).sum() < _LEAST_GROUP:
                continue
            error = measurement.covariance[:, at, at].mean()
            share = _uneven_reliability(excess[used], error, level.grouping.codes[used], cells[used])
            message = (
                f"The spread of '{measurement.names[at]}' differs from one {level.name} to another, so its "
                "reliability does too, which the model does not allow for. That alone makes slopes seem to "
                f"vary, with an SD of about {share:.0%} of their mean. Give error_by a column that groups "
                "the units by their spread, such as set or mixed ability."
            )
            notes += [Note("unequal_spreads", message)] * (share > _TOLERATED)
    return notes
