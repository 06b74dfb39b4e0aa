"""A bootstrap's replicates, and the further refits that BCa and studentised intervals need."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.chunks import Part, Runner, run_job
from mlstats.errors import require_choice, require_level
from mlstats.model.estimate import Covariance, Estimate
from mlstats.resampling import intervals
from mlstats.resampling.intervals import INTERVALS, Limits, plain_limits
from mlstats.resampling.jackknife import FEWEST_UNITS, acceleration, acceleration_job
from mlstats.resampling.quantities import Named, Quantities
from mlstats.resampling.units import Units

COVARIANCE = "joint_covariance"  # in place of curvature, from a scheme that solves each replicate apart


@dataclass(frozen=True)
class Sample:
    """Stacked replicates. Further refits are made on first use, by `runner`."""

    estimate: Estimate
    units: Units | None  # whose deletion gives the acceleration
    whole: Part
    redraw: Callable[[Runner], Part]  # the same replicates, with what their standard errors need
    runner: Runner = run_job
    deleted: tuple[Floats, Ints] | None = None  # the result of `acceleration_job`, if it is at hand
    has_std_errors: bool = True  # of each replicate, for studentised intervals

    @cached_property
    def deletions(self) -> tuple[Floats, Ints] | None:
        """The estimates after each deletion and its stratum, if the model can have a jackknife."""
        if self.deleted:
            return self.deleted
        job = acceleration_job(self.estimate, self.units)
        return self.runner(job) if job else None

    @cached_property
    def _covariance(self) -> Covariance:
        """Of the fit, then of each converged replicate, all by one method."""
        own = self.estimate.curvature
        at_hand = own.keys() <= self.whole.keys() or COVARIANCE in self.whole
        whole = self.whole if at_hand else self.redraw(self.runner)
        kept = whole["converged"]
        if COVARIANCE in whole:
            return _stacked(self.estimate.covariance_of(own), whole[COVARIANCE][kept])
        return self.estimate.covariance_of(
            {name: np.concatenate([own[name], whole[name][kept]]) for name in own}
        )

    def _values(self) -> Floats:
        return np.vstack([self.estimate.values, self.whole["values"][self.whole["converged"]]])

    def moments(self, quantities: Quantities) -> dict[str, Floats]:
        """The estimate, bias and std_error; the last two are NaN if any replicate lacks the quantity."""
        drawn = quantities.of(self._values())
        estimate = drawn[0]
        drawn = drawn[1:] if len(drawn) > 2 else np.full((2, drawn.shape[1]), np.nan)
        return {
            "estimate": estimate,
            "bias": drawn.mean(axis=0) - estimate,
            "std_error": drawn.std(axis=0, ddof=1),
        }

    def limits(self, quantities: Quantities, interval: str, level: float) -> Limits:
        """Intervals from the replicates that converged."""
        require_choice("interval", interval, INTERVALS)
        require_level(level)
        drawn = quantities.of(self._values())
        if len(drawn) < 3:
            return _missing(drawn, "fewer than two replicates converged")
        with np.errstate(all="ignore"):  # what does not exist is withdrawn, with its reason
            limits = self._compute(quantities, drawn, interval, level)
        gaps = np.isnan(drawn[1:]).sum(axis=0)
        for count in set(gaps.tolist()) - {0}:
            limits = limits.without(gaps == count, f"lost or undefined in {count:,} of the replicates")
        point = (np.ptp(limits.ends, axis=0) == 0) & (limits.reason == "")
        limits = limits.without(point, "nearly every replicate has one value, so it would have no width")
        if (flat := self.estimate.unidentified).any():
            known = quantities.of(np.where(flat, np.nan, self.estimate.values)[None])[0]
            limits = limits.without(np.isnan(known), "the data cannot identify it")
        limits = limits.without(np.isnan(drawn[0]), "the estimate itself is undefined")
        if isinstance(quantities, Named):
            least, most = np.array([term.range for term in quantities.terms]).T
            slack = 1e-9 * np.abs(limits.ends).max(axis=0)
            outside = (limits.ends[0] < least - slack) | (limits.ends[1] > most + slack)
            limits = limits.with_caution(outside, "it reaches values that are impossible")
            if interval == "studentised":  # its pivots would have one sign, and rule out every other value
                gap = np.minimum(drawn[0] - least, most - drawn[0])
                limits = limits.without(
                    gap <= 1e-7 * np.nan_to_num(drawn).std(axis=0), "the estimate is on the boundary"
                )
        return limits

    def columns(self, quantities: Quantities, interval: str, level: float) -> dict[str, Any]:
        """Those of a table of intervals."""
        limits = self.limits(quantities, interval, level)
        names = ("lower", "upper", "lower_mcse", "upper_mcse", "reason", "caution")
        columns = (*limits.ends, *limits.mcse, limits.reason, limits.caution)
        return {**self.moments(quantities), **dict(zip(names, columns, strict=True))}

    def _compute(self, quantities: Quantities, drawn: Floats, interval: str, level: float) -> Limits:
        if interval == "percentile":
            return intervals.percentile(drawn[1:], level)
        if interval == "studentised":
            if not self.has_std_errors:
                return _missing(drawn, "these replicates have no standard errors, so use BCa or percentiles")
            return self._studentised(quantities, drawn, level)
        if interval != "bca":
            simple = {"normal": intervals.normal, "basic": intervals.basic, "bc": intervals.corrected}
            return simple[interval](drawn[0], drawn[1:], level)
        if self.deletions is None:
            too_few = self.units is not None and len(self.units) < FEWEST_UNITS
            reason = (
                f"too few {self.units.plural} for" if self.units and too_few else "this model cannot have"
            )
            return _missing(drawn, f"{reason} a jackknife")
        values, strata = self.deletions
        constants = acceleration(quantities.of(values), strata)
        limits = intervals.corrected(drawn[0], drawn[1:], level, constants)
        return limits.without(np.isnan(constants), "lost or undefined in the jackknife")

    def _studentised(self, quantities: Quantities, drawn: Floats, level: float) -> Limits:
        """An SD has no standard error at zero, so its interval is the root of its variance's."""
        roots = np.zeros(drawn.shape[1], dtype=bool)
        if isinstance(quantities, Named):
            roots[:] = [term.kind == "sd" for term in quantities.terms]
        drawn = np.where(roots, drawn**2, drawn)
        std_errors = quantities.std_errors(self._values(), self._covariance)
        pivots = np.where(drawn == drawn[0], 0.0, (drawn - drawn[0]) / std_errors)[1:]
        limits = intervals.studentised(drawn[0], std_errors[0], pivots, level)
        ends = np.sqrt(limits.ends.clip(0))
        mcse = limits.mcse
        mcse = np.where(roots, np.sqrt((limits.ends + mcse).clip(0)) - ends, mcse)
        unusable = np.isnan(pivots).any(axis=0) | ~np.isfinite(limits.ends).all(axis=0)
        limits = limits._replace(ends=np.where(roots, ends, limits.ends), mcse=mcse)
        return limits.without(unusable & (limits.reason == ""), "some replicates have no standard error")


def _stacked(own: Covariance, others: Floats) -> Covariance:
    joint = np.concatenate([own.joint()[None], others])
    p = len(own.basis)
    return Covariance(own.basis, joint[:, :p, :p], joint[:, p:, p:], joint[:, :p, p:])


def _missing(drawn: Floats, reason: str) -> Limits:
    blank = np.zeros((2, drawn.shape[1]))
    return plain_limits(blank, blank).without(True, reason)
