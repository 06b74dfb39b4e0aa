"""The groups of rows that have their own variance of the true values, and a check that no others need one."""

from collections.abc import Mapping

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.bayes.admissible import spanning
from mlstats.bayes.columns import Columns
from mlstats.bayes.measurement import Measurement
from mlstats.bayes.settings import Assumptions
from mlstats.model.design import Design
from mlstats.notes import Note

_LIMIT = 3.5  # standard errors
_LEAST_GROUP = 30  # rows, for the test's normal approximation
_MOST_CELLS = 20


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
    codes, notes = design.levels[0].grouping.codes if design.levels else np.zeros_like(cells), []
    for at, name in enumerate(measurement.names):
        if not (suspects := _suspects(measurement, columns, at)):
            continue
        flags = [each.codes[:, None] == np.arange(1, len(each.levels)) for each in measurement.categories]
        means, values = spanning(known[:, 1:], *flags), measurement.values[:, at]
        left = values - means @ (means.T @ values) / len(values)
        excess = _excess(left, measurement.covariance[:, at, at], codes)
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
