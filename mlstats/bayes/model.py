"""One scenario, checked and ready to sample."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.bayes.admissible import check_cluster, check_errors, spanning
from mlstats.bayes.categories import swapped_notes
from mlstats.bayes.cluster_means import make_cluster_means
from mlstats.bayes.clustering import clustering_note, clusters
from mlstats.bayes.columns import Columns, make_columns
from mlstats.bayes.linearity import require_linear
from mlstats.bayes.measurement import Measurement, measure
from mlstats.bayes.observed import Observed, observe
from mlstats.bayes.priors import ErrorPrior, Priors, make_error_prior, make_priors
from mlstats.bayes.settings import Assumptions, Specification
from mlstats.bayes.true_variances import variance_cells, variance_notes
from mlstats.errors import InputError
from mlstats.formula.values import require_columns
from mlstats.model.design import Design
from mlstats.notes import Note

_SAME_MEAN = 0.98  # a column whose cluster means correlate so with the predictor is its source
_FUNCTIONAL = Note(
    "functional",
    "Functional true values have a flat prior, which does not remove attenuation: their coefficients "
    "stay near "
    "the uncorrected ones. Use structural true values to correct them.",
)
_SHARED_ERROR = Note(
    "shared_error",
    "A predictor and its cluster mean both have error, and their true values are modelled apart. The "
    "coefficients "
    "are corrected, but the variance between those clusters is off: too high if the two have the same sign.",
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
