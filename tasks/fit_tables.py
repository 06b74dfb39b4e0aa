"""Turn a fit and its bootstrap into result tables."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mlstats.model.result import Fit, Test
from mlstats.resampling.result import Bootstrap


def fit_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    """The tables `estimates`, `fits` and `effects`."""
    names = ("formula", "method", "n_obs", "n_dropped", "deviance", "aic", "bic", "converged", "singular")
    facts = {name: getattr(fit, name) for name in names}
    facts["units"] = ", ".join(f"{count:,} {level} units" for level, count in fit.n_units.items())
    tables = {"estimates": fit.estimates, "fits": pd.DataFrame([facts])}
    if fit.n_units:
        tables["effects"] = pd.concat([fit.residuals(level).assign(level=level) for level in fit.n_units])
    return tables


def tests_table(tests: Mapping[str, Test]) -> pd.DataFrame:
    """The table `tests`, from tests by hypothesis."""
    names = ("statistic", "df", "denominator_df", "p_value")
    return pd.DataFrame(
        {"hypothesis": hypothesis, "test": test.name, **{name: getattr(test, name) for name in names}}
        for hypothesis, test in tests.items()
    )


def curve_table(name: str, interval: str, curve: pd.DataFrame) -> pd.DataFrame:
    """Rows of `curves` from a curve, whose first column is x. Categories are numbered and labelled."""
    x, limits = (
        curve.iloc[:, 0],
        curve.loc[:, ~curve.columns.duplicated(keep="last")][["estimate", "lower", "upper"]],
    )
    if x.dtype.kind in "iuf":
        return limits.assign(curve=name, interval=interval, x=x)
    return limits.assign(curve=name, interval=interval, x=np.arange(len(x)), label=x.astype(str))


def bootstrap_tables(boot: Bootstrap, intervals: Sequence[str], level: float) -> dict[str, pd.DataFrame]:
    """The tables `bootstrap`, `intervals` and `replicates`."""
    counts = {"replicates": len(boot.replicates), "failed": boot.n_failed, "singular": boot.n_singular}
    long = boot.replicates.melt(var_name="term", ignore_index=False).join(boot.status)
    return {
        "bootstrap": boot.estimates.assign(method=boot.method, **counts),
        "intervals": pd.concat(
            [
                boot.intervals(each, level).assign(interval=each, level=level)
                for each in dict.fromkeys(intervals)
            ]
        ),
        "replicates": long.rename_axis("replicate").reset_index(),
    }
