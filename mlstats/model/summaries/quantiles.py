"""Points of QQ plots: residuals at each level against the normal, and whole units against chi-square."""

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Floats, Ints
from mlstats.model.design import RESIDUAL
from mlstats.model.estimate import Estimate
from mlstats.model.family import GAUSSIAN
from mlstats.model.summaries.checks import standardised

_MOST_POINTS = 150


def _points(values: Floats, level: str, effect: str, df: int | None = None) -> pd.DataFrame:
    """Order statistics, thinned evenly on the normal scale so that the tails stay whole."""
    count = len(values)
    ranks = np.arange(count)
    if count > _MOST_POINTS:
        edge = special.ndtri(0.5 / count)
        shares = special.ndtr(np.linspace(edge, -edge, _MOST_POINTS))
        ranks = np.unique(np.rint(count * shares - 0.5)).astype(int)
    shares = (ranks + 0.5) / count
    theoretical = special.ndtri(shares) if df is None else special.chdtri(df, 1 - shares)
    columns = {"level": level, "effect": effect, "distribution": "normal" if df is None else "chi-square"}
    numbers = {"share": shares, "theoretical": theoretical, "observed": np.sort(values)[ranks]}
    return pd.DataFrame({**columns, "df": df, "n": count, **numbers})


def _standardise(residuals: Floats, prior: Floats, posterior: Floats) -> Floats:
    values = standardised(residuals, prior, posterior)
    return values[~np.isnan(values)]


def unit_distances(estimate: Estimate) -> tuple[Floats, Ints]:
    """Each lowest-level unit's squared Mahalanobis distance from the fixed part, and its rows."""
    design = estimate.design
    unit = design.levels[0].grouping.codes
    loadings = [own.columns @ estimate.covariance_root(level) for level, own in enumerate(design.levels)]
    sds = np.sqrt(estimate.parameters.row_variances(estimate.values, design))
    columns = np.column_stack([*loadings, design.response - estimate.fixed_part]).T / sds
    products = np.array([[np.bincount(unit, a * b) for a in columns] for b in columns]).T
    pulled = products[:, :-1, -1:]
    inner = np.eye(len(columns) - 1) + products[:, :-1, :-1]
    explained = (pulled * np.linalg.solve(inner, pulled)).sum(axis=(1, 2))
    return (products[:, -1, -1] - explained).clip(0), np.bincount(unit)


def _distance_points(estimate: Estimate) -> pd.DataFrame:
    """Units of other sizes are moved to the same tail share of the commonest size's distribution."""
    distances, sizes = unit_distances(estimate)
    df = int(np.bincount(sizes).argmax())
    moved = special.chdtri(df, special.chdtrc(sizes, distances).clip(1e-300))
    return _points(np.where(sizes == df, distances, moved), estimate.design.levels[0].name, "", df)


def quantile_table(estimate: Estimate) -> pd.DataFrame:
    """The points of every QQ plot of an unweighted fit; an effect without variance has none."""
    design = estimate.design
    found = estimate.residuals()
    parts = []
    for level, own in reversed(list(enumerate(design.levels))):
        priors = (estimate.covariance_root(level) ** 2).sum(axis=1)
        for a in np.flatnonzero(priors > 0):
            values = _standardise(found.effects[level][:, a], priors[a], found.effect_variances[level][:, a])
            parts.append(_points(values, own.name, own.effects[a]))
    if design.family != GAUSSIAN:  # only its effects are normal
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    priors = estimate.parameters.row_variances(estimate.values, design)
    parts.append(_points(_standardise(found.errors, priors, found.error_variances), RESIDUAL, ""))
    if design.levels and design.nested and not design.level_one.correlated:
        parts.append(_distance_points(estimate))
    return pd.concat(parts, ignore_index=True)
