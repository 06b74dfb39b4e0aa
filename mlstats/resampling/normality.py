"""Points of QQ plots: residuals at each level against the normal, and whole units against chi-square."""

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Floats
from mlstats.model.design import RESIDUAL
from mlstats.model.optimum import Optimum
from mlstats.model.problem import cross_products
from mlstats.model.residuals import effect_map
from mlstats.model.result import Fit
from mlstats.resampling.schemes import normal_sources

_MOST_POINTS = 150
_LEFT = 1e-9  # of an effect's variance: a prediction with less than this has been shrunk to nothing


def _points(values: Floats, level: str, effect: str, df: int | None = None) -> pd.DataFrame:
    """Order statistics, thinned evenly on the normal scale so that the tails stay whole."""
    count, ranks = len(values), np.arange(len(values))
    if count > _MOST_POINTS:
        edge = special.ndtri(0.5 / count)
        ranks = np.unique(np.rint(count * special.ndtr(np.linspace(edge, -edge, _MOST_POINTS)) - 0.5)).astype(
            int
        )
    shares = (ranks + 0.5) / count
    theoretical = special.ndtri(shares) if df is None else special.chdtri(df, 1 - shares)
    columns = {"level": level, "effect": effect, "distribution": "normal" if df is None else "chi-square"}
    numbers = {"share": shares, "theoretical": theoretical, "observed": np.sort(values)[ranks]}
    return pd.DataFrame({**columns, "df": df, "n": count, **numbers})


def _standardise(residuals: Floats, prior: Floats, posterior: Floats) -> Floats:
    """Divide shrunken residuals by their own SDs, which are smaller where shrinkage is greater."""
    left = prior - posterior
    usable = left > _LEFT * prior
    return residuals[usable] / np.sqrt(left[usable])


def unit_distances(optimum: Optimum) -> tuple[Floats, Floats]:
    """Each lowest-level unit's squared Mahalanobis distance from the fixed part, and its rows."""
    problem, sources, layout = optimum.problem, normal_sources(optimum), optimum.problem.layout
    fitted = problem.fixed_columns()[problem.arrangement.order] @ optimum.found.coefficients[0]
    products = cross_products(layout, problem.rows, ((problem.residual - fitted) * problem.row_scale)[None])[
        0
    ]
    q, starts, precision = (
        layout.level_column[-1],
        layout.unit_cell[:-1],
        sources.group_sd[layout.cell_group] ** -2,
    )
    columns = np.add.reduceat(precision[:, None, None] * layout.cell_products[:, :q, :q], starts)
    response = np.add.reduceat(precision[:, None] * products, starts)
    pulled = response[:, :q] @ sources.factor
    inner = np.eye(q) + sources.factor.T @ columns @ sources.factor
    explained = (pulled * np.linalg.solve(inner, pulled[:, :, None])[:, :, 0]).sum(axis=1)
    return (response[:, -1] - explained).clip(0), np.add.reduceat(layout.cell_count, starts)


def _distance_points(optimum: Optimum) -> pd.DataFrame:
    """Units of other sizes are moved to the same tail share of the commonest size's distribution."""
    distances, sizes = unit_distances(optimum)
    df = int(np.bincount(sizes.astype(int)).argmax())
    moved = special.chdtri(df, special.chdtrc(sizes, distances).clip(1e-300))
    return _points(np.where(sizes == df, distances, moved), optimum.problem.design.levels[0].name, "", df)


def quantile_table(fit: Fit) -> pd.DataFrame:
    """The points of every QQ plot of an unweighted fit; an effect without variance has none."""
    optimum, shrunken, parts = fit._optimum, fit._shrunken, []
    problem, sources = optimum.problem, normal_sources(optimum)
    for level, own in reversed(list(enumerate(problem.design.levels))):
        to_user, columns = effect_map(optimum, level), slice(*problem.layout.level_column[level : level + 2])
        priors = ((to_user @ sources.factor[columns]) ** 2).sum(axis=1)
        for effect, row, prior in zip(own.effects, to_user, priors, strict=True):
            if prior > 0:
                values = _standardise(
                    shrunken.effects[level] @ row, prior, shrunken.covariances[level] @ row @ row
                )
                parts.append(_points(values, own.name, effect))
    sds = (
        np.repeat(sources.group_sd[problem.layout.cell_group], np.diff(problem.rows.cell_row))
        / problem.row_scale
    )
    parts.append(_points(_standardise(shrunken.errors, sds**2, shrunken.error_variances), RESIDUAL, ""))
    if problem.design.levels:
        parts.append(_distance_points(optimum))
    return pd.concat(parts, ignore_index=True)
