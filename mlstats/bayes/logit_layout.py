"""Allocate the effects on the true categories of the misclassified predictors that cluster."""

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.bayes.columns import states_of
from mlstats.bayes.layout import LogitEffects, Rows
from mlstats.bayes.model import Model
from mlstats.compiled.lanes import lane_array


def _unit_predictors(predictors: Floats, codes: Ints) -> tuple[Floats, Floats]:
    """The combinations of the predictors that are constant within units, and each unit's values."""
    means = np.array([np.bincount(codes, column) for column in predictors.T]) / np.bincount(codes)
    within = predictors - means.T[codes]
    roots, vectors = np.linalg.eigh(np.einsum("ni,nj", within, within) / len(codes))
    directions = np.ascontiguousarray(vectors.T[roots < 1e-13])
    return directions, np.ascontiguousarray(np.einsum("dp,pu->du", directions, means))


def make_logit_effects(model: Model, rows: Rows) -> LogitEffects:
    """One effect in each lowest unit for each category but the first."""
    codes, members, information = model.design.levels[0].grouping.codes, [], []
    for flag, true in zip(model.measurement.categories, states_of(model.measurement).T, strict=True):
        for code in range(1, len(flag.levels)) if flag.name in model.clustered else ():
            share, recorded = flag.prevalence[code], flag.prevalence @ flag.matrix
            slopes = share * (flag.matrix[code] - recorded)  # of the recorded shares, in the logit
            members.append(true == code)
            information.append(np.bincount(codes) * (slopes**2 / recorded).sum())
    directions, features = _unit_predictors(model.predictors, codes)
    count, units = len(members), rows.outcome.units
    return LogitEffects(
        rows=rows,
        sets=count,
        members=np.array(members, dtype=float),
        effects=np.zeros((count, units)),
        variances=np.ones(count),
        scale=np.array([model.priors.true_values["scale"]], dtype=float),
        information=np.array(information),
        unit_predictors=len(directions),
        directions=directions,
        features=features,
        chances=lane_array(2 * int(rows.unit_start[-1])),
        origin=np.zeros(units),
        fit=np.zeros(units),
        proposed=np.zeros(units),
        scratch=np.zeros(4),
    )
