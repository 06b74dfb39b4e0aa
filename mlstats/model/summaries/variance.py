"""How a response's variance splits among the fixed part and the levels, and how much predictors explain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.errors import InputError
from mlstats.formula.matrix import Matrix
from mlstats.model.conditioning import orthonormal_basis
from mlstats.model.design import RESIDUAL, Design, Level, LevelOne
from mlstats.model.estimate import Estimate
from mlstats.model.families.categories import Categorical
from mlstats.model.family import GAUSSIAN
from mlstats.model.parameters import Parameters
from mlstats.model.solvers import solve
from mlstats.model.summaries.columns import row_counts

TOTAL = "Total"


def _level_one_variance(design: Design, parameters: Parameters, values: Floats) -> float:
    """For a discrete response, the latent variance; for counts, that of a matching log-normal's log."""
    weights = row_counts(design)
    if design.family == GAUSSIAN:
        return float(np.average(parameters.row_variances(values, design), weights=weights))
    if design.family.latent_variance is not None:
        return design.family.latent_variance
    theta = values[parameters.kinds.index("dispersion")] if design.family.dispersion else np.inf
    return float(np.log1p(1 / np.average(design.response, weights=weights) + 1 / theta))


def level_variances(design: Design, parameters: Parameters, values: Floats) -> dict[str, float]:
    """Each level's variance from the top down, averaged over the rows as for random slopes it must be."""
    weights = row_counts(design)
    variances = {}
    for level in reversed(design.levels):
        columns = level.columns
        by_row = (columns @ parameters.level_covariance(values, level) * columns).sum(axis=1)
        variances[level.name] = np.average(by_row * (level.members.weights**2).sum(axis=1), weights=weights)
    variances[RESIDUAL] = _level_one_variance(design, parameters, values)
    return {name: float(variance) for name, variance in variances.items()}


def r_squared(design: Design, parameters: Parameters, values: Floats) -> dict[str, float]:
    """Nakagawa and Schielzeth's shares: of the fixed part, and of it with the random effects."""
    family = design.family
    if isinstance(family, Categorical):
        own = [name for name in design.fixed.names if family.equation_of(name) is not None]
        if family.name != "ordinal" or len(own) > family.n_equations:
            raise InputError(
                "R² needs one latent response, but this model has coefficients for each category. Compare "
                "models by likelihood_ratio_test or AIC."
            )
    predictor = design.fixed.values @ values[: parameters.n_fixed]
    weights = row_counts(design)
    rows = max(weights.sum(), len(predictor))
    centred = predictor - np.average(predictor, weights=weights)
    fixed = float(np.average(centred**2, weights=weights) * rows / (rows - 1))
    variances = level_variances(design, parameters, values)
    total = fixed + sum(variances.values())
    return {"marginal": fixed / total, "conditional": 1 - variances[RESIDUAL] / total}


def _intercepts_only(level: Level, ones: Matrix) -> Level:
    """A level without an intercept, such as groups that only the treated are in, keeps its effects."""
    spanned = len(level.effects) not in orthonormal_basis(np.hstack([level.columns, ones.values])).kept
    return replace(level, blocks=(ones,)) if spanned else level


def require_gaussian(design: Design, action: str) -> None:
    """Refuse a model whose variances cannot be compared with those of a smaller one."""
    if design.family != GAUSSIAN:
        raise InputError(
            f"{action} compares variances between two models, but the {design.family.name} family's scale "
            "changes with its predictors. Use r_squared, or pairwise(..., scale='ratio')."
        )


def unadjusted(estimate: Estimate, kept: Sequence[int], action: str) -> Estimate:
    """Fit the same rows with an intercept at every level, and of the predictors only the `kept` columns."""
    design = estimate.design
    require_gaussian(design, action)
    ones = Matrix(np.ones((len(design.response), 1)), ("Intercept",), ("Intercept",))
    own = design.fixed.select(kept)
    fixed = Matrix(np.hstack([ones.values, own.values]), ones.names + own.names, ones.terms + own.terms)
    levels = tuple(_intercepts_only(level, ones) for level in design.levels)
    level_one = replace(
        design.level_one, groups=None, terms=LevelOne.terms, estimated=(True,), log_variance=None
    )
    found = solve(replace(design, fixed=fixed, levels=levels, level_one=level_one), estimate.reml)
    if not found.converged:
        raise InputError(f"{action} needs the model without predictors, and that did not converge.")
    return found


def variance_explained(estimate: Estimate) -> pd.DataFrame:
    """The share by which each level's variance, and their total, falls from the empty model's."""
    models = {"empty": unadjusted(estimate, [], "variance_explained"), "unexplained": estimate}
    table = pd.DataFrame(
        {name: level_variances(own.design, own.parameters, own.values) for name, own in models.items()}
    )
    table.loc[TOTAL] = table.sum()
    table["explained"] = 1 - table["unexplained"] / table["empty"].where(table["empty"] > 0)
    return table.reset_index(names="level")
