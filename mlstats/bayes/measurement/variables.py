"""Sort the variables with error into their kinds, and check what is stated about each and its terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats
from mlstats.bayes.measurement.cluster_means import ClusterMean
from mlstats.bayes.measurement.error_covariance import StatedErrors
from mlstats.bayes.measurement.misclassification import Misclassified, read_misclassified
from mlstats.bayes.measurement.observed import Observed
from mlstats.bayes.missing.variables import Gapped
from mlstats.bayes.settings import Assumptions, number
from mlstats.data.columns import Factor, read_column
from mlstats.data.units import clean_ids, constant_within, make_grouping
from mlstats.errors import InputError, listing, suggestion
from mlstats.formula.group_means import HIERARCHY
from mlstats.formula.linearity import by_group, degree
from mlstats.formula.terms import Formula
from mlstats.model.design import Design

MOST_STATES = 32
MOST_VARIABLES = 12
UNMEASURED = 1e6  # the error variance, in observed variances, of the stand-in for a missing measurement


@dataclass(frozen=True)
class ClusterPredictor:
    """A predictor with one measurement for each unit of a level."""

    name: str
    level: int  # in `Design.levels`
    values: Floats  # (units,)
    error_variance: Floats  # (units,)
    lacking: Flags  # (units,)


@dataclass(frozen=True)
class Measurement:
    """All the errors, on the user's scale. A variable whose error is nil is left out."""

    names: tuple[str, ...]  # of the k continuous pupil-level predictors
    values: Floats  # (rows, k)
    covariance: Floats  # (rows, k, k)
    lacking: Flags  # (rows, k) where a value is only a stand-in
    groups: Factor  # of `error_by`
    categories: tuple[Misclassified, ...]
    cluster: ClusterPredictor | None
    response_variance: Floats  # (rows,)
    reliabilities: Mapping[str, float]  # overall, of everything given one or an error variance

    @property
    def continuous(self) -> list[str]:
        """The continuous predictors with error, at any level."""
        return [*self.names, *([self.cluster.name] if self.cluster else [])]

    @property
    def with_error(self) -> list[str]:
        """All the predictors with error, continuous or misclassified."""
        return [*self.continuous, *(each.name for each in self.categories)]


def _level_of(name: str, values: Floats, design: Design, data: pd.DataFrame) -> int | None:
    """The highest level within whose units a variable is constant."""
    hierarchy = design.memory[HIERARCHY]
    ids = pd.DataFrame({column: clean_ids(data[column]) for column in hierarchy})
    declared = [make_grouping(ids, [column], hierarchy) for column in hierarchy]
    groupings = [*(level.grouping for level in design.levels), *declared]
    constant = [
        (grouping.units, at)
        for at, grouping in enumerate(groupings)
        if grouping.units < len(values) and constant_within(grouping.codes, values)
    ]
    at = min(constant)[1] if constant else None
    if at is not None and (at >= len(design.levels) or "Intercept" not in design.levels[at].effects):
        level = groupings[at].name
        raise InputError(
            f"'{name}' has error and is constant within {level}, so the model needs (1 | {level})."
        )
    return at


def _require_predictors(named: Sequence[str], design: Design) -> None:
    formula = design.formula
    predictors = design.formula.predictors
    for name in named:
        if name in formula.response.columns():
            raise InputError(
                f"'{name}' has error and is part of the response '{formula.response}'. The response may have "
                "a reliability or an error variance of its own, under that name, but cannot be misclassified "
                "or share a predictor's error."
            )
        if any(name in each.grouping for each in formula.random):
            raise InputError(f"'{name}' defines the units of a level, so it cannot have error.")
        if name not in predictors:
            raise InputError(
                f"'{name}' is given an error, but is not a column among the formula's predictors."
                + suggestion(str(name), [*predictors, str(formula.response)])
            )


def _categories(
    assumed: Assumptions, design: Design, data: pd.DataFrame, lacking: Mapping[str, Flags]
) -> tuple[Misclassified, ...]:
    read = [
        read_misclassified(name, given, data[name], lacking[name])
        for name, given in assumed.misclassification.items()
    ]
    kept = tuple(each for each in read if (each.matrix != np.eye(len(each.levels))).any())
    for each in kept:
        if (at := _level_of(each.name, each.codes.astype(float), design, data)) is not None:
            raise InputError(
                f"'{each.name}' is constant within {design.levels[at].name}. Misclassification is supported "
                "only for predictors of the rows."
            )
    if (states := prod(len(each.levels) for each in kept)) > MOST_STATES:
        raise InputError(
            f"The misclassified predictors have {states:,} combinations of categories; the limit is "
            f"{MOST_STATES}."
        )
    return kept


def _numbers(name: str, data: pd.DataFrame) -> Floats:
    values = read_column(data[name])
    if isinstance(values, Factor):
        raise InputError(
            f"'{name}' holds categories, so it takes a misclassification matrix, not a reliability."
        )
    return values


def _response_variance(stated: StatedErrors, observed: Observed) -> Floats:
    name = str(observed.design.formula.response)
    assumed = stated.assumed
    if name not in {*assumed.reliability, *assumed.error_variance}:
        return np.zeros(len(observed.seen))
    if assumed.response_error == "residual":
        given = assumed.reliability.get(name, assumed.error_variance.get(name))
        number(f"With response_error 'residual', the error of '{name}'", given)
    seen = observed.seen
    own = StatedErrors(stated.data[seen], assumed).error_variance(
        name, observed.design.response[seen], np.arange(seen.sum())
    )
    variance = np.full(len(seen), own.mean() if np.ptp(own) else own[0])  # for the responses imputed
    variance[seen] = own
    return variance


