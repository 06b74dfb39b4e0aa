"""Checks that the true categories still stand for the recorded ones.

When the records say little about a category, the sampler can use it to fit skew or heavy tails instead. Two
things then show. The records depend on the other variables even given the true category, which the model
rules out. And the coefficients part from those of the method of moments, which uses no distribution's shape.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.bayes.measurement.columns import states_of
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.posterior.predictive import SHAPE
from mlstats.bayes.sampler.chain import Chain
from mlstats.chunks import Part
from mlstats.notes import Note

_MISFIT = 4.0  # standard errors; the test is conservative, since the probabilities have seen the records
_PARTED = 3.0  # standard errors of the difference between the two estimates
_NOT_NORMAL = 2.5  # standard errors of the residuals' skewness or kurtosis
_SUPPORTED = 2.5  # standard errors from zero, at which the moments bear out a finding


def misfit_notes(model: Model, parts: Sequence[Part]) -> list[Note]:
    """Test whether records less their expectations are related to the continuous variables."""
    measurement = model.measurement
    seen = model.observed.seen
    notes = list[Note]()
    if not measurement.categories:
        return notes
    shares = np.mean([part["states"] for part in parts], axis=0)
    response = model.design.response
    centred = [
        (response - response[seen].mean()) * seen,
        (measurement.values - measurement.values.mean(axis=0)) * ~measurement.lacking,
    ]
    for each, true in zip(measurement.categories, states_of(measurement).T, strict=True):
        against = np.column_stack([np.ones(len(seen)), *centred]) * ~each.lacking[:, None]
        chances = each.matrix[true]
        surprise = (each.codes[:, None] == np.arange(len(each.levels))) - shares @ chances
        variance = (shares @ (chances * (1 - chances))).T @ against**2
        score = np.abs(surprise.T @ against / np.sqrt(variance + 1e-6 * (against**2).sum(axis=0))).max()
        if score > _MISFIT:
            message = (
                f"The recorded values of '{each.name}' do not fit the true categories that the model finds "
                f"(z = {score:.1f}). Those may be fitting skew in the other variables, so do not rely on the "
                "coefficients: assume lower rates, or normalise the scores."
            )
            notes.append(Note("categories_misfit", message))
    return notes


def _surrogates(chain: Chain) -> Floats:
    """(rows, states) weights whose expectations are the indicators of the true states."""
    states = states_of(chain.model.measurement)
    drawn = states[chain.blocks.unpack(chain.rows.chosen).argmax(axis=1)]
    weights = np.ones((len(drawn), len(states)))
    for at, flag in enumerate(chain.model.measurement.categories):
        recorded = np.linalg.inv(flag.matrix)[flag.codes][:, states[:, at]]
        weights *= np.where(flag.lacking[:, None], drawn[:, [at]] == states[:, at], recorded)
    return weights * chain.model.observed.seen[:, None]


def _measurements(chain: Chain, values: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """The standardised measurements and their error covariances; a missing one is its drawn true value."""
    rows = chain.rows
    measurement = chain.model.measurement
    k = chain.rows.variables
    sds = measurement.values.std(axis=0, ddof=1)
    errors: Floats = measurement.covariance / np.outer(sds, sds)
    if rows.groups:
        errors = covariances[1:].reshape(-1, k, k)[1 + measurement.groups.codes]
    modelled = chain.model.error_model
    logs = modelled.columns * values[rows.error_terms_at :][: rows.error_terms] @ np.eye(k)[modelled.owner]
    stretch = np.exp(logs / 2) * ~measurement.lacking
    measured = np.where(
        measurement.lacking, chain.blocks.unpack(rows.truth), chain.blocks.unpack(rows.measured)
    )
    return measured, errors * stretch[:, :, None] * stretch[:, None]


def moment_estimates(chain: Chain, values: Floats, covariances: Floats, crossed: Floats) -> Floats:
    """The coefficients and their standard errors by corrected scores, which use only means and variances.

    The arguments are posterior means: of the chain's arrays, and of what crossed effects add to each row.
    """
    model = chain.model
    rows = chain.rows
    columns = chain.model.columns
    k = rows.variables
    random = rows.outcome.random
    count = len(model.predictors)
    weights = _surrogates(chain)
    measured, errors = _measurements(chain, values, covariances)
    bases = chain.blocks.unpack(rows.bases)
    points = np.column_stack([measured, np.ones(count)])
    response = (model.design.response - model.centre) / model.unit - crossed
    coefficients = values[rows.outcome.place[chain.blocks.unit]]

    def equations() -> tuple[Floats, Floats]:
        """Each row's score, and the sum of their slopes."""
        scores = np.zeros((count, rows.outcome.width))
        slopes = np.zeros((rows.outcome.width,) * 2)
        for state, weight in enumerate(weights.T):
            lines = np.zeros((count, k + 1, rows.outcome.width))
            for column, variable, base in columns.pieces[np.isin(columns.parts, (0, state + 1))]:
                lines[:, variable, column] += bases[:, base]
            design = np.einsum("na,nac->nc", points, lines)
            noise = errors @ lines[:, :k]
            residuals = response - np.einsum("nc,nc->n", design, coefficients)
            on_true = np.einsum("nac,nc->na", lines[:, :k], coefficients)
            scores += weight[:, None] * (
                design * residuals[:, None] + np.einsum("nac,na->nc", noise, on_true)
            )
            slopes += design.T * weight @ design
            slopes -= np.tensordot(lines[:, :k] * weight[:, None, None], noise, ([0, 1], [0, 1]))
        return scores[:, random:], slopes[random:, random:]

    scores, slopes = equations()
    inverse = np.linalg.pinv(slopes)
    coefficients[:, random:] += inverse @ scores.sum(axis=0)
    to_user = model.unit * columns.fixed_map
    influences = equations()[0] @ (to_user @ inverse).T
    return np.array([to_user @ coefficients[0, random:], np.linalg.norm(influences, axis=0)])


def shape_notes(
    model: Model, parts: Sequence[Part], estimates: pd.DataFrame, checks: pd.DataFrame
) -> list[Note]:
    """Name each coefficient of a misclassified predictor that rests on a distribution's shape."""
    if "moments" not in parts[0]:
        return []
    moment, error = np.mean([part["moments"] for part in parts], axis=0)
    shape = checks[checks["feature"].isin(SHAPE)]
    not_normal = ((shape["observed"] - shape["expected"]).abs() > _NOT_NORMAL * shape["std_error"]).any()
    remedy = "Trust the second figure." if model.mixture else "Try residuals='mixture'."
    notes = []
    for at in np.flatnonzero(model.columns.by_state):
        own = estimates.iloc[at]
        apart = abs(own["estimate"] - moment[at])
        difference = abs(
            error[at] ** 2 - own["std_error"] ** 2
        )  # the variance of `apart`, as in Hausman's test
        spread = np.sqrt(max(difference, error[at] ** 2 / 4))
        found = own["lower"] > 0 or own["upper"] < 0
        unsupported = found and np.sign(own["estimate"]) * moment[at] < _SUPPORTED * error[at]
        if apart > _PARTED * spread or (not_normal and (unsupported or apart > 2 * spread)):
            message = (
                f"The coefficient of {own['term']}, {own['estimate']:.3g}, rests on the shape of the "
                "residuals or of a score, and not on the recorded categories: those alone give "
                f"{moment[at]:.3g} (SE {error[at]:.2g}). The true categories may be fitting skew or heavy "
                f"tails. {remedy}"
            )
            notes.append(Note("rests_on_shape", message))
    return notes
