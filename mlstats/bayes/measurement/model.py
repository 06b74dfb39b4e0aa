"""One scenario, checked and ready to sample."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.bayes.measurement.admissibility import check_cluster, check_errors, spanning
from mlstats.bayes.measurement.cautions import (
    few_unit_notes,
    own_mean_notes,
    partial_mean_notes,
    reliability_notes,
)
from mlstats.bayes.measurement.cluster_means import ClusterMean, follows, make_cluster_means
from mlstats.bayes.measurement.columns import Columns, make_columns
from mlstats.bayes.measurement.error_model import (
    ErrorModel,
    Replicates,
    make_error_model,
    read_replicates,
    with_replicates,
)
from mlstats.bayes.measurement.incomplete import (
    PredictorImputation,
    cluster_context,
    fill_predictors,
    link_columns,
    predictor_model,
)
from mlstats.bayes.measurement.misclassification import clustering_note, clusters, swapped_notes
from mlstats.bayes.measurement.observed import Observed, observe
from mlstats.bayes.measurement.priors import ErrorPrior, Priors, make_error_prior, make_priors
from mlstats.bayes.measurement.true_variances import spread_notes, variance_cells, variance_notes
from mlstats.bayes.measurement.variables import Measurement, measure, require_linear
from mlstats.bayes.settings import Assumptions, Specification
from mlstats.data.frames import require_columns
from mlstats.errors import InputError
from mlstats.model.design import Design, Level
from mlstats.model.fitting import with_advice
from mlstats.notes import Note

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
    error_model: ErrorModel
    imputation: PredictorImputation | None
    incomplete: Flags  # (rows,) which have an imputed predictor of their own
    predictors: Floats  # (rows, any) of the true values; orthonormal, the constant first
    cells: Ints  # (rows,) the groups that have their own covariance of the true values
    clustered: tuple[str, ...]  # the misclassified predictors whose logits have cluster effects
    cluster_predictors: Floats  # (units, any) likewise for the cluster-level predictor
    notes: tuple[Note, ...]

    @property
    def design(self) -> Design:
        """The observed design, with only its nested levels."""
        return self.observed.design

    @property
    def levels(self) -> list[Level]:
        """The nested levels, lowest first, then the crossed ones."""
        return [*self.design.levels, *self.observed.crossed]

    @property
    def mixture(self) -> bool:
        """Whether the level-1 residuals are a mixture of normals."""
        return self.assumed.residuals == "mixture"

    @property
    def holds_scale(self) -> bool:
        """Whether the level-1 variance is 1, or is left to the mixture's own step."""
        return self.probit or self.mixture

    @property
    def steady_predictors(self) -> Flags:
        """Which predictors of the true values no missing value moves."""
        if self.imputation is None:
            return np.ones(self.predictors.shape[1], dtype=bool)
        return self.imputation.predictors < 0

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


def _require_compatible(assumed: Assumptions, design: Design, probit: bool) -> None:
    if probit and str(design.formula.response) in {*assumed.reliability, *assumed.error_variance}:
        raise InputError(f"With the probit link, the response '{design.formula.response}' cannot have error.")
    if probit and assumed.residuals != "normal":
        raise InputError("A binary response does not show the shape of its residuals. Remove residuals.")


def _true_value_notes(assumed: Assumptions, measurement: Measurement, mean: ClusterMean | None) -> list[Note]:
    notes = [_SHARED_ERROR] if mean and mean.of in measurement.names else []
    if assumed.true_values == "functional" and measurement.continuous:
        if assumed.error_prior is not None or measurement.cluster or measurement.lacking.any():
            raise InputError("Functional true values need known errors, in complete predictors of the rows.")
        notes.append(_FUNCTIONAL)
    return notes