def _cluster_predictor(
    name: str, level: int, stated: StatedErrors, design: Design, mean: ClusterMean | None, lacking: Flags
) -> ClusterPredictor:
    grouping = design.levels[level].grouping
    values = _numbers(name, stated.data)
    rows = grouping.of_units(np.arange(len(values)))
    if name in {*stated.assumed.reliability, *stated.assumed.error_variance} or mean is None:
        variance = stated.error_variance(name, values, rows)
    else:
        variance = mean.error_variance[design.used]
    if not np.allclose(variance[rows][grouping.codes], variance, rtol=1e-9, atol=0):
        raise InputError(f"'{name}' is constant within {grouping.name}, so its error variance must be too.")
    return ClusterPredictor(name, level, values[rows], variance[rows], lacking[rows])


def measure(
    assumed: Assumptions,
    observed: Observed,
    data: pd.DataFrame,
    means: Mapping[str, ClusterMean],
    gaps: Mapping[str, Gapped],
) -> Measurement:
    """Read the assumptions against `data`, the rows used with all their columns."""
    design = observed.design
    stated = StatedErrors(data, assumed)
    response = str(design.formula.response)
    with_error = dict.fromkeys([*assumed.reliability, *assumed.error_variance, *means])
    only_averaged = {mean.of for mean in means.values()} - set(design.formula.columns)
    named = [name for name in with_error if name != response and name not in only_averaged]
    _require_predictors([*named, *assumed.misclassification], design)
    lacking = {
        name: gaps[name].missing if name in gaps else np.zeros(len(data), dtype=bool)
        for name in [*named, *assumed.misclassification]
    }
    levels = {name: _level_of(name, _numbers(name, data), design, data) for name in named}
    clusters = [
        _cluster_predictor(name, level, stated, design, means.get(name), lacking[name])
        for name, level in levels.items()
        if level is not None
    ]
    own = [name for name in design.formula.predictors if levels.get(name, 0) is None]
    if len(own) > MOST_VARIABLES or sum(each.error_variance.any() for each in clusters) > 1:
        raise InputError(
            f"At most {MOST_VARIABLES} predictors of the rows and one of the clusters may have error, not "
            f"all of {listing(named, most=20)}."
        )
    if twice := sorted(means.keys() & set(own)):
        name = twice[0]
        raise InputError(
            f"The cluster mean '{name}' needs its level in the model: add (1 | {means[name].by})."
        )
    rows = np.arange(len(data))
    values = np.array([_numbers(name, data) for name in own]).reshape(-1, len(data)).T
    sds = np.sqrt([stated.error_variance(name, x, rows) for name, x in zip(own, values.T, strict=True)])
    sds = sds.reshape(-1, len(data)).T
    covariance = stated.correlations(own) * sds[:, :, None] * sds[:, None]
    kept = np.flatnonzero(sds.any(axis=0))
    response_variance = _response_variance(stated, observed)
    shares = {name: (sds[:, i] ** 2, values[:, i]) for i, name in enumerate(own)}
    shares |= {each.name: (each.error_variance, each.values) for each in clusters}
    if response in with_error:
        shares[response] = response_variance[observed.seen], design.response[observed.seen]
    return Measurement(
        names=tuple(own[i] for i in kept),
        values=values[:, kept],
        covariance=covariance[:, kept][:, :, kept],
        lacking=np.array([lacking[own[i]] for i in kept], dtype=bool).reshape(-1, len(data)).T,
        groups=stated.groups,
        categories=_categories(assumed, design, data, lacking),
        cluster=next((each for each in clusters if each.error_variance.any()), None),
        response_variance=response_variance,
        reliabilities={
            name: round(1 - float(e.mean() / x.var(ddof=1)), 10) for name, (e, x) in shares.items()
        },
    )


def require_linear(formula: Formula, measurement: Measurement) -> None:
    """Each term must be linear in the continuous true values, and read categories row by row."""
    continuous = measurement.continuous
    cluster = measurement.cluster
    for position, term in enumerate(formula.terms):
        title = ":".join(map(str, term))
        columns = [name for part in term for name in part.columns()]
        for node in (node for part in term for node in part.walk() if by_group(node)):
            if affected := [name for name in measurement.with_error if name in node.columns()]:
                name = affected[0]
                raise InputError(
                    f"'{name}' has error, so '{node}' would not be exact. For a continuous variable, define "
                    f"the mean in cluster_means, and put it in the formula beside '{name}'."
                )
        if sum(degree(part, continuous) for part in term) > 1:
            named = " and ".join(f"'{name}'" for name in continuous if name in columns)
            raise InputError(
                f"The term '{title}' is not linear in {named}, measured with error. Such a variable may be "
                "shifted, scaled, and multiplied by error-free or misclassified ones; powers, splines, other "
                "functions and products of two of them are not supported."
            )
        if cluster and cluster.name in columns and (len(set(columns)) > 1 or position >= len(formula.fixed)):
            raise InputError(
                f"'{cluster.name}' is a cluster-level predictor with error, so it can only be a fixed main "
                f"effect, not part of '{title}' or a random slope."
            )
