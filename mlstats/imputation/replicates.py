"""`PooledBootstrap`: the replicates of a pooled fit, and the variances that they give."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Floats
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError, require_level
from mlstats.imputation.pooled import PooledFit
from mlstats.imputation.rubin import barnard_rubin_df, missing_share
from mlstats.model.contrasts import Contrast, contrast_rows
from mlstats.model.table import delta_limit
from mlstats.notes import Note
from mlstats.options import ConfidenceLevel
from mlstats.resampling.intervals import percentile, plain_limits
from mlstats.resampling.quantities import Function, Named, Quantities, Sums, Terms, choose_terms, functions_of
from mlstats.resampling.refits import Refitted
from mlstats.survey.design.variance import between_values

PooledInterval = Literal["normal", "percentile"]
_LIKE = {"sd": "variance", "correlation": "autocorrelation"}  # whose intervals are found on the same scale


class Spread(NamedTuple):
    """What replicates say of some quantities."""

    variance: Floats  # of the pooled estimates
    df: Floats
    draws: Floats  # (replicates, quantities), for percentiles


def reimputed_spread(drawn: Floats, imputations: int, clusters: int) -> Spread:
    """From (resamples, imputations of each, quantities), by von Hippel and Bartlett's analysis of variance.

    The variance between resamples is that of an estimate from endless imputations. An estimate from so many
    `imputations` adds its share of the variance within a resample.
    """
    resamples, each = drawn.shape[:2]
    means = drawn.mean(axis=1)
    within = drawn.var(axis=1, ddof=1).mean(axis=0)
    of_means = np.maximum(means.var(axis=0, ddof=1), within / each)
    excess = within * (1 / each - 1 / imputations)
    variance = of_means - excess
    noise = of_means**2 / (resamples - 1) + excess**2 / (resamples * (each - 1))
    return Spread(variance, 1 / (noise / variance**2 + 1 / (clusters - 1)), means)


def within_spread(drawn: list[Floats], estimates: Floats, clusters: int) -> Spread:
    """By Rubin's rules, from each imputation's (replicates, quantities), and its row of `estimates`."""
    within = np.mean([own.var(axis=0, ddof=1) for own in drawn], axis=0)
    variance = within + between_values(estimates.T)
    complete_df = 1 / (1 / sum(len(own) - 1 for own in drawn) + 1 / (clusters - 1))
    df = barnard_rubin_df(missing_share(estimates.T, variance), len(drawn), complete_df)
    return Spread(variance, df, np.vstack(drawn))


def require_interval(interval: str) -> None:
    """Refuse the intervals that need one fit's jackknife, standard errors or place among its replicates."""
    if interval not in get_args(PooledInterval):
        raise InputError(
            f"With imputations, the bootstrap's interval must be normal or percentile, not {interval!r}."
        )


