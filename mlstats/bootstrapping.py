"""`bootstrap`: resample one fit, or a fit that is pooled over imputations."""

from typing import Any, overload

from mlstats.chunks import run_job
from mlstats.data.origin import recorded
from mlstats.imputation.bootstrap import plan_pooled_bootstrap
from mlstats.imputation.pooled import PooledFit
from mlstats.imputation.replicates import PooledBootstrap
from mlstats.model.result import Fit
from mlstats.options import Replicates
from mlstats.resampling.bootstrap import Bootstrap, SchemeName, plan_bootstrap, run_bootstrap
from mlstats.resampling.schemes import Multipliers
from mlstats.resampling.units import Strata


@overload
def bootstrap(fit: Fit, *arguments: Any, **options: Any) -> Bootstrap: ...


@overload
def bootstrap(fit: PooledFit, *arguments: Any, **options: Any) -> PooledBootstrap: ...


@recorded
def bootstrap(
    fit: Fit | PooledFit,
    method: SchemeName = "residual",
    replicates: Replicates = 999,
    seed: int | None = None,
    workers: int = 1,
    *,
    level: str | None = None,
    strata: Strata = None,
    multipliers: Multipliers | None = None,
) -> Bootstrap | PooledBootstrap:
    """Bootstrap a fitted model.

    A pooled fit gives a `PooledBootstrap`. If its frames came from `impute`, "cluster" and the default both
    resample whole units with their gaps, and impute each resample twice; 200 replicates usually suffice.
    With other methods, crossed levels or a plain list of frames, the replicates are shared among the
    imputations, and pooled by Rubin's rules.

    Args:
        fit: The result of `mlstats.fit`.
        method: "residual" resamples reflated residuals at every level; "parametric" draws normal
            ones; "conditional" draws only the errors; "cluster" resamples whole units; "wild"
            multiplies each top-level unit's residuals by a random number; "two-stage" resamples top-level
            units and then within each; "randomised-cluster" resamples units and shuffles their rows.
        replicates: How many to draw.
        seed: Fixes the result, whatever `workers` is. If None, one is drawn and recorded.
        workers: The number of threads.
        level: The level that "cluster" resamples; by default the top one. "Residual" names the rows.
        strata: Groups within which "cluster" resamples: a column of the model by name, or any
            column of its data as a Series.
        multipliers: For "wild": "mammen" (the default), "rademacher" or "webb".

    Examples:
        >>> fit = mlstats.fit("read ~ size + pre + (1 | school)", mlstats.example("star"))
        >>> boot = mlstats.bootstrap(fit, "cluster", replicates=999, seed=1)
        >>> boot.intervals("bca", terms=["size"])[["term", "lower", "upper"]].round(1)
           term  lower  upper
        0  size   -1.4   -0.2
    """
    if isinstance(fit, PooledFit):
        pooled = plan_pooled_bootstrap(
            fit, method, replicates, seed, level=level, strata=strata, multipliers=multipliers
        )
        return run_job(pooled, workers)
    job = plan_bootstrap(fit, method, replicates, seed, level=level, strata=strata, multipliers=multipliers)
    return run_bootstrap(job, workers)
