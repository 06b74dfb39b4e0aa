"""The bootstrap: its result, and the job that draws it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, cast, get_args

import pandas as pd

from mlstats.arrays import Floats, Ints
from mlstats.chunks import Part, Runner, join_parts, run_job
from mlstats.compiled.streams import resolve_seed
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError, require_choice
from mlstats.model.contrasts import Contrast, Points, contrast_rows, curve_grid, prediction_rows
from mlstats.model.estimate import ROWS, Cost, Simulator
from mlstats.model.families.response_scale import offset_in
from mlstats.model.family import GAUSSIAN
from mlstats.model.result import Fit, make_fit
from mlstats.model.summaries.effect_size import Denominator, Unadjusted, standardiser
from mlstats.notes import Note
from mlstats.options import ConfidenceLevel, Replicates, require
from mlstats.resampling.intervals import Interval
from mlstats.resampling.quantities import Function, Named, Sums, Terms, choose_terms, functions_of
from mlstats.resampling.refits import (
    Refitted,
    as_part,
    batches,
    plan_chunks,
    refit_notes,
    require_converged,
)
from mlstats.resampling.sample import Sample
from mlstats.resampling.schemes import (
    CLUSTER_SCHEMES,
    MODEL_SCHEMES,
    ClusterScheme,
    Multipliers,
    Scheme,
    response_scheme,
    scheme_notes,
)
from mlstats.resampling.standardised import SameResponses, StandardisedSample
from mlstats.resampling.two_stage import TwoStageScheme, require_two_stages
from mlstats.resampling.units import Strata, Units, find_units, require_data_alone, unit_notes

_SPREADS = {
    "bias": "estimate",
    "std_error": "estimate",
    "lower_mcse": "lower",
    "upper_mcse": "upper",
}  # of what


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Displayed, Refitted):
    """Replicates of a fit. Make one with `mlstats.bootstrap`.

    `interval` is always one of "percentile", "normal", "basic", "bc", "bca" and "studentised".
    A table of intervals has the columns estimate, bias, std_error, lower, upper, lower_mcse,
    upper_mcse (the Monte Carlo errors of the ends), reason (why it is missing) and caution.
    """

    fit: Fit
    method: str
    seed: int
    replicates: pd.DataFrame
    """a row per replicate and a column per term; a failed replicate, or a lost term, is NaN"""
    status: pd.DataFrame
    """converged and singular, for each replicate"""
    notes: tuple[Note, ...]
    _sample: Sample
    _job: "BootstrapJob"

    @property
    def estimates(self) -> pd.DataFrame:
        """term, estimate, bias and std_error."""
        return pd.DataFrame({"term": self.replicates.columns, **self._sample.moments(self._terms(None))})

    def intervals(
        self, interval: Interval = "percentile", level: ConfidenceLevel = 0.95, terms: Terms = None
    ) -> pd.DataFrame:
        """Intervals for the fit's terms, or for those named.

        Names may be SDs and correlations, as `sd(Intercept | school)` and
        `cor(Intercept, size | school)`; "all" adds every one of them to the fit's terms.
        """
        chosen = self._terms(terms)
        return pd.DataFrame({"term": chosen.names, **self._sample.columns(chosen, interval, level)})

    def contrast(
        self,
        contrasts: Contrast | Mapping[str, Contrast],
        interval: Interval = "percentile",
        level: ConfidenceLevel = 0.95,
    ) -> pd.DataFrame:
        """Intervals for the sums of `Fit.contrast`."""
        names, rows = contrast_rows(self.fit._design, contrasts)
        return pd.DataFrame({"term": names, **self._sample.columns(Sums(rows), interval, level)})

    def curve(
        self,
        x: str,
        at: Mapping[str, Any] | None = None,
        points: Points = 50,
        interval: Interval = "percentile",
        level: ConfidenceLevel = 0.95,
    ) -> pd.DataFrame:
        """The curve of `Fit.curve`, with a pointwise bootstrap band."""
        grid = curve_grid(self.fit._design, x, at, points)
        design = self.fit._design
        columns = self._sample.columns(Sums(prediction_rows(design, grid)), interval, level)
        if design.family != GAUSSIAN:  # the band is found on the link's scale
            offset = offset_in(design, grid)
            for name, of in _SPREADS.items():
                columns[name] = columns[name] * design.family.mean_slope(columns[of] + offset)
            columns |= {
                name: design.family.mean(columns[name] + offset) for name in ("estimate", "lower", "upper")
            }
        return pd.concat([grid, pd.DataFrame(columns)], axis=1)

    def function(
        self,
        functions: Function | Mapping[str, Function],
        interval: Interval = "percentile",
        level: ConfidenceLevel = 0.95,
    ) -> pd.DataFrame:
        """Intervals for a function of the parameters, or for several by name.

        A function gets a mapping from each term, SD and correlation to its value, and returns
        a number, as in `lambda p: p["size"] / p["sd(Residual)"]`.
        """
        names, quantities = functions_of(functions, self._terms("all"))
        return pd.DataFrame({"term": names, **self._sample.columns(quantities, interval, level)})

    def effect_size(
        self,
        term: str,
        denominator: Denominator = "total",
        interval: Interval = "percentile",
        level: ConfidenceLevel = 0.95,
        *,
        unadjusted: Unadjusted = "arms",
    ) -> pd.DataFrame:
        """Intervals for `Fit.effect_size`. Each replicate also refits the model that gives the SD."""
        return standardised_sample(self, term, denominator, unadjusted).table(interval, level)

    def _terms(self, terms: Terms) -> Named:
        return choose_terms(self.fit._estimate.parameters, terms)

    def _summary(self) -> Summary:
        counts = (
            f"{len(self.replicates):,} replicates, {self.n_failed:,} failed, {self.n_singular:,} on "
            "the boundary"
        )
        table = self.intervals(level=self.fit.level).loc[:, :"upper"]
        return Summary(
            f"{self.method.capitalize()} bootstrap of {self.fit.formula}",
            [f"{counts}; seed {self.seed}"],
            [(f"Estimates, with {100 * self.fit.level:g}% percentile intervals", table)],
            self.notes,
        )


SchemeName = Literal[
    "residual", "parametric", "conditional", "cluster", "wild", "two-stage", "randomised-cluster"
]
METHODS = get_args(SchemeName)
_CURVATURE_DOUBLES = 500_000  # kept unasked for studentised intervals; a larger job is run again for them


@dataclass(frozen=True)
class BootstrapJob:
    """Refit `replicates` draws of a scheme."""

    fit: Fit
    method: str
    scheme: Scheme
    units: Units | None  # None if the levels are crossed
    replicates: int
    seed: int
    keep_curvature: bool  # what the replicates' standard errors need
    notes: tuple[Note, ...]

    @property
    def _cost(self) -> Cost:
        by_row = self.units is not None and self.units.level == ROWS and self.method not in MODEL_SCHEMES
        by_row |= isinstance(self.scheme, TwoStageScheme | SameResponses)
        return self.fit._estimate.solver.refit_cost(by_row)

    def chunks(self) -> list[range]:
        """Ranges of replicates."""
        return plan_chunks(self.replicates, self._cost.work)

    def run(self, chunk: range) -> Part:
        """Draw and refit one range of replicates."""
        refits = (self.scheme.refit(self.seed, batch) for batch in batches(chunk, self._cost))
        return as_part(self.fit._estimate, refits, self.keep_curvature)

    def combine(self, parts: Sequence[Part]) -> Bootstrap:
        """Stack the chunks, and count the trouble."""
        whole = join_parts(parts)
        terms = self.fit._estimate.parameters.terms
        return Bootstrap(
            fit=self.fit,
            method=self.method,
            seed=self.seed,
            replicates=pd.DataFrame(whole["values"], columns=terms, copy=False),
            status=pd.DataFrame({name: whole[name] for name in ("converged", "singular")}),
            notes=(*self.notes, *refit_notes(self.fit._estimate, whole)),
            _sample=Sample(self.fit._estimate, self.units, whole, self._redraw),
            _job=self,
        )

    def _redraw(self, runner: Runner) -> Part:
        return runner(replace(self, keep_curvature=True))._sample.whole


def _refitting(boot: Bootstrap, **changes: Any) -> Bootstrap:
    return replace(boot, _sample=replace(boot._sample, **changes))


def with_deletions(boot: Bootstrap, deleted: tuple[Floats, Ints] | None) -> Bootstrap:
    """The same result, given that of its `acceleration_job`, which was run elsewhere."""
    return _refitting(boot, deleted=deleted)


def standardised_sample(boot: Bootstrap, term: str, denominator: str, unadjusted: str) -> StandardisedSample:
    """Draw the same replicates again, for the model that gives an effect size's denominator."""
    boot.fit._require_scores("An effect size")
    found = standardiser(boot.fit._estimate, term, denominator, unadjusted)
    job = boot._job
    scheme: Scheme
    if isinstance(job.scheme, ClusterScheme | TwoStageScheme):
        scheme = replace(job.scheme, estimate=found.model)
    else:
        scheme = SameResponses(cast(Simulator, job.scheme), found.model)
    job = replace(job, fit=make_fit(found.model, boot.fit.level), scheme=scheme, keep_curvature=False)
    return StandardisedSample(boot._sample, boot._sample.runner(job)._sample, found)