@dataclass(frozen=True, repr=False, eq=False)
class PooledBootstrap(Displayed, Refitted):
    """Replicates of a pooled fit. Make one with `mlstats.bootstrap`.

    `interval` is "normal" or "percentile". The first is the pooled estimate plus and minus t standard errors,
    on the log scale for variances; its df allow for the numbers of replicates, imputations and top-level
    units. Percentiles are a little too wide if `reimputed`, and otherwise too narrow with few imputations.
    A table of intervals has the columns estimate, bias, std_error, lower, upper, df and reason (why it is
    missing).
    """

    fit: PooledFit
    method: str
    reimputed: bool
    """whether each resample was imputed afresh; if not, each imputation was resampled"""
    seed: int
    replicates: pd.DataFrame
    """a column per term, indexed by replicate and imputation; a failed fit, or a lost term, is NaN"""
    status: pd.DataFrame
    """converged and singular, for each of those rows"""
    notes: tuple[Note, ...]
    _clusters: int

    @property
    def estimates(self) -> pd.DataFrame:
        """term, estimate, bias and std_error."""
        return self.intervals().loc[:, :"std_error"]

    def intervals(
        self, interval: PooledInterval = "normal", level: ConfidenceLevel = 0.95, terms: Terms = None
    ) -> pd.DataFrame:
        """Intervals for the fit's terms, or for those named, as in `Bootstrap.intervals`."""
        chosen = self._terms(terms)
        return self._table(chosen.names, chosen, interval, level)

    def contrast(
        self,
        contrasts: Contrast | Mapping[str, Contrast],
        interval: PooledInterval = "normal",
        level: ConfidenceLevel = 0.95,
    ) -> pd.DataFrame:
        """Intervals for the sums of `Fit.contrast`."""
        names, rows = contrast_rows(self.fit._design, contrasts)
        return self._table(names, Sums(rows), interval, level)

    def function(
        self,
        functions: Function | Mapping[str, Function],
        interval: PooledInterval = "normal",
        level: ConfidenceLevel = 0.95,
    ) -> pd.DataFrame:
        """Intervals for functions of the parameters, as in `Bootstrap.function`."""
        return self._table(*functions_of(functions, self._terms("all")), interval, level)

    def _terms(self, terms: Terms) -> Named:
        return choose_terms(self.fit._inference.parameters, terms)

    def _spread(self, quantities: Quantities, estimates: Floats) -> Spread | None:
        """None if too few fits converged."""
        drawn = quantities.of(self.replicates.to_numpy())
        converged = self.status["converged"]
        if self.reimputed:
            whole = converged.unstack().all(axis=1).to_numpy()
            kept = drawn.reshape(len(whole), -1, drawn.shape[1])[whole]
            return reimputed_spread(kept, len(estimates), self._clusters) if len(kept) > 1 else None
        imputation = converged.index.get_level_values("imputation")
        each = [drawn[converged & (imputation == own)] for own in range(len(estimates))]
        return within_spread(each, estimates, self._clusters) if min(map(len, each)) > 1 else None

    def _table(self, names: list[str], quantities: Quantities, interval: str, level: float) -> pd.DataFrame:
        require_interval(interval)
        require_level(level)
        estimates = quantities.of(np.array([fit._inference.values for fit in self.fit.fits]))
        estimate = estimates.mean(axis=0)
        kinds = [""] * len(names)
        if isinstance(quantities, Named):
            kinds = [_LIKE.get(term.kind, term.kind) for term in quantities.terms]
        blank = np.full(len(names), np.nan)
        with np.errstate(all="ignore"):  # what does not exist is withdrawn, with its reason
            found = self._spread(quantities, estimates)
            variance, df, draws = found or Spread(blank, blank, np.array([blank, blank]))
            if interval == "percentile":
                limits = percentile(draws, level)
            else:
                margins = special.stdtrit(df, [[0.5 - level / 2], [0.5 + level / 2]]) * np.sqrt(variance)
                limits = plain_limits(delta_limit(estimate, margins, np.array(kinds)), margins)
                limits = limits.without(~np.isfinite(np.ptp(limits.ends, axis=0)), "it is on the boundary")
        limits = limits.without(np.isnan(variance), "lost or undefined in some of the replicates")
        limits = limits.without(found is None, "too few replicates converged")
        columns = {
            "term": names,
            "estimate": estimate,
            "bias": draws.mean(axis=0) - estimate,
            "std_error": np.sqrt(variance),
            "lower": limits.ends[0],
            "upper": limits.ends[1],
            "df": df,
            "reason": limits.reason,
        }
        return pd.DataFrame(columns)

    def _summary(self) -> Summary:
        resamples, imputations = self.replicates.index.levshape
        how = f"{resamples:,} replicates of each of {imputations} imputations, pooled by Rubin's rules"
        if self.reimputed:
            how = f"{resamples:,} resamples, each imputed {imputations} times"
        table = self.intervals(level=self.fit.level).drop(columns="reason")
        return Summary(
            f"{self.method.capitalize()} bootstrap of {self.fit.formula}",
            [how, f"{self.n_failed:,} fits failed, {self.n_singular:,} on the boundary; seed {self.seed}"],
            [(f"Estimates, with {100 * self.fit.level:g}% t intervals", table)],
            self.notes,
        )
