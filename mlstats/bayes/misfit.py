"""A check that the true categories found still stand for the recorded ones.

When the data say little about a category, the sampler can use it to fit skew in the response or a
pre-test instead. The records then depend on those variables even given the true category, which the
model rules out.
"""

from collections.abc import Sequence

import numpy as np

from mlstats.bayes.columns import states_of
from mlstats.bayes.model import Model
from mlstats.chunks import Part
from mlstats.notes import Note

_LIMIT = 4.0  # standard errors; the test is conservative, since the probabilities have seen the records


def misfit_notes(model: Model, parts: Sequence[Part]) -> list[Note]:
    """Test whether records less their expectations are related to the continuous variables."""
    measurement, seen, notes = model.measurement, model.observed.seen, list[Note]()
    if not measurement.categories:
        return notes
    shares, response = np.mean([part["states"] for part in parts], axis=0), model.design.response
    centred = [
        (response - response[seen].mean()) * seen,
        measurement.values - measurement.values.mean(axis=0),
    ]
    against = np.column_stack([np.ones(len(seen)), *centred])
    for each, true in zip(measurement.categories, states_of(measurement).T, strict=True):
        chances = each.matrix[true]
        surprise = (each.codes[:, None] == np.arange(len(each.levels))) - shares @ chances
        variance = (shares @ (chances * (1 - chances))).T @ against**2
        score = np.abs(surprise.T @ against / np.sqrt(variance + 1e-6 * (against**2).sum(axis=0))).max()
        if score > _LIMIT:
            message = (
                f"The recorded values of '{each.name}' do not fit the true categories that the model finds "
                f"(z = {score:.1f}). Those may be fitting skew in the other variables, so do not rely on the "
                "coefficients: assume lower rates, or normalise the scores."
            )
            notes.append(Note("categories_misfit", message))
    return notes
