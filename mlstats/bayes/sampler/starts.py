"""Where a chain starts, and which of its values the collapsed move changes."""

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.bayes.gibbs.regression import set_covariance
from mlstats.bayes.measurement.admissibility import residual_covariance
from mlstats.bayes.measurement.columns import states_of
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.sampler.layout import Rows

_FLAT = 1e6  # the variance of functional true values, in observed variances


def log_cholesky(matrix: Floats) -> Floats:
    """A covariance matrix as `values` holds it."""
    factor = np.linalg.cholesky(matrix)
    np.fill_diagonal(factor, np.log(np.diag(factor)))
    return factor[np.tril_indices(len(matrix))]


def _start_continuous(model: Model, rows: Rows, random: np.random.Generator) -> None:
    measurement = model.measurement
    k = rows.variables
    sds = measurement.values.std(axis=0, ddof=1)
    measured = (measurement.values - measurement.values.mean(axis=0)) / sds
    squares = np.outer(sds, sds)
    true = residual_covariance(measured, model.predictors) - measurement.covariance.mean(axis=0) / squares
    roots, vectors = np.linalg.eigh(true)
    true = vectors * np.maximum(roots, 0.01) @ vectors.T
    levels = rows.exposure.random // k
    between = random.uniform(0.05, 0.35) if levels else 0.0
    set_covariance(rows.exposure, np.kron(np.eye(levels), true * between / max(levels, 1)))
    within = _FLAT * np.eye(k) if model.assumed.true_values == "functional" else true * (1 - between)
    spreads = [log_cholesky(within)]
    for stated in model.error_prior.stated if model.error_prior else ():
        spreads += [log_cholesky(stated / squares), np.zeros(k)]
    rows.values[rows.spreads_at + 1 : rows.logits_at] = np.concatenate(spreads + spreads[:1] * rows.cells)
    means = model.predictors.T @ measured / len(measured)
    rows.values[rows.exposure.place[-1, rows.exposure.random :][: means.size]] = means.ravel()


def start(model: Model, rows: Rows, random: np.random.Generator) -> None:
    """Set moment estimates for the true values' models, and variances that differ between chains."""
    set_covariance(rows.outcome, np.diag(0.2 * np.exp(random.normal(size=rows.outcome.random))))
    rows.values[rows.spreads_at] = 0.0 if model.probit else random.normal(-0.5, 0.25)
    if rows.variables:
        _start_continuous(model, rows, random)
    logs = np.zeros(rows.states)
    for each, true in zip(model.measurement.categories, states_of(model.measurement).T, strict=True):
        logs += np.log(each.prevalence[true])
    logits = logs[1:] - logs[0] + model.structural * random.normal(0, 0.1, rows.states - 1)
    rows.values[rows.logits_at + rows.predictors * np.arange(rows.states - 1)] = logits


def free_values(model: Model, rows: Rows) -> Ints:
    """The places in `values` of the parameters that the collapsed move changes, β first."""
    k = rows.variables
    outcome = rows.outcome
    exposure = rows.exposure
    triangle = k * (k + 1) // 2
    functional = model.assumed.true_values == "functional"
    scaled = bool(model.error_prior and model.error_prior.spread)
    free = [True] * (outcome.width - outcome.random) + [not model.holds_scale] + [not functional] * triangle
    # One unknown Ω is left to the ridge move; the differences between several are not.
    free += ([rows.groups > 1 or model.holds_scale] * triangle + [scaled] * k) * rows.groups
    free += [True] * triangle * rows.cells
    free += [model.structural] * (rows.states - 1) * rows.predictors
    free += [not functional] * k + [model.structural] * (exposure.width - exposure.random - k)
    free += [True] * rows.error_terms
    return outcome.place[-1, outcome.random] + np.flatnonzero(free)
