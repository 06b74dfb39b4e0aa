"""Summaries of draws, with the convergence diagnostics of Vehtari et al. (2021)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.errors import listing
from mlstats.model.parameters import Parameter
from mlstats.notes import Note

MOST_R_HAT = 1.01
LEAST_ESS = 100  # for each chain


def summarise(draws: Floats, parameters: Sequence[Parameter], level: float) -> pd.DataFrame:
    """The table of estimates, from draws of shape (terms, chains, draws)."""
    from arviz_stats.base.array import array_stats  # slow to import

    pooled, half = draws.reshape(len(draws), -1), draws.shape[2] // 2
    lower, upper = np.quantile(pooled, [(1 - level) / 2, (1 + level) / 2], axis=1)
    mean, sd = pooled.mean(axis=1), pooled.std(axis=1, ddof=1)
    with np.errstate(all="ignore"):
        standard = (draws - mean[:, None, None]) / sd[
            :, None, None
        ]  # arviz takes a tiny range for a constant
        several = standard if draws.shape[1] > 1 else standard[:, 0, : 2 * half].reshape(-1, 2, half)
        diagnostics = {
            "ess": array_stats.ess(standard, method="bulk"),
            "ess_tail": array_stats.ess(standard, method="tail", prob=(0.05, 0.95)),
            "r_hat": array_stats.rhat(several, method="rank"),
            "mcse": array_stats.mcse(standard, method="mean") * sd,
        }
    columns = {"estimate": mean, "std_error": sd, "lower": lower, "upper": upper, **diagnostics}
    return pd.DataFrame(
        {"term": [p.term for p in parameters], **columns, "kind": [p.kind for p in parameters]}
    )


def unmixed(estimates: pd.DataFrame, chains: int) -> "pd.Series[bool]":
    """Which terms fail a diagnostic, or have none."""
    enough = estimates[["ess", "ess_tail"]].ge(LEAST_ESS * chains).all(axis=1)
    return ~(enough & (estimates["r_hat"] <= MOST_R_HAT))


def mixing_notes(estimates: pd.DataFrame, chains: int) -> list[Note]:
    """A caution if any term has not mixed."""
    bad = estimates[unmixed(estimates, chains)]
    if bad.empty:
        return []
    message = (
        f"The chains have not mixed for {listing(bad['term'])}: R-hat is up to {bad['r_hat'].max():.3f} "
        f"(wanted at most {MOST_R_HAT}) and the effective sample size down to "
        f"{bad[['ess', 'ess_tail']].min(axis=None):,.0f} (wanted at least {LEAST_ESS * chains:,}). Do "
        "not rely on "
        "these estimates: raise draws and burn_in."
    )
    return [Note("not_mixed", message)]
