"""Checks of a fitted model: collinearity among its terms, and standardised residuals at each level."""

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Floats
from mlstats.errors import InputError, require_choice
from mlstats.model.design import RESIDUAL, Design
from mlstats.model.estimate import Covariance, Estimate
from mlstats.model.families.categories import Categorical
from mlstats.model.families.ordinal import THRESHOLDS
from mlstats.model.family import GAUSSIAN

_LEFT = 1e-9  # of an effect's variance: a prediction with less than this has been shrunk to nothing


def collinearity(design: Design, covariance: Covariance) -> pd.DataFrame:
    """Fox and Monette's generalised variance inflation of each term, from the coefficients' correlations."""
    titles = np.array(design.fixed.terms, dtype=str)
    slopes = ~np.isin(titles, ["Intercept", THRESHOLDS])
    if slopes.all():
        raise InputError("Variance inflation is measured about an intercept. Fit the model with one.")
    matrix = covariance.of_coefficients()[0][np.ix_(slopes, slopes)]
    correlations = matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    if np.isnan(correlations).any() or np.linalg.matrix_rank(correlations) < len(correlations):
        raise InputError(
            "The coefficients' covariance is singular: the design has too few independent units."
        )
    inverse, rows = np.linalg.inv(correlations), []
    for title in dict.fromkeys(titles[slopes]):
        own = np.ix_(titles[slopes] == title, titles[slopes] == title)
        inflation = np.linalg.det(correlations[own] @ inverse[own])
        rows.append((title, own[0].size, inflation, inflation ** (0.5 / own[0].size)))
    return pd.DataFrame(rows, columns=["term", "df", "vif", "se_factor"])


def standardised(residuals: Floats, prior: Floats, posterior: Floats) -> Floats:
    """Divide shrunken residuals by their own SDs, which are smaller where shrinkage is greater; or NaN."""
    left = prior - posterior
    return residuals / np.sqrt(np.where(left > _LEFT * prior, left, np.nan))


def _with_quantiles(table: pd.DataFrame) -> pd.DataFrame:
    ranks = table["standardised"].rank(method="first")
    return table.assign(normal_quantile=special.ndtri((ranks - 0.5) / ranks.count()))


def standardised_residuals(estimate: Estimate, level: str) -> pd.DataFrame:
    """A level's residuals beside fitted values that, if the model is right, they are uncorrelated with."""
    design, names = estimate.design, [own.name for own in estimate.design.levels]
    require_choice("level", level, [*names, RESIDUAL])
    found, fitted = estimate.residuals(), estimate.fixed_part
    if level == RESIDUAL and design.family != GAUSSIAN:
        raise InputError(
            f"A {design.family.name} response has no normal errors at level 1. Name a level above it, or use "
            "residuals()."
        )
    if level == RESIDUAL:
        prior = estimate.parameters.row_variances(estimate.values, design)
        columns = {"fitted": fitted, "standardised": standardised(found.errors, prior, found.error_variances)}
        return _with_quantiles(pd.DataFrame(columns, index=design.data.index))
    position = names.index(level)
    units, tables = design.levels[position].grouping, []
    incidence = design.levels[position].incidence
    means = np.atleast_2d(fitted) @ incidence / incidence.sum(axis=0)  # for each equation
    priors = (estimate.covariance_root(position) ** 2).sum(axis=1)
    for a, effect in enumerate(design.levels[position].effects):
        values = standardised(
            found.effects[position][:, a], priors[a], found.effect_variances[position][:, a]
        )
        equation = design.family.equation_of(effect) if isinstance(design.family, Categorical) else None
        own = means.mean(axis=0) if equation is None else means[equation]
        table = pd.DataFrame(
            {"unit": units.labels(), "effect": effect, "fitted": own, "standardised": values}
        )
        tables.append(_with_quantiles(table))
    return pd.concat(tables, ignore_index=True)
