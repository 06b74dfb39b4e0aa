"""Prediction intervals: where the true effect of a new study would lie."""

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.matrix import build_matrix
from mlstats.meta.evidence import Evidence
from mlstats.meta.heterogeneity import level_covariance
from mlstats.model.design import Level
from mlstats.model.inference import t_columns
from mlstats.model.optimum import Optimum


def shared_levels(evidence: Evidence) -> list[Level]:
    """The formula's levels, all of which a new study draws afresh."""
    return [level for level in evidence.plain.levels if level.name in evidence.shared_levels]


def prediction_limits(
    optimum: Optimum, mean: pd.DataFrame, spread: Floats, level: float
) -> tuple[Floats, Floats]:
    """Widen the intervals of estimated means by the variance `spread` between studies."""
    df = optimum.curvature.degrees_of_freedom(np.zeros((len(mean), len(optimum.curvature.fixed))))
    found = t_columns(
        mean["estimate"].to_numpy(), np.sqrt(mean["std_error"].to_numpy() ** 2 + spread), df, level
    )
    return found["lower"], found["upper"]


def coefficient_spread(evidence: Evidence, optimum: Optimum) -> dict[str, float]:
    """The variance of each random coefficient, summed over the levels."""
    spread = dict[str, float]()
    for level in shared_levels(evidence):
        for name, variance in zip(level.effects, np.diag(level_covariance(optimum, level)), strict=True):
            spread[name] = spread.get(name, 0.0) + variance
    return spread


def row_spread(evidence: Evidence, optimum: Optimum, data: pd.DataFrame) -> Floats:
    """The variance between studies at each row; NaN if `data` lacks a random term's column."""
    design, spread = evidence.plain, np.zeros(len(data))
    on = Evaluator(data, dict(design.memory))
    for level in shared_levels(evidence):
        terms = [
            term for term in design.formula.random if sorted(term.grouping) == sorted(level.name.split(":"))
        ]
        needed = {
            name for term in terms for part in term.terms for variable in part for name in variable.columns()
        }
        if not terms or not needed <= set(data.columns):
            return np.full(len(data), np.nan)
        blocks = [build_matrix(term.terms, on) for term in terms]
        columns = {name: block.values[:, i] for block in blocks for i, name in enumerate(block.names)}
        z = np.column_stack([columns[name] for name in level.effects])
        spread += ((z @ level_covariance(optimum, level)) * z).sum(axis=1).clip(0)
    return spread
