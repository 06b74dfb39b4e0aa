"""One scenario, checked and ready to sample, with the groups that have their own true variance."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.bayes.measurement.admissibility import check_cluster, check_errors, spanning
from mlstats.bayes.measurement.cluster_means import make_cluster_means
from mlstats.bayes.measurement.columns import Columns, make_columns
from mlstats.bayes.measurement.misclassification import clustering_note, clusters, swapped_notes
from mlstats.bayes.measurement.observed import Observed, observe
from mlstats.bayes.measurement.priors import ErrorPrior, Priors, make_error_prior, make_priors
from mlstats.bayes.measurement.variables import Measurement, measure, require_linear
from mlstats.bayes.settings import Assumptions, Specification
from mlstats.data.frames import require_columns
from mlstats.errors import InputError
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


_SAME_MEAN = 0.98  # a column whose cluster means correlate so with the predictor is its source
_FUNCTIONAL = Note(
    "functional",
    "Functional true values have a flat prior, which does not remove attenuation: their coefficients stay "
    "near the uncorrected ones. Use structural true values to correct them.",
)
_SHARED_ERROR = Note(
    "shared_error",
    "A predictor and its cluster mean both have error, and their true values are modelled apart. The "
    "coefficients are corrected, but the variance between those clusters is off: too high if the two have "
    "the same sign.",
)


@dataclass(frozen=True)
class Model:
    """Everything that a chain needs, by row. The response is `centre + unit * internal`."""

    observed: Observed
    assumed: Assumptions
    probit: bool
    measurement: Measurement
    columns: Columns
    centre: float
    unit: float
    priors: Priors
    error_prior: ErrorPrior | None
    predictors: Floats  # (rows, any) of the true values; orthonormal, the constant first
    cells: Ints  # (rows,) the groups that have their own covariance of the true values
    clustered: tuple[str, ...]  # the misclassified predictors whose logits have cluster effects
    cluster_predictors: Floats  # (units, any) likewise for the cluster-level predictor
    notes: tuple[Note, ...]

    @property
    def design(self) -> Design:
        """The observed design."""
        return self.observed.design

    @property
    def structural(self) -> bool:
        """Whether true values are modelled given the other predictors and the clusters."""
        return self.assumed.true_values == "structural"

    @property
    def response_error(self) -> Floats:
        """The variance that each row adds to the residual's, on the internal scale."""
        return (
            self.measurement.response_variance / self.unit**2 * (self.assumed.response_error == "classical")
        )


def _cluster_predictors(
    design: Design, measurement: Measurement, exact: Floats, source: Floats | None
) -> Floats:
    """The cluster means of what is known exactly, but for the variable that was averaged."""
    if (cluster := measurement.cluster) is None:
        return np.ones((0, 1))
    codes = design.levels[cluster.level].grouping.codes
    means = np.column_stack([np.ones(len(cluster.values)), *(np.bincount(codes, x) for x in exact.T)])[:, 1:]
    means /= np.bincount(codes)[:, None]
    varies = ~np.isclose(means[codes], exact, rtol=1e-9, atol=0).all(axis=0)

    def follows(values: Floats, columns: Floats) -> Flags:
        values, columns = values - values.mean(), columns - columns.mean(axis=0)
        return np.abs(values @ columns) >= _SAME_MEAN * np.linalg.norm(values) * np.linalg.norm(
            columns, axis=0
        )

    averaged = follows(cluster.values, means) | (False if source is None else follows(source, exact))
    predictors = spanning(means[:, ~(varies & averaged)])
    if predictors.shape[1] + 2 > len(predictors):
        raise InputError(
            f"{len(predictors)} clusters are too few to model the true values of '{cluster.name}'."
        )
    return predictors


def _response_scale(observed: Observed, probit: bool) -> tuple[float, float]:
    response = observed.design.response[observed.seen]
    if probit:
        return 0.0, 1.0
    if "Intercept" in observed.design.fixed.names:
        return float(response.mean()), float(response.std(ddof=1))
    return 0.0, float(np.sqrt(np.mean(response**2)))


def build_model(specification: Specification, assumed: Assumptions, data: pd.DataFrame) -> Model:
    """Check one scenario against the data; raise `Inadmissible` if its errors cannot be true."""
    probit = specification.link == "probit"
    require_columns(data, [])
    means = make_cluster_means(specification, data, assumed)
    data = data.assign(**{name: mean.values for name, mean in means.items()})
    observed = observe(specification, data)
    design, used = observed.design, data[observed.design.used]
    if probit and str(design.formula.response) in {*assumed.reliability, *assumed.error_variance}:
        raise InputError(f"With the probit link, the response '{design.formula.response}' cannot have error.")
    measurement = measure(assumed, observed, used, means)
    require_linear(design.formula, measurement)
    columns = make_columns(design, measurement)
    notes = [*design.notes, *check_errors(measurement, observed, columns.exact, probit)]
    mean = means.get(measurement.cluster.name) if measurement.cluster else None
    source = used[mean.of].to_numpy(dtype=float, na_value=np.nan) if mean else None
    cluster_predictors = _cluster_predictors(design, measurement, columns.exact, source)
    check_cluster(measurement, cluster_predictors)
    notes += [_SHARED_ERROR] if mean and mean.of in measurement.names else []
    if assumed.true_values == "functional" and measurement.continuous:
        if assumed.error_prior is not None or measurement.cluster:
            raise InputError("Functional true values need known errors, in predictors of the rows.")
        notes.append(_FUNCTIONAL)
    structural, (centre, unit) = assumed.true_values == "structural", _response_scale(observed, probit)
    cells, known = variance_cells(assumed, measurement, columns)
    notes += variance_notes(design, measurement, columns, known, cells)
    notes += [note for flag in measurement.categories for note in swapped_notes(flag)]
    clustered = tuple(flag.name for flag in measurement.categories if clusters(flag, design, known))
    notes += [] if structural else map(clustering_note, clustered)
    return Model(
        observed=observed,
        assumed=assumed,
        probit=probit,
        measurement=measurement,
        columns=columns,
        centre=centre,
        unit=unit,
        priors=make_priors(specification.priors, design, centre, unit, probit),
        error_prior=make_error_prior(assumed.error_prior, measurement),
        predictors=known[:, : None if structural else 1],
        cells=cells,
        clustered=clustered if structural else (),
        cluster_predictors=cluster_predictors[:, : None if structural else 1],
        notes=tuple(notes),
    )
