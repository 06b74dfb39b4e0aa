"""Check that some true covariance matrix allows the stated errors, and say which errors one would."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, eigvalsh

from mlstats.arrays import Floats
from mlstats.bayes.clustering import cluster_means
from mlstats.bayes.measurement.observed import Observed
from mlstats.bayes.measurement.variables import Measurement
from mlstats.bayes.settings import Inadmissible
from mlstats.model.conditioning import orthonormal_basis
from mlstats.notes import Note


def spanning(*columns: Floats) -> Floats:
    """Orthogonal columns of mean square 1 that span these and a constant, which comes first."""
    values = np.column_stack([np.ones(len(columns[0])), *columns])
    basis = orthonormal_basis(values)
    spanned = basis.apply(values[:, basis.kept])
    spanned[:, 0] = 1.0
    return spanned


def residual_covariance(values: Floats, known: Floats, lost: int = 0) -> Floats:
    """The covariance of `values` given the columns of `spanning`, with `lost` more degrees of freedom."""
    values = values - values.mean(axis=0)
    left = values - known @ (known.T @ values) / len(values)
    return left.T @ left / max(len(values) - known.shape[1] - lost, 1)


@dataclass(frozen=True)
class _Limit:
    """An observed covariance matrix, which less `error` must stay positive definite."""

    observed: Floats
    error: Floats

    def load(self) -> float:
        """The greatest share of error in any direction; admissible below 1."""
        return float(eigvalsh(self.error, self.observed + 1e-12 * np.diag(np.diag(self.observed))).max())

    def correlations(self, k: int) -> str:
        """The range of one correlation among the first k errors, or an empty string."""
        grid = np.linspace(-1 / (k - 1), 1, 4001)
        sds = np.sqrt(np.diag(self.error)[:k])
        errors = np.tile(np.diag(np.diag(self.error)), (len(grid), 1, 1))
        errors[:, :k, :k] += grid[:, None, None] * np.outer(sds, sds) * (1 - np.eye(k))
        allowed = grid[np.linalg.eigvalsh(self.observed - errors)[:, 0] > 0]
        return f"between {allowed[0]:.3f} and {allowed[-1]:.3f}" if len(allowed) else ""


def _least_reliabilities(names: Sequence[str], measurement: Measurement, load: float) -> str:
    least = {name: 1 - (1 - measurement.reliabilities[name]) / load for name in names}
    return " and ".join(f"{np.ceil(value * 1000) / 1000:.3f} for '{name}'" for name, value in least.items())


def _refuse(names: Sequence[str], measurement: Measurement, alone: _Limit, joint: _Limit) -> Inadmissible:
    k = len(measurement.names)
    stated = " and ".join(f"{measurement.reliabilities[name]:.3g} for '{name}'" for name in names)
    least = _least_reliabilities(names, measurement, max(alone.load(), joint.load()))
    message = (
        "No true covariance matrix allows a reliability of "
        f"{stated}{' with these error correlations' if k > 1 else ''}, given how the model's variables are "
        f"correlated. The reliability must be at least {least}."
    )
    if k > 1 and (among := alone.correlations(k)):
        given = joint.correlations(k)
        message += f" Or the error correlation must lie {among}, by these predictors' correlation alone; "
        message += f"given the other variables, {given or 'no correlation is enough'}."
    return Inadmissible(message)


def check_errors(measurement: Measurement, observed: Observed, exact: Floats, probit: bool) -> list[Note]:
    """Refuse errors that exceed the observed covariance, given everything else that is observed.

    For two predictors of equal reliability and nothing else, this is equation 2.4 of the paper.
    """
    design = observed.design
    rows = np.flatnonzero(observed.seen)
    names = list(measurement.names)
    noisy = measurement.response_variance.any()
    if not names and not noisy:
        return []
    error = measurement.covariance.mean(axis=0)
    alone = _Limit(residual_covariance(measurement.values, np.ones((len(exact), 1))), error)
    values = measurement.values[rows]
    error = measurement.covariance[rows].mean(axis=0)
    if not probit:
        values = np.column_stack([values, design.response[rows]])
        error = block_diag(error, measurement.response_variance[rows].mean())
        names += [str(design.formula.response)] * int(noisy)
    dummies = [each.codes[rows, None] == np.arange(1, len(each.levels)) for each in measurement.categories]
    known = spanning(exact[rows], *dummies)
    joint = _Limit(residual_covariance(values, known), error)
    if joint.load() >= 1 or (measurement.names and alone.load() >= 1):
        raise _refuse(names, measurement, alone if measurement.names else joint, joint)
    if not design.levels:
        return []
    codes = design.levels[0].grouping.codes[rows]
    units = len(np.unique(codes))
    inside = known - cluster_means(known, codes)
    if len(rows) - units < known.shape[1] + 30:
        return []
    varying = spanning(inside[:, np.abs(inside).max(axis=0) > 1e-9])
    load = _Limit(
        residual_covariance(values - cluster_means(values, codes), varying, units - 1), error
    ).load()
    message = (
        f"The assumed errors leave no true variance within {design.levels[0].name} in some direction, so the "
        "estimates lean on the priors. The data suggest a reliability of at least "
        f"{_least_reliabilities(names, measurement, load)}."
    )
    return [Note("errors_too_large", message)] if load >= 1 else []


def check_cluster(measurement: Measurement, known: Floats) -> None:
    """The same for the cluster-level predictor, given what is known of each unit."""
    if (cluster := measurement.cluster) is None:
        return
    load = cluster.error_variance.mean() / residual_covariance(cluster.values[:, None], known)[0, 0]
    if measurement.reliabilities[cluster.name] <= 0:
        raise Inadmissible(
            f"'{cluster.name}' varies no more between clusters than its error would make it. Remove it."
        )
    if not load < 1:
        raise Inadmissible(
            f"A reliability of {measurement.reliabilities[cluster.name]:.3g} leaves '{cluster.name}' no true "
            "variance between clusters, given the other predictors. It must be at least "
            f"{_least_reliabilities([cluster.name], measurement, load)}."
        )
