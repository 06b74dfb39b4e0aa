"""The result of a multilevel model on survey data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.display import Displayed, Summary
from mlstats.model.inference import delta_limit, t_columns
from mlstats.model.result import INTERVAL_COLUMNS
from mlstats.notes import Note
from mlstats.survey.description import method_in_words
from mlstats.survey.variance import VarianceRule, joint_df


@dataclass(frozen=True, repr=False, eq=False)
class SurveyFit(Displayed):
    """A weighted multilevel model. Make one with `mlstats.survey_model`."""

    estimates: pd.DataFrame
    """term, estimate, std_error, lower, upper, df, statistic, p_value, kind"""
    covariance: pd.DataFrame
    """of the fixed effects"""
    formula: str
    deviance: float
    """-2 log pseudo-likelihood, averaged over plausible values; it gives no likelihood-ratio test"""
    converged: bool
    singular: bool
    n_obs: int
    n_dropped: int
    n_units: Mapping[str, int]
    n_plausible_values: int
    level: float
    notes: tuple[Note, ...]
    _design: Mapping[str, Any]

    def _summary(self) -> Summary:
        table, fixed = self.estimates.drop(columns="kind"), self.estimates["kind"] == "fixed"
        counts = [f"{self.n_obs:,} rows", *(f"{n:,} {name} units" for name, n in self.n_units.items())]
        counts += [f"{self.n_plausible_values} plausible values"] * (self.n_plausible_values > 1)
        return Summary(
            f"Multilevel model by pseudo-likelihood: {self.formula}",
            [", ".join(counts), f"Standard errors by {method_in_words(self._design)}"],
            [
                (f"Fixed effects, with {100 * self.level:g}% intervals", table[fixed]),
                ("Random part", table.loc[~fixed, ["term", *INTERVAL_COLUMNS]]),
            ],
            self.notes,
        )


def pooled_estimates(values: Floats, rule: VarianceRule, kinds: Sequence[str], level: float) -> pd.DataFrame:
    """Apply Rubin's rules to `values`, which are (parameters, plausible values, 1 + deviations)."""
    kind = np.array(kinds)
    with np.errstate(all="ignore"):
        pooled = rule.pool(values)
        freedom = np.array([pooled.df, np.full(len(kind), max(values.shape[1] - 1, 1))])
        df = joint_df(np.array([pooled.sampling, pooled.imputation]), freedom)
        estimate, error = pooled.estimate, np.sqrt(np.where(pooled.variance > 0, pooled.variance, np.nan))
        columns = t_columns(estimate, error, np.where(np.isnan(error), np.nan, df), level)
    for end in ("lower", "upper"):
        columns[end] = delta_limit(estimate, columns[end] - estimate, kind)
    for name in ("statistic", "p_value"):
        columns[name] = np.where(kind == "fixed", columns[name], np.nan)
    return pd.DataFrame({**columns, "kind": kinds})


def pooled_covariance(values: Floats, rule: VarianceRule) -> Floats:
    """The covariance matrix of the estimates in `values`."""
    used, count = values[:, : 1 if rule.first_value_only else None, 1:], values.shape[1]
    sampling = np.einsum("imr,jmr->ij", used * rule.scales, used) / used.shape[1]
    return np.asarray(sampling + ((1 + 1 / count) * np.cov(values[..., 0]) if count > 1 else 0.0))
