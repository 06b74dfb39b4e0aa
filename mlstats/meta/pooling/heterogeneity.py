"""Variation between studies: Q, I², its variances, and prediction intervals for a new study."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Flags, Floats
from mlstats.errors import InputError
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.matrix import build_matrix
from mlstats.meta.pooling.evidence import TABLE, Evidence
from mlstats.meta.pooling.moments import q_profile_limits
from mlstats.model.conditioning import orthonormal_basis
from mlstats.model.design import RESIDUAL, Level
from mlstats.model.inference import Test, t_columns
from mlstats.model.profile import profile
from mlstats.model.result import Fit


@dataclass(frozen=True)
class CommonEffect:
    """The table's rows fitted with their sampling errors alone."""

    q: float
    df: int
    total: float  # what Q would be with no fixed terms
    spare: Floats  # (table rows,) 1 less each row's leverage
    precision: Floats  # (table rows,) the diagonal of the residual precision matrix P

    def test(self) -> Test:
        """Cochran's Q, or its residual form if there are moderators."""
        p_value = float(special.chdtrc(self.df, self.q)) if self.df else np.nan
        return Test("Q", self.q, self.df, np.inf, p_value)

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
    y = whiten @ evidence.plain.response[:count]
    back = whiten.T @ columns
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
    weights = studies["std_error"] ** -2
    df = len(studies) - 1
    q = float(weights @ (studies["estimate"] - np.average(studies["estimate"], weights=weights)) ** 2)
    return Test("Q", q, df, np.inf, float(special.chdtrc(df, q)))


def level_covariance(fit: Fit, level: Level) -> Floats:
    """The fitted covariance matrix of a level's effects."""
    return fit._estimate.parameters.level_covariance(fit._estimate.values, level)


def i_squared(evidence: Evidence, fit: Fit, common: CommonEffect) -> dict[str, float]:
    """The share of a typical row's variance that is not sampling error: in all, by level and by outcome."""
    count = len(common.spare)
    levels = [level for level in reversed(evidence.weighted_levels()) if level.name in evidence.shared_levels]
    if not common.df:
        return {"I²": np.nan}
    if not levels:
        return {"I²": 1 - common.df / max(common.q, common.df)}
    parts = {}
    for level in levels:
        z = level.columns[:count]
        parts[level.name] = ((z @ level_covariance(fit, level)) * z).sum(axis=1)
    between = np.sum(list(parts.values()), axis=0)

    def share(part: Floats, rows: Flags) -> float:
        return float(part[rows].mean() / (between[rows].mean() + common.typical_variance(rows)))

    every = np.ones(count, dtype=bool)
    outcomes = np.setdiff1d(evidence.outcome[:count], [-1]).tolist()
    shares = {"I²": share(between, every)}
    if len(parts) > 1:
        shares |= {f"I²({name})": share(part, every) for name, part in parts.items()}
    if 1 < len(outcomes) < count:
        shares |= {
            f"I²[{evidence.outcomes[i]}]": share(between, evidence.outcome[:count] == i) for i in outcomes
        }
    return shares


COLUMNS = ["term", "estimate", "lower", "upper", "reason"]


def variance_table(fit: Fit, evidence: Evidence, common: CommonEffect, by_q: bool) -> pd.DataFrame:
    """Profile Q, or the likelihood that was maximised. I² has an interval if one variance decides it."""
    own = [
        (parameter, value)
        for parameter, value in zip(fit._estimate.parameters.all, fit._estimate.values, strict=True)
        if parameter.level in evidence.shared_levels or parameter.term == f"var({RESIDUAL})"
    ]
    rows = [(parameter.term, value, np.nan, np.nan, "") for parameter, value in own]
    if own and by_q:
        lower, upper = q_profile_limits(evidence.plain, fit.level)
        rows = [(*rows[0][:2], lower, upper, "")]
    elif own and fit.converged:
        found = profile(fit, [row[0] for row in rows], fit.level, method=fit.method).intervals
        rows = [(*row[:2], *limits) for row, limits in zip(rows, found[COLUMNS[2:]].to_numpy(), strict=True)]
    shares = i_squared(evidence, fit, common)
    limits = {}
    if len(own) == 1 and own[0][0].level != RESIDUAL and common.df:
        column = evidence.weighted_levels()[-1].blocks[0].values[: len(common.spare)]
        between = np.array(rows[0][2:4]) * np.mean(column**2)
        limits["I²"] = between / (between + common.typical_variance(np.ones(len(column), dtype=bool)))
    rows += [(term, share, *limits.get(term, (np.nan, np.nan)), "") for term, share in shares.items()]
    return pd.DataFrame(rows, columns=COLUMNS)


def shared_levels(evidence: Evidence) -> list[Level]:
    """The formula's levels, all of which a new study draws afresh."""
    return [level for level in evidence.plain.levels if level.name in evidence.shared_levels]


def prediction_limits(
    fit: Fit, mean: pd.DataFrame, spread: Floats, contrasts: Floats
) -> tuple[Floats, Floats]:
    """Widen the intervals of the means that `contrasts` give by the variance `spread` between studies."""
    df = fit._inference.degrees_of_freedom(np.nan_to_num(contrasts))
    level = fit.level
    found = t_columns(
        mean["estimate"].to_numpy(), np.sqrt(mean["std_error"].to_numpy() ** 2 + spread), df, level
    )
    return found["lower"], found["upper"]


def coefficient_spread(evidence: Evidence, fit: Fit) -> dict[str, float]:
    """The variance of each random coefficient, summed over the levels."""
    spread = dict[str, float]()
    for level in shared_levels(evidence):
        for name, variance in zip(level.effects, np.diag(level_covariance(fit, level)), strict=True):
            spread[name] = spread.get(name, 0.0) + variance
    return spread


def row_spread(evidence: Evidence, fit: Fit, data: pd.DataFrame) -> Floats:
    """The variance between studies at each row; NaN if `data` lacks a random term's column."""
    design = evidence.plain
    spread = np.zeros(len(data))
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
        spread += ((z @ level_covariance(fit, level)) * z).sum(axis=1).clip(0)
    return spread