def require_options(method: str, level: object, strata: object, multipliers: object) -> None:
    """Refuse an option that the method would ignore."""
    require_choice("method", method, METHODS)
    for name, value, owners in (
        ("level", level, CLUSTER_SCHEMES),
        ("strata", strata, (*CLUSTER_SCHEMES, "two-stage")),
        ("multipliers", multipliers, ("wild",)),
    ):
        if value is not None and method not in owners:
            raise InputError(f"{name} belongs to the {owners[0]} bootstrap, not the {method} one. Remove it.")


def plan_bootstrap(
    fit: Fit,
    method: str,
    replicates: int,
    seed: int | None,
    *,
    level: str | None = None,
    strata: Strata = None,
    multipliers: Multipliers | None = None,
    studentised: bool = False,
    pooled: bool = False,
) -> BootstrapJob:
    """Check the settings and prepare the scheme.

    `studentised` says that such intervals will be wanted; `pooled`, that the fit is of one imputation.
    """
    require_converged(fit, "bootstrap")
    require_options(method, level, strata, multipliers)
    require("replicates", replicates, Replicates)
    estimate = fit._estimate
    design = fit._design
    multipliers = multipliers or "mammen"
    units = find_units(design, level, strata) if design.outermost or method not in MODEL_SCHEMES else None
    scheme: Scheme
    if units is not None and method in CLUSTER_SCHEMES:
        require_data_alone(design, "cluster bootstrap")
        estimate.solver.require("counts")
        scheme = ClusterScheme(estimate, units)
    elif units is not None and method == "two-stage":
        require_data_alone(design, "two-stage bootstrap")
        require_two_stages(design)
        scheme = TwoStageScheme(estimate, units)
    else:
        scheme = response_scheme(estimate, method, multipliers)
    small = replicates * sum(each.size for each in estimate.curvature.values()) <= _CURVATURE_DOUBLES
    return BootstrapJob(
        fit=fit,
        method=method,
        scheme=scheme,
        units=units,
        replicates=int(replicates),
        seed=resolve_seed(seed),
        keep_curvature=studentised or (small and estimate.curvature_is_free and not pooled),
        notes=(
            *scheme_notes(fit, method, multipliers),
            *(
                unit_notes(design, units, method if method in (*MODEL_SCHEMES, "wild") else "cluster", pooled)
                if units
                else ()
            ),
        ),
    )


def run_bootstrap(job: BootstrapJob, workers: int) -> Bootstrap:
    """Run a job on threads, as any further refits for its intervals will be."""
    return _refitting(run_job(job, workers), runner=partial(run_job, workers=workers))
