"""Checks of a fitted model: collinearity among its terms, and standardised residuals at each level."""

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Floats
from mlstats.errors import InputError, require_choice
from mlstats.model.design import RESIDUAL, Design
from mlstats.model.estimate import Covariance, Estimate
from mlstats.model.families.categories import Categorical
from mlstats.model.families.equations import fixed_equations
from mlstats.model.families.ordinal import THRESHOLDS
from mlstats.model.family import GAUSSIAN
from mlstats.model.structures.responses import RESPONSE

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
    inverse = np.linalg.inv(correlations)
    rows = []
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
    """Each response, if there are several, is ranked on its own."""
    values = table["standardised"].groupby(np.asarray(table.get(RESPONSE, np.zeros(len(table)))))
    shares = (values.rank(method="first").to_numpy() - 0.5) / values.transform("count").to_numpy()
    return table.assign(normal_quantile=special.ndtri(shares))


def _fixed_part_beside(estimate: Estimate, effect: str) -> tuple[Floats, Floats]:
    """The fixed part of an effect's own category or response, and 1 for each row that has it."""
    design = estimate.design
    every_row = np.ones(len(design.response))
    if isinstance(design.family, Categorical) and (own := design.family.equation_of(effect)) is not None:
        return fixed_equations(design, estimate.values)[own], every_row
    if responses := design.level_one.responses:
        name = max((name for name in responses.names if effect.startswith(f"{name}:")), key=len)
        return estimate.fixed_part, every_row * (responses.which == responses.names.index(name))
    return estimate.fixed_part, every_row


def standardised_residuals(estimate: Estimate, level: str) -> pd.DataFrame:
    """A level's residuals beside fitted values that, if the model is right, they are uncorrelated with."""
    design = estimate.design
    names = [own.name for own in estimate.design.levels]
    require_choice("level", level, [*names, RESIDUAL])
    found = estimate.residuals()
    if level == RESIDUAL and design.family != GAUSSIAN:
        raise InputError(
            f"The {design.family.name} family has no normal errors at level 1. Name a level above it, or use "
            "residuals()."
        )
    if level == RESIDUAL:
        prior = estimate.parameters.row_variances(estimate.values, design)
        values = standardised(found.errors, prior, found.error_variances)
        table = pd.DataFrame({"fitted": estimate.fixed_part, "standardised": values}, design.data.index)
        if responses := design.level_one.responses:
            table.insert(0, RESPONSE, np.array(responses.names)[responses.which])
        return _with_quantiles(table)
    position = names.index(level)
    units = design.levels[position].grouping
    tables = []
    incidence = design.levels[position].incidence
    priors = (estimate.covariance_root(position) ** 2).sum(axis=1)
    for a, effect in enumerate(design.levels[position].effects):
        values = standardised(
            found.effects[position][:, a], priors[a], found.effect_variances[position][:, a]
        )
        fitted, counted = _fixed_part_beside(estimate, effect)
        with np.errstate(invalid="ignore"):  # a unit may lack one of the responses
            own = (fitted * counted) @ incidence / (counted @ incidence)
        table = pd.DataFrame(
            {"unit": units.labels(), "effect": effect, "fitted": own, "standardised": values}
        )
        tables.append(_with_quantiles(table))
    return pd.concat(tables, ignore_index=True)
