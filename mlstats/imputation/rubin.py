"""Rubin's rules, with small-sample degrees of freedom and the D1 test.

Arrays of estimates have the imputations on their last axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Floats
from mlstats.model.estimate import Covariance
from mlstats.model.inference import Inference, Test, t_columns
from mlstats.survey.design.variance import between_values


def missing_share(estimates: Floats, total: Floats) -> Floats:
    """Rubin's lambda: the share of a total variance that lies between the imputations."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.minimum(between_values(estimates) / np.where(total > 0, total, np.nan), 1.0)


def _shrunk(complete_df: Floats | float) -> Floats:
    """Barnard and Rubin's ν (ν + 1) / (ν + 3), in a form that allows an infinite ν."""
    return np.asarray(complete_df * (1 - 2 / (complete_df + 3)))


def barnard_rubin_df(share: Floats, imputations: int, complete_df: Floats | float = np.inf) -> Floats:
    """The df of a pooled estimate (Barnard and Rubin 1999); without `complete_df`, those of Rubin (1987)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        of_observed = np.where(np.isinf(complete_df), 0.0, 1 / ((1 - share) * _shrunk(complete_df)))
        return np.asarray(1 / (share**2 / (imputations - 1) + of_observed))


def missing_information(share: Floats, imputations: int) -> Floats:
    """The fraction of missing information: lambda, corrected for the number of imputations."""
    return share + (1 - share) * 2 / (barnard_rubin_df(share, imputations) + 3)


def d1_df(increase: float, tested: int, imputations: int, complete_df: float) -> float:
    """The denominator df of D1, given the mean relative increase in variance.

    They are Reiter's (2007). His expansion needs several df of each kind; with fewer, the large-sample df of
    Li, Raghunathan and Rubin (1991) are combined with the observed data's, as Barnard and Rubin's are.
    """
    t = tested * (imputations - 1)
    observed = float(_shrunk(complete_df))
    if t > 4:
        a = increase * t / (t - 2)
        c1 = observed - 2 * (1 + a)
        c2 = observed - 4 * (1 + a)
        if 0 < c2 < np.inf:
            series = c1 / ((1 + a) ** 2 * c2) + 8 * c1 / ((1 + a) * c2**2) + 4 / ((1 + a) * c2)
            series += 4 / (c1 * c2) + 16 * c1 / c2**3 + 8 / c2**2
            return 4 + 1 / (1 / c2 + a**2 * series / (t - 4))
    if increase < 1e-100:
        return observed
    if t > 4:
        large_sample = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    else:
        large_sample = t * (1 + 1 / tested) * (1 + 1 / increase) ** 2 / 2
    return 1 / (1 / large_sample + (1 + increase) / observed)


def pool_tables(tables: Sequence[pd.DataFrame], level: float) -> pd.DataFrame:
    """Pool tables with the same rows, and the columns estimate, std_error and perhaps df. It adds fmi."""
    estimates = np.column_stack([table["estimate"] for table in tables])
    within = np.mean([table["std_error"] ** 2 for table in tables], axis=0)
    total = within + between_values(estimates)
    share = missing_share(estimates, total)
    complete_df = np.mean([table.get("df", np.inf) for table in tables], axis=0)
    df = barnard_rubin_df(share, len(tables), complete_df)
    columns = t_columns(estimates.mean(axis=1), np.sqrt(total), df, level)
    pooled = tables[0].assign(**{name: columns[name] for name in columns if name in tables[0]})
    return pooled.assign(fmi=missing_information(share, len(tables)))


def mean_covariance(covariances: Sequence[Covariance]) -> Covariance:
    """The mean of several fits' covariances, in the first one's basis if no coefficient lacks a variance."""
    basis = covariances[0].basis
    if any(np.isnan(each.fixed).any() for each in covariances):
        basis = np.eye(len(basis))
    fixed, between = [], []
    for each in covariances:
        rebased = replace(each, basis=np.linalg.solve(basis, each.basis))
        fixed.append(rebased.of_coefficients())
        between.append(rebased.basis @ np.nan_to_num(each.joint()[None, : len(basis), len(basis) :]))
    random = np.mean([each.random for each in covariances], axis=0)
    return Covariance(basis, np.mean(fixed, axis=0), random, np.mean(between, axis=0))


def _total_covariance(within: Covariance, estimates: Floats) -> Covariance:
    p = len(within.basis)
    count = estimates.shape[1]
    centred = estimates - estimates.mean(axis=1, keepdims=True)
    centred[:p] = np.linalg.solve(within.basis, centred[:p])
    total = (within.joint() + centred @ centred.T * ((1 + 1 / count) / (count - 1)))[None]
    return Covariance(within.basis, total[:, :p, :p], total[:, p:, p:], total[:, :p, p:])


def _mean_df(inferences: Sequence[Inference], contrasts: Floats) -> Floats:
    return np.asarray(np.mean([each.degrees_of_freedom(contrasts) for each in inferences], axis=0))


def _mean_joint(inferences: Sequence[Inference], contrasts: Floats) -> tuple[float, float]:
    multiple, df = np.mean([each.joint(contrasts) for each in inferences if each.joint], axis=0)
    return float(multiple), float(df)


def _contrast_share(within: Inference, coefficients: Floats, contrasts: Floats) -> Floats:
    estimates = contrasts @ coefficients
    variances = np.multiply(*within._covariance_of(contrasts)).sum(axis=1)
    return missing_share(estimates, variances + between_values(estimates))


def _contrast_df(within: Inference, coefficients: Floats, contrasts: Floats) -> Floats:
    share = _contrast_share(within, coefficients, contrasts)
    return barnard_rubin_df(share, coefficients.shape[1], within.degrees_of_freedom(contrasts))


@dataclass(frozen=True)
class PooledInference(Inference):
    """The inference of several imputations' fits together. Its tables have the further column fmi."""

    within: Inference = field(kw_only=True)  # the mean of theirs, as if nothing had been missing
    estimates: Floats = field(kw_only=True)  # (terms, imputations)

    @property
    def _coefficients(self) -> Floats:
        return self.estimates[: self.parameters.n_fixed]

    def linear_combinations(self, contrasts: Floats, level: float) -> dict[str, Floats]:
        """Estimate each row of `contrasts` times the fixed effects."""
        share = _contrast_share(self.within, self._coefficients, contrasts)
        fmi = missing_information(share, self.estimates.shape[1])
        return super().linear_combinations(contrasts, level) | {"fmi": fmi}

    def table(self, level: float) -> pd.DataFrame:
        """A row for each reported parameter."""
        table = super().table(level)
        p = self.parameters.n_fixed
        of_fixed = _contrast_share(self.within, self._coefficients, np.eye(p))
        of_random = missing_share(self.estimates[p:], self.covariance.random[0].diagonal())
        fmi = missing_information(np.concatenate([of_fixed, of_random]), self.estimates.shape[1])
        table.insert(table.columns.get_loc("kind"), "fmi", fmi)
        return table

    def _relative_increase(self, contrasts: Floats, rank: int) -> float:
        """The mean of the variance between imputations over that within, in the directions tested."""
        weighted, internal = self.within._covariance_of(contrasts)
        covariance = weighted @ internal.T
        scales = np.sqrt(covariance.diagonal())
        sizes, directions = np.linalg.eigh(covariance / np.outer(scales, scales))
        independent = directions[:, -rank:].T @ (contrasts / scales[:, None])
        return float(np.mean(between_values(independent @ self._coefficients) / sizes[-rank:]))

    def wald_test(self, contrasts: Floats, name: str = "D1") -> Test:
        """Test that all the contrasts are zero. For one contrast, this is the square of its t test."""
        complete = self.within.wald_test(contrasts, name)
        count = self.estimates.shape[1]
        increase = self._relative_increase(contrasts, complete.df)
        statistic = complete.statistic / (1 + increase)
        if complete.df == 1:
            df = float(barnard_rubin_df(np.array(increase / (1 + increase)), count, complete.denominator_df))
        else:
            df = d1_df(increase, complete.df, count, complete.denominator_df)
        if np.isinf(df):
            return complete
        p_value = float(special.fdtrc(complete.df, df, statistic))
        return replace(complete, statistic=statistic, denominator_df=df, p_value=p_value)


def pool(inferences: Sequence[Inference]) -> PooledInference:
    """Pool the inferences of one model, fitted to each imputation. Their own df are the complete data's."""
    first = inferences[0]
    p = first.parameters.n_fixed
    estimates = np.column_stack([each.values for each in inferences])
    within = replace(
        first,
        values=estimates.mean(axis=1),
        covariance=mean_covariance([each.covariance for each in inferences]),
        degrees_of_freedom=partial(_mean_df, inferences),
        joint=first.joint and partial(_mean_joint, inferences),
    )
    total = _total_covariance(within.covariance, estimates)
    random_share = missing_share(estimates[p:], total.random[0].diagonal())
    return PooledInference(
        parameters=first.parameters,
        values=within.values,
        covariance=total,
        degrees_of_freedom=partial(_contrast_df, within, estimates[:p]),
        variance_df=barnard_rubin_df(random_share, len(inferences)),
        method=first.method,
        within=within,
        estimates=estimates,
    )