def _clustered_flags(
    observed: Observed, measurement: Measurement, known: Floats, structural: bool
) -> tuple[tuple[str, ...], list[Note]]:
    """The misclassified predictors that get cluster effects, and notes on those that need them in vain."""
    flags = measurement.categories
    clustered = tuple(flag.name for flag in flags if clusters(flag, observed.design.levels, known))
    notes = [note for flag in flags for note in swapped_notes(flag)]
    notes += [
        clustering_note(flag.name, crossed=True) for flag in flags if clusters(flag, observed.crossed, known)
    ]
    if structural:
        return clustered, notes
    return (), notes + [clustering_note(name, crossed=False) for name in clustered]


def build_model(specification: Specification, stated: Assumptions, data: pd.DataFrame) -> Model:
    """Check one scenario against the data; raise `Inadmissible` if its errors cannot be true."""
    probit = specification.link == "probit"
    structural = stated.true_values == "structural"
    require_columns(data, [])
    replicates, replicate_notes = read_replicates(specification, data)
    assumed, data = with_replicates(replicates, stated, data)
    means = make_cluster_means(specification, data, assumed)
    given = data.assign(**{name: mean.values for name, mean in means.items()})
    incomplete, data, means = fill_predictors(specification, assumed, given, means)
    with_error = [*assumed.reliability, *assumed.error_variance, *assumed.misclassification, *means]
    observed = observe(specification, data, with_error, list(incomplete.gaps))
    design = observed.design
    used = data[observed.design.used]
    _require_compatible(assumed, design, probit)

    measurement = measure(assumed, observed, used, means, incomplete.gaps)
    require_linear(design.formula, measurement)
    replicates = {name: Replicates(own.values[design.used]) for name, own in replicates.items()}
    error_model, error_notes = make_error_model(specification, assumed, replicates, measurement, used)
    gap_model, factors = predictor_model(
        incomplete, observed.whole, measurement.with_error, assumed.residuals
    )
    moving = [name for name, slot in factors.items() if gap_model and gap_model.slots.sources[slot]]
    columns = make_columns(design, measurement, moving)
    notes = [
        *with_advice(design, 'use missing="impute"').notes,
        *incomplete.notes(),
        *replicate_notes,
        *error_notes,
    ]
    notes += check_errors(measurement, observed, columns.exact, probit)

    mean = means.get(measurement.cluster.name) if measurement.cluster else None
    source = used[mean.of].to_numpy(dtype=float, na_value=np.nan) if mean else None
    complete = columns.exact[:, : columns.complete]
    cluster_predictors = _cluster_predictors(design, measurement, complete, source)
    check_cluster(measurement, cluster_predictors)
    notes += _true_value_notes(assumed, measurement, mean)
    cells, known = variance_cells(assumed, measurement, columns)
    notes += variance_notes(design, measurement, columns, known, cells)
    notes += spread_notes(design, measurement, columns, known, cells)
    clustered, flag_notes = _clustered_flags(observed, measurement, known, structural)
    notes += [*flag_notes, *own_mean_notes(observed.whole, measurement, given)]
    notes += reliability_notes(observed, measurement, assumed.reliability, complete)
    notes += partial_mean_notes(observed, means, given[design.used], complete)
    notes += few_unit_notes(observed.whole, specification.priors or {})
    predictors = known[:, : None if structural else 1]
    imputation = None
    if gap_model:
        context = []
        if (cluster := measurement.cluster) and structural:
            units = design.levels[cluster.level].grouping
            context = cluster_context(gap_model, factors.values(), cluster, units)
        imputation = link_columns(gap_model, factors.values(), columns, predictors, cells, context)
        notes += gap_model.notes
    centre, unit = _response_scale(observed, probit)
    return Model(
        observed=observed,
        assumed=stated,
        probit=probit,
        measurement=measurement,
        columns=columns,
        centre=centre,
        unit=unit,
        priors=make_priors(specification.priors, observed.whole, centre, unit, probit),
        error_prior=make_error_prior(assumed.error_prior, measurement),
        error_model=error_model,
        imputation=imputation,
        incomplete=incomplete.in_rows(len(used)),
        predictors=predictors,
        cells=cells,
        clustered=clustered,
        cluster_predictors=cluster_predictors[:, : None if structural else 1],
        notes=tuple(notes),
    )
