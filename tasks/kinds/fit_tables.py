"""The jobs and result tables that every kind with a `Fit` shares."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mlstats.display import unit_counts
from mlstats.model.contrasts import Contrast
from mlstats.model.inference import Test
from mlstats.model.result import Fit
from mlstats.resampling.bootstrap import Bootstrap, plan_bootstrap, with_deletions
from mlstats.resampling.intervals import Interval
from mlstats.resampling.jackknife import Jackknife, acceleration_job
from mlstats.resampling.quantities import Terms
from mlstats.resampling.significance import BootstrapTest
from schemas.bootstrap import BootstrapSettings
from tasks.kinds import Done, Jobs, Outcome


def fit_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    """The tables `estimates`, `fits` and `effects`."""
    names = ("formula", "method", "n_obs", "n_dropped", "deviance", "aic", "bic", "converged", "singular")
    facts = {name: getattr(fit, name) for name in names}
    facts["units"] = unit_counts(fit.n_units)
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
    if x.dtype.kind == "M":  # on an axis of years
        x = x.dt.year + (x.dt.dayofyear - 1 + x.dt.hour / 24) / (365 + x.dt.is_leap_year)
    elif x.dtype.kind == "m":
        x = x / pd.Timedelta(days=1)
    if x.dtype.kind in "iuf":
        return limits.assign(curve=name, interval=interval, x=x)
    return limits.assign(curve=name, interval=interval, x=np.arange(len(x)), label=x.astype(str))


def _bootstrap_tables(
    boot: Bootstrap,
    intervals: Sequence[Interval],
    level: float,
    terms: Terms = None,
    contrasts: Mapping[str, Contrast] | None = None,
) -> dict[str, pd.DataFrame]:
    """The tables `bootstrap`, `intervals` and `replicates`."""
    tables = []
    for interval in dict.fromkeys(intervals):
        sums = [boot.contrast(contrasts, interval, level)] if contrasts else []
        tables.append(
            pd.concat([boot.intervals(interval, level, terms), *sums]).assign(interval=interval, level=level)
        )
    counts = {"replicates": len(boot.replicates), "failed": boot.n_failed, "singular": boot.n_singular}
    long = boot.replicates.melt(var_name="term", ignore_index=False).join(boot.status)
    return {
        "bootstrap": tables[0][["term", "estimate", "bias", "std_error"]].assign(
            method=boot.method, **counts
        ),
        "intervals": pd.concat(tables).drop(columns=["bias", "std_error"]),
        "replicates": long.rename_axis("replicate").reset_index(),
    }


def jackknife_tables(jackknife: Jackknife) -> dict[str, pd.DataFrame]:
    """The tables `jackknife`, `deletions` and `influence`."""
    estimates = jackknife.estimates.assign(level=jackknife.level)
    return {"jackknife": estimates, "deletions": jackknife.units, "influence": jackknife.influence}


def bootstrap_tests_table(tests: Mapping[str, BootstrapTest]) -> pd.DataFrame:
    """The table `bootstrap_tests`, from tests by name."""
    return pd.DataFrame(
        {"hypothesis": name, "null": test.hypothesis, "test": test.name}
        | {column: getattr(test, column) for column in ("statistic", "df", "p_value", "mcse")}
        | {"replicates": len(test.replicates), "failed": np.isnan(test.replicates).sum()}
        for name, test in tests.items()
    )


def bootstrap_jobs(fit: Fit, chosen: BootstrapSettings, seed: int, **options: Any) -> Jobs:
    """A bootstrap, and the deletions that its BCa intervals need."""
    studentised = "studentised" in chosen.intervals
    job = plan_bootstrap(fit, chosen.method, chosen.replicates, seed, studentised=studentised, **options)
    jobs: Jobs = {"bootstrap": lambda: job}
    if "bca" in chosen.intervals and (deletions := acceleration_job(fit._estimate, job.units)):
        jobs["acceleration"] = lambda: deletions
    return jobs


def bootstrap_outcome(
    done: Done, settings: Any, curves: Mapping[str, Mapping[str, Any]], terms: Terms = None
) -> Outcome:
    """Intervals for the terms, and for the contrasts and curves of an analysis's settings."""
    if "bootstrap" not in done:
        return Outcome({})
    boot, intervals = (
        with_deletions(done["bootstrap"], done.get("acceleration")),
        settings.bootstrap.intervals,
    )
    tables = _bootstrap_tables(boot, intervals, settings.level, terms, settings.contrasts)
    if curves:
        tables["curves"] = pd.concat(
            curve_table(name, interval, boot.curve(**curve, interval=interval, level=settings.level))
            for name, curve in curves.items()
            for interval in dict.fromkeys(intervals)
        )
    return Outcome(tables, boot.notes)
