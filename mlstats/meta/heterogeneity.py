"""Q and I², from the table's rows, and the variation that a new study would show."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Flags, Floats
from mlstats.errors import InputError
from mlstats.meta.evidence import TABLE, Evidence
from mlstats.model.conditioning import orthonormal_basis
from mlstats.model.design import Level
from mlstats.model.optimum import Optimum
from mlstats.model.result import Test


@dataclass(frozen=True)
class CommonEffect:
    """The table's rows fitted with their sampling errors alone."""

    q: float
    freedom: int
    total: float  # what Q would be with no fixed terms
    spare: Floats  # (table rows,) 1 less each row's leverage
    precision: Floats  # (table rows,) the diagonal of the residual precision matrix P

    def test(self) -> Test:
        """Cochran's Q, or its residual form if there are moderators."""
        p_value = float(special.chdtrc(self.freedom, self.q)) if self.freedom else np.nan
        return Test("Q", self.q, self.freedom, np.inf, p_value)

    def typical_variance(self, rows: Flags) -> float:
        """Higgins and Thompson's typical sampling variance, df / trace(P), over some rows."""
        spare = self.spare[rows].sum()
        return float(spare / self.precision[rows].sum()) if spare > 1e-8 else np.nan


def common_effect_fit(evidence: Evidence) -> CommonEffect:
    """Generalised least squares on the table's rows."""
    count = int((evidence.source == TABLE).sum())
    if not count:
        return CommonEffect(np.nan, 0, np.nan, np.zeros(0), np.zeros(0))
    whiten = evidence.decorrelator[:count, :count].multiply(evidence.variances[:count, None] ** -0.5).tocsr()
    basis = orthonormal_basis(evidence.plain.fixed.values[:count])
    x = basis.apply(evidence.plain.fixed.values[:count, basis.kept])
    columns, triangle = np.linalg.qr(whiten @ x)
    y, back = whiten @ evidence.plain.response[:count], whiten.T @ columns
    residual = y - columns @ (columns.T @ y)
    leverage = (np.linalg.solve(triangle.T, x.T).T * back).sum(axis=1)
    precision = whiten.power(2).sum(axis=0) - (back**2).sum(axis=1)
    return CommonEffect(float(residual @ residual), count - x.shape[1], float(y @ y), 1 - leverage, precision)


def homogeneity_test(studies: pd.DataFrame) -> Test:
    """Q of one effect's rows of `study_effects`."""
    if len(studies) < 2:
        raise InputError(
            f"A test of homogeneity needs 2 or more studies that estimate the effect, not {len(studies)}."
        )
    weights, freedom = studies["std_error"] ** -2, len(studies) - 1
    q = float(weights @ (studies["estimate"] - np.average(studies["estimate"], weights=weights)) ** 2)
    return Test("Q", q, freedom, np.inf, float(special.chdtrc(freedom, q)))


def level_covariance(optimum: Optimum, level: Level) -> Floats:
    """The fitted covariance matrix of a level's effects."""
    matrix = np.zeros((len(level.effects),) * 2)
    for parameter, value in zip(optimum.problem.parameters.all, optimum.values, strict=True):
        if parameter.level == level.name and parameter.effects:
            i, j = (level.effects.index(parameter.effects[end]) for end in (0, -1))
            matrix[i, j] = matrix[j, i] = value
    return matrix


def random_columns(level: Level) -> Floats:
    """A level's Z."""
    return np.hstack([block.values for block in level.blocks])


def i_squared(evidence: Evidence, optimum: Optimum, common: CommonEffect) -> dict[str, float]:
    """The share of a typical row's variance that is not sampling error: in all, by level and by outcome."""
    count = len(common.spare)
    levels = [level for level in reversed(evidence.weighted_levels()) if level.name in evidence.shared_levels]
    if not common.freedom:
        return {"I²": np.nan}
    if not levels:
        return {"I²": 1 - common.freedom / max(common.q, common.freedom)}
    parts = {}
    for level in levels:
        z = random_columns(level)[:count]
        parts[level.name] = ((z @ level_covariance(optimum, level)) * z).sum(axis=1)
    between = np.sum(list(parts.values()), axis=0)

    def share(part: Floats, rows: Flags) -> float:
        return float(part[rows].mean() / (between[rows].mean() + common.typical_variance(rows)))

    every, outcomes = np.ones(count, dtype=bool), np.setdiff1d(evidence.outcome[:count], [-1]).tolist()
    shares = {"I²": share(between, every)}
    if len(parts) > 1:
        shares |= {f"I²({name})": share(part, every) for name, part in parts.items()}
    if len(outcomes) > 1:
        shares |= {
            f"I²[{evidence.outcomes[i]}]": share(between, evidence.outcome[:count] == i) for i in outcomes
        }
    return shares
