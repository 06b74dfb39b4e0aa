"""What a model takes on trust, but the data put in doubt: exact means, typical rows, or harmless priors."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from mlstats.arrays import Floats, Ints
from mlstats.bayes.measurement.cluster_means import ClusterMean
from mlstats.bayes.measurement.observed import Observed
from mlstats.bayes.measurement.variables import Measurement
from mlstats.data.columns import Factor, as_factor, read_column
from mlstats.data.units import constant_within
from mlstats.model.design import Design
from mlstats.notes import Note

_LEAST_GROUPS = 8
_CHANCE = 1e-4
_LEAST_SHARE = 0.02  # of the variance of the cluster means that is error, for that to matter
_LEAST_DF = 8  # of a level, for its variances to rest on the data
_LIMIT = 4.0  # standard errors
_TOLERATED = 0.05  # a relative change in a variance, or a shift in SDs


def _shares_errors(column: Floats, score: Floats, error: float, codes: Ints) -> bool:
    """Whether a column follows the score's cluster means more closely than their errors would let it."""
    seen = np.isfinite(column) & np.isfinite(score)
    codes = pd.factorize(codes[seen])[0]
    counts = np.bincount(codes)
    if not _LEAST_GROUPS <= len(counts) <= len(codes) / 2:
        return False
    root = np.sqrt(counts)
    df = len(counts) - 2
    own, means = (np.bincount(codes, each[seen]) / counts for each in (column, score))
    known = np.column_stack([root, root * (own - own.mean())])
    left = root * means - known @ np.linalg.lstsq(known, root * means)[0]
    matters = error * df > _LEAST_SHARE * counts @ (means - score[seen].mean()) ** 2
    return bool(matters and left @ left < error * min(0.5 * df, chdtri(df, 1 - _CHANCE)))


def _scores(measurement: Measurement, data: pd.DataFrame) -> Iterator[tuple[str, Floats, float]]:
    """Each row-level variable with error: its name, its records or indicators of them, and their error."""
    for at, name in enumerate(measurement.names):
        yield name, np.asarray(read_column(data[name])), float(measurement.covariance[:, at, at].mean())
    for flag in measurement.categories:
        factor = as_factor(data[flag.name])
        for at, code in enumerate(factor.find(flag.levels)):
            error = flag.prevalence @ (flag.matrix[:, at] * (1 - flag.matrix[:, at]))
            yield flag.name, np.where(factor.codes < 0, np.nan, factor.codes == code), float(error)


def own_mean_notes(design: Design, measurement: Measurement, data: pd.DataFrame) -> list[Note]:
    """Find predictors that are taken as exact, but are cluster means of one with error in `data`."""
    scores = list(_scores(measurement, data))
    notes = {}
    for name in (name for name in design.formula.predictors if scores and name not in measurement.with_error):
        if isinstance(column := read_column(data[name]), Factor):
            continue
        for source, score, error in scores:
            by_level = (
                _shares_errors(column[design.used], score[design.used], error, each.codes)
                for each in design.groupings
            )
            if _shares_errors(column, score, error, pd.factorize(column)[0]) or any(by_level):
                remedy = (
                    f"Remove the column, and define it in cluster_means, as {{'{name}': {{'of': '{source}', "
                    f"'by': ...}}}}."
                    if source in measurement.names
                    else "Give it a reliability of its own."
                )
                notes[name] = Note(
                    "exact_cluster_mean",
                    f"'{name}' looks like a cluster mean of '{source}', and shares its errors, but is taken "
                    "as exact. That biases its coefficient, and can make or hide a contextual effect. "
                    f"{remedy}",
                )
    return list(notes.values())


def _predicted(scores: Floats, observed: Observed, exact: Floats) -> Floats:
    """Every row's score as the response and the complete columns predict it, from the rows that have one."""
    seen = np.isfinite(scores)
    known = np.column_stack(
        [np.ones(len(seen)), exact, observed.seen, observed.seen * observed.design.response]
    )
    return known @ np.linalg.lstsq(known[seen], scores[seen])[0]


def reliability_notes(
    observed: Observed, measurement: Measurement, given: Collection[str], exact: Floats
) -> list[Note]:
    """Name those `given` a reliability whose scores vary otherwise than all the rows' would."""
    notes = []
    for at, name in enumerate(measurement.names):
        seen = ~measurement.lacking[:, at]
        if name not in given or seen.all():
            continue
        scores = measurement.values[:, at]
        predicted = _predicted(np.where(seen, scores, np.nan), observed, exact)
        ratio = 1 + (predicted.var() - predicted[seen].var()) / scores[seen].var()
        noise = predicted.var() / scores[seen].var() * np.sqrt(2 / seen.sum() - 2 / len(seen))
        if abs(ratio - 1) > max(_LIMIT * noise, _TOLERATED):
            error = measurement.covariance[:, at, at].mean()
            message = (
                f"The reliability of '{name}' is taken to be that of the rows with a score, which makes its "
                f"error variance {error:.3g}. The rows that lack one are not typical. If the reliability is "
                f"that of all, as a published one would be, give it the error_variance {error * ratio:.3g}."
            )
            notes.append(Note("reliability_of_observed", message))
    return notes


def partial_mean_notes(
    observed: Observed, means: Mapping[str, ClusterMean], data: pd.DataFrame, exact: Floats
) -> list[Note]:
    """Name the cluster means that leave out untypical members. `data` is the rows used, with their gaps."""
    notes = []
    for name, mean in means.items():
        scores = data[mean.of].to_numpy(dtype=float, na_value=np.nan)
        if (seen := np.isfinite(scores)).all():
            continue
        predicted = _predicted(scores, observed, exact)
        noise = predicted.std() * np.sqrt(1 / seen.sum() - 1 / len(seen))
        if abs(predicted.mean() - predicted[seen].mean()) > max(
            _LIMIT * noise, _TOLERATED * scores[seen].std()
        ):
            message = (
                f"'{name}' is the mean of the observed values of '{mean.of}', but the rows that lack one are "
                "not typical. That biases the intercept, and may bias the mean's own coefficient."
            )
            notes.append(Note("mean_of_observed", message))
    return notes


def few_unit_notes(design: Design, priors: Mapping[str, Any]) -> list[Note]:
    """Name the levels whose units are too few to outweigh a prior that the user has not chosen."""
    notes = []
    for level in design.levels:
        terms = [f"var({name} | {level.name})" for name in level.effects]
        own = [each for each in design.fixed.values.T if constant_within(level.grouping.codes, each)]
        if level.grouping.units - len(own) < _LEAST_DF and not all(term in priors for term in terms):
            message = (
                f"{level.name} has only {level.grouping.units} units, so the mean and the upper limit of "
                f"{terms[0]} depend on its prior, as do the intervals of coefficients at that level. Quote "
                f"the median, and try other priors, such as priors={{'{terms[0]}': {{'scale': ...}}}}."
            )
            notes.append(Note("prior_variance", message))
    return notes
