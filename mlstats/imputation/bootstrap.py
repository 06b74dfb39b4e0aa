"""The jobs that bootstrap a pooled fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from mlstats.chunks import Job, Part, split
from mlstats.compiled.streams import resolve_seed
from mlstats.imputation.pooled import PooledFit
from mlstats.imputation.replicates import PooledBootstrap
from mlstats.notes import Note
from mlstats.options import Replicates, require
from mlstats.resampling.bootstrap import BootstrapJob, plan_bootstrap
from mlstats.resampling.refits import refit_notes, stack
from mlstats.resampling.schemes import Multipliers
from mlstats.resampling.units import Strata

_FEWEST_EACH = 20  # replicates of an imputation


def _result(
    fit: PooledFit, plan: BootstrapJob, whole: Part, index: pd.MultiIndex, reimputed: bool
) -> PooledBootstrap:
    """Present the stacked fits. `plan` is the bootstrap of the first imputation alone."""
    notes = [
        Note(
            note.code, note.message.replace("Prefer studentised intervals", "Prefer the fit's own intervals")
        )
        for note in plan.notes
    ]
    return PooledBootstrap(
        fit=fit,
        method=plan.method,
        reimputed=reimputed,
        seed=plan.seed,
        replicates=pd.DataFrame(whole["values"], index, fit._inference.parameters.terms),
        status=pd.DataFrame({name: whole[name] for name in ("converged", "singular")}, index),
        notes=(*notes, *refit_notes(plan.fit._estimate, whole)),
        _clusters=len(plan.units) if plan.units else min(fit.n_units.values(), default=fit.n_obs),
    )


@dataclass(frozen=True)
class WithinImputationsJob:
    """An ordinary bootstrap of each imputation's fit. No two share a random stream."""

    fit: PooledFit
    plans: Sequence[BootstrapJob]

    def chunks(self) -> list[range]:
        """Each imputation's replicates."""
        each = self.plans[0].replicates
        return split(each * len(self.plans), each)

    def run(self, chunk: range) -> Part:
        """Draw and refit one imputation's replicates."""
        return self.plans[chunk.start // len(chunk)].run(chunk)

    def combine(self, parts: Sequence[Part]) -> PooledBootstrap:
        """Stack the chunks, and count the trouble."""
        counts = {"imputation": range(len(self.plans)), "replicate": range(self.plans[0].replicates)}
        index = pd.MultiIndex.from_product(counts.values(), names=list(counts)).swaplevel()
        return _result(self.fit, self.plans[0], stack(parts), index, reimputed=False)


def plan_pooled_bootstrap(
    fit: PooledFit,
    method: str,
    replicates: int,
    seed: int | None,
    *,
    level: str | None = None,
    strata: Strata = None,
    multipliers: Multipliers | None = None,
) -> Job[PooledBootstrap]:
    """Check the settings, which are those of `mlstats.bootstrap`."""
    require("replicates", replicates, Replicates)
    seed = resolve_seed(seed)
    each = max(-(-replicates // fit.n_imputations), _FEWEST_EACH)
    plans = [
        plan_bootstrap(own, method, each, seed, level=level, strata=strata, multipliers=multipliers)
        for own in fit.fits
    ]
    return WithinImputationsJob(fit, [replace(plan, keep_curvature=False) for plan in plans])
