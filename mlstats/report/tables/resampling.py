"""The tables of bootstraps, bootstrap tests, the jackknife and profiles."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mlstats.imputation.replicates import PooledBootstrap
from mlstats.model.contrasts import Contrast
from mlstats.model.profile import Profile
from mlstats.report.tables import Keys, Outcome
from mlstats.report.tables.fits import curve_table, notes_of_tests
from mlstats.resampling.bootstrap import Bootstrap
from mlstats.resampling.jackknife import Jackknife
from mlstats.resampling.quantities import Terms
from mlstats.resampling.significance import BootstrapTest


def _bootstrap_tables(
    boot: Bootstrap | PooledBootstrap,
    intervals: Sequence[Any],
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
    long = boot.replicates.reset_index(drop=True).melt(var_name="term", ignore_index=False)
    long = long.join(boot.status.reset_index(drop=True))
    return {
        "bootstrap": tables[0][["term", "estimate", "bias", "std_error"]].assign(
            method=boot.method, **counts
        ),
        "intervals": pd.concat(tables).drop(columns=["bias", "std_error"]),
        "replicates": long.rename_axis("replicate").reset_index(),
    }


def jackknife_outcome(jackknife: Jackknife) -> Outcome:
    """The tables `jackknife`, `deletions` and `influence`."""
    estimates = jackknife.estimates.assign(level=jackknife.level)
    tables = {"jackknife": estimates, "deletions": jackknife.units, "influence": jackknife.influence}
    return Outcome(tables, jackknife.notes)


def bootstrap_tests_outcome(tests: Mapping[str, BootstrapTest]) -> Outcome:
    """The table `bootstrap_tests`, from tests by name."""
    table = pd.DataFrame(
        {"hypothesis": name, "null": test.hypothesis, "test": test.name}
        | {column: getattr(test, column) for column in ("statistic", "df", "p_value", "mcse")}
        | {"replicates": len(test.replicates), "failed": np.isnan(test.replicates).sum()}
        for name, test in tests.items()
    )
    return Outcome({"bootstrap_tests": table}, notes_of_tests(tests))


def bootstrap_outcome(boot: Bootstrap, settings: Keys, curves: Mapping[str, Keys]) -> Outcome:
    """Intervals for the terms, and for an analysis's contrasts and curves."""
    chosen, level = settings["bootstrap"], settings["level"]
    tables = _bootstrap_tables(boot, chosen["intervals"], level, chosen.get("terms"), settings["contrasts"])
    if curves:
        tables["curves"] = pd.concat(
            curve_table(name, interval, boot.curve(**curve, interval=interval, level=level))
            for name, curve in curves.items()
            for interval in dict.fromkeys(chosen["intervals"])
        )
    return Outcome(tables, boot.notes)


def pooled_bootstrap_outcome(boot: PooledBootstrap, settings: Keys) -> Outcome:
    """Intervals for the terms and contrasts. Each fit of an imputation is a row of `replicates`."""
    chosen, level = settings["bootstrap"], settings["level"]
    tables = _bootstrap_tables(boot, chosen["intervals"], level, chosen.get("terms"), settings["contrasts"])
    intervals = tables["intervals"].drop(columns="df")
    tables["intervals"] = intervals.assign(lower_mcse=np.nan, upper_mcse=np.nan, caution="")
    tables["bootstrap"] = tables["bootstrap"].assign(reimputed=boot.reimputed)
    return Outcome(tables, boot.notes)


def profile_outcome(profile: Profile) -> Outcome:
    """The tables `intervals` and `zeta`."""
    intervals = profile.intervals.assign(interval="profile", level=profile.level, caution="")
    return Outcome({"intervals": intervals, "zeta": profile.zeta}, profile.notes)
