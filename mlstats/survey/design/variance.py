"""From deviations and plausible values to a variance and its degrees of freedom."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats, Ints


class Pooled(NamedTuple):
    """Estimates, averaged over plausible values."""

    estimate: Floats
    sampling: Floats  # the sampling variance
    imputation: Floats  # (1 + 1/M) times the variance between plausible values
    df: Floats  # of the sampling variance

    @property
    def variance(self) -> Floats:
        """The total variance."""
        return self.sampling + self.imputation


def between_values(estimates: Floats) -> Floats:
    """Rubin's imputation variance, from plausible values on the last axis."""
    count = estimates.shape[-1]
    centred = estimates - estimates.sum(axis=-1, keepdims=True) / count
    return np.asarray((centred * centred).sum(axis=-1) * ((1 + 1 / count) / max(count - 1, 1)))


def joint_df(variances: Floats, df: Floats) -> Floats:
    """Satterthwaite's df for a sum of independent variances, which lie along the first axis."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(
            variances.sum(axis=0) ** 2 / np.where(variances > 0, variances**2 / df, 0).sum(axis=0)
        )


@dataclass(frozen=True)
class VarianceRule:
    """How one sample's deviations make a variance.

    Deviations of one stratum are not independent, so the df take them together: the two halves
    of a zone give one degree of freedom, not two.
    """

    scales: Floats  # (deviations,)
    first: Ints  # (strata,) each stratum's first deviation
    stratum_df: Floats  # (strata,)
    design_df: float
    first_value_only: bool = False
    df_rule: str = "satterthwaite"

    @property
    def test_df(self) -> float:
        """The denominator df of a joint test."""
        return np.inf if self.df_rule == "normal" else self.design_df

    def covariance(self, values: Floats) -> Floats:
        """The total covariance of (estimates, plausible values, 1 + deviations)."""
        used = values[:, : 1 if self.first_value_only else None, 1:]
        sampling = np.tensordot(used * self.scales, used, axes=([1, 2], [1, 2])) / used.shape[1]
        count = values.shape[1]
        centred = values[..., 0] - values[..., 0].mean(axis=1, keepdims=True)
        return np.asarray(sampling + centred @ centred.T * ((1 + 1 / count) / max(count - 1, 1)))

    def pool(self, values: Floats) -> Pooled:
        """Pool `values`, which end with the axes (plausible values, 1 + deviations)."""
        estimates = values[..., 0]
        used = values[..., : 1 if self.first_value_only else None, 1:]
        parts = used * used
        parts *= self.scales
        if len(self.first) < len(self.scales):
            parts = np.add.reduceat(parts, self.first, axis=-1)
        sampling = parts.sum(axis=-1)
        if self.df_rule in ("design", "normal"):
            df = np.full(sampling.shape[:-1], self.test_df)
        else:
            varies = sampling > 0
            spread = np.einsum("...h,...h,h->...", parts, parts, 1 / self.stratum_df)
            df = np.where(varies, sampling * sampling / spread, 0).sum(axis=-1) / varies.sum(axis=-1)
            if self.df_rule == "johnson-rust":
                df = df * (3.16 - 2.77 / np.sqrt(self.stratum_df.sum()))
        imputation = between_values(estimates)
        df = np.where(np.isnan(df) & (imputation > 0), estimates.shape[-1] - 1.0, df)
        estimate, variance = (each.sum(axis=-1) / each.shape[-1] for each in (estimates, sampling))
        return Pooled(estimate, variance, imputation, df)
