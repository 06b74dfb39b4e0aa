"""The jobs that bootstrap a pooled fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from mlstats.chunks import Job, Part, join_parts, split
from mlstats.compiled.streams import resolve_seed
from mlstats.errors import InputError, listing
from mlstats.imputation.designs import learnt_scales
from mlstats.imputation.pooled import PooledFit
from mlstats.imputation.replicates import PooledBootstrap
from mlstats.imputation.resamples import Clusters
from mlstats.imputation.result import Imputations
from mlstats.model.estimate import Estimate
from mlstats.model.solvers import solve
from mlstats.notes import Note
from mlstats.options import Replicates, require
from mlstats.resampling.bootstrap import BootstrapJob, plan_bootstrap
from mlstats.resampling.refits import refit_notes
from mlstats.resampling.schemes import CLUSTER_SCHEMES, ClusterScheme, Multipliers
from mlstats.resampling.units import Strata

_EACH = 2  # imputations of a resample
_FEWEST_EACH = 20  # replicates of an imputation


def _result(
    fit: PooledFit, plan: BootstrapJob, whole: Part, index: pd.MultiIndex, reimputed: bool
) -> PooledBootstrap:
    """Present the stacked fits. `plan` is the bootstrap of the first imputation alone."""
    return PooledBootstrap(
        fit=fit,
        method=plan.method,
        reimputed=reimputed,
        seed=plan.seed,
        replicates=pd.DataFrame(whole["values"], index, fit._inference.parameters.terms),
        status=pd.DataFrame({name: whole[name] for name in ("converged", "singular")}, index),
        notes=(*plan.notes, *refit_notes(plan.fit._estimate, whole)),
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
        return _result(self.fit, self.plans[0], join_parts(parts), index, reimputed=False)


@dataclass(frozen=True)
class ReimputationJob:
    """Resample clusters with their gaps, impute each resample twice, and fit both (von Hippel and Bartlett).

    Unlike Rubin's rules, this holds where the imputation model and the analysis assume different things.
    """

    fit: PooledFit
    imputed: Imputations
    plan: BootstrapJob  # the cluster bootstrap of the first imputation
    scheme: ClusterScheme
    clusters: Clusters

    def chunks(self) -> list[range]:
        """One resample each, since each has a chain to run."""
        return split(self.plan.replicates, 1)

    def _imputations(self, replicate: range) -> Imputations:
        from mlstats.imputation.impute import plan_imputation  # other bootstraps never load the sampler

        frame = self.clusters.resample(self.scheme.counts(self.plan.seed, replicate)[0])
        seed = int(np.random.SeedSequence([self.plan.seed, replicate.start]).generate_state(1)[0])
        settings = {**self.imputed.settings, "imputations": _EACH, "chains": 1}
        job = plan_imputation(self.imputed.formula, frame, seed=seed, **settings)
        imputed = job.undiagnosed([job.run(chain) for chain in job.chunks()])
        for shift in self.imputed._shifts:
            imputed = imputed.shifted(shift.by, shift.where)
        return imputed

    def _estimate(self, frame: pd.DataFrame) -> Estimate:
        model = self.fit._model
        estimate = solve(model.design(frame, learnt_scales(self.fit._design)), model.reml)
        terms = self.fit._inference.parameters.terms
        if lost := [term for term in terms if term not in estimate.parameters.terms]:
            # The terms that are left may have changed their meaning.
            raise InputError(f"It cannot estimate {listing(lost)}. Merge rare categories.")
        return estimate

    def run(self, chunk: range) -> Part:
        """Impute one resample, and fit each imputation. If either is refused, the resample fails."""
        values = np.full((_EACH, len(self.fit.estimates)), np.nan)
        converged, singular = np.zeros((2, _EACH), dtype=bool)
        refusal = ""
        try:
            for own, estimate in enumerate(map(self._estimate, self._imputations(chunk))):
                if estimate.converged:
                    values[own] = np.where(estimate.unidentified, np.nan, estimate.values)
                    converged[own] = True
                    singular[own] = estimate.singular
        except InputError as error:
            refusal = str(error)
        return {
            "values": values,
            "converged": converged,
            "singular": singular,
            "refusal": np.array([refusal]),
        }

    def combine(self, parts: Sequence[Part]) -> PooledBootstrap:
        """Stack the chunks, and count the trouble."""
        counts = {"replicate": range(len(parts)), "imputation": range(_EACH)}
        index = pd.MultiIndex.from_product(counts.values(), names=list(counts))
        whole = join_parts(parts)
        boot = _result(self.fit, self.plan, whole, index, reimputed=True)
        if not (refusals := [text for text in whole["refusal"] if text]):
            return boot
        message = f"{len(refusals):,} of {len(parts):,} resamples could not be used. The first: {refusals[0]}"
        return replace(boot, notes=(*boot.notes, Note("failed_replicates", message)))


def reimputes(fit: PooledFit, method: str) -> bool:
    """Whether a method imputes again. That needs the imputation model, and units that are independent."""
    return fit._imputed is not None and (
        method in CLUSTER_SCHEMES or (method == "residual" and fit._design.outermost)
    )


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
    plan = partial(
        plan_bootstrap, seed=seed, level=level, strata=strata, multipliers=multipliers, pooled=True
    )
    if fit._imputed is not None and reimputes(fit, method):
        first = plan(fit.fits[0], "cluster", replicates)
        scheme = cast(ClusterScheme, first.scheme)
        clusters = Clusters.of(fit._imputed, fit._design, scheme.units)
        return ReimputationJob(fit, fit._imputed, first, scheme, clusters)
    each = max(-(-replicates // fit.n_imputations), _FEWEST_EACH)
    return WithinImputationsJob(fit, [plan(own, method, each) for own in fit.fits])
