"""The bootstrap's schemes, which differ only in how they make a replicate."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from mlstats.arrays import Floats
from mlstats.compiled.streams import draw_uniforms
from mlstats.errors import InputError, require_choice
from mlstats.model.design import variance_groups
from mlstats.model.estimate import Estimate, Population, Refits, Simulator, positive_qr
from mlstats.model.family import GAUSSIAN
from mlstats.model.result import Fit
from mlstats.notes import Note
from mlstats.resampling.units import Units, find_units, require_data_alone

Multipliers = Literal["mammen", "rademacher", "webb"]

_GOLDEN = (1 + 5**0.5) / 2
# Values, and the cumulative chances that part them. Each has mean 0 and variance 1.
MULTIPLIERS = {
    "mammen": (np.array([1 - _GOLDEN, _GOLDEN]), np.array([_GOLDEN / 5**0.5])),
    "rademacher": (np.array([-1.0, 1.0]), np.array([0.5])),
    "webb": (np.sqrt([1.5, 1, 0.5, 0.5, 1, 1.5]) * np.repeat([-1, 1], 3), np.arange(1, 6) / 6),
}


class Scheme(Protocol):
    """A way to make replicates of a fit."""

    def refit(self, seed: int, replicates: range) -> Refits:
        """Draw each replicate from its own stream, and fit it from the original estimates."""


def parametric(estimate: Estimate) -> Population:
    """Normal effects and errors with the fitted covariances (Carpenter et al., section 3.1)."""
    return Population()


def _reflate(residuals: Floats, root: Floats, name: str) -> Floats:
    """Centre (units, q) residuals, and transform them to have covariance root @ root.T.

    Orthonormalising their coordinates in `root` applies the A of Carpenter et al.'s equations 2 to 6.
    """
    units = len(residuals)
    rank = root.shape[1]
    if units <= rank:
        raise InputError(
            f"{name} has {units} units, too few to resample effects in {rank} dimensions. Use "
            "method='parametric'."
        )
    sds = np.linalg.norm(root, axis=1).clip(1e-300)  # so that units of measurement cost no digits
    coordinates = (residuals / sds) @ np.linalg.pinv(root / sds[:, None]).T
    basis = positive_qr(np.column_stack([np.ones(units), coordinates]))
    return np.asarray(np.sqrt(units) * basis[:, 1:] @ root.T)


def residual(estimate: Estimate) -> Population:
    """Reflated residuals, resampled as whole vectors, and level-1 innovations within variance groups."""
    design = estimate.design
    found = estimate.residuals()
    pools = []
    for level, own in enumerate(design.levels):
        # Some units have no effects at all, as the controls of a trial that groups only the treated.
        codes, weights = own.members
        loaded = np.abs(weights) * (own.columns != 0).sum(axis=1, keepdims=True)
        informed = np.bincount(codes.ravel(), loaded.ravel()) > 0
        pool = np.full_like(found.effects[level], np.nan)
        pool[informed] = _reflate(found.effects[level][informed], estimate.covariance_root(level), own.name)
        pools.append(pool)
    if design.family != GAUSSIAN:  # a discrete response has no errors to resample: its family draws it
        return Population(pools)

    errors = found.errors / np.sqrt(estimate.parameters.row_variances(estimate.values, design))
    if (whitening := estimate.whitening()) is not None:
        errors[:] = whitening.times(errors)
    groups = variance_groups(design)
    for group in range(len(design.level_one.terms)):
        own_errors = errors[groups == group]
        if np.ptp(own_errors) < 1e-10:
            raise InputError(
                "The level-1 residuals do not vary, so they cannot be resampled. Use method='parametric'."
            )
        errors[groups == group] = (own_errors - own_errors.mean()) / own_errors.std()
    return Population(pools, errors)


def conditional(estimate: Estimate) -> Population:
    """The shrunken effects as they are, and new normal errors (Wang et al., section 3.2)."""
    return Population(estimate.residuals().effects, held=True)


MODEL_SCHEMES = {"parametric": parametric, "residual": residual, "conditional": conditional}


@dataclass(frozen=True)
class WildScheme:
    """Each top-level unit's departures from the fixed part, times one random multiplier."""

    estimate: Estimate
    multipliers: Multipliers
    units: int

    def _draw(self, seed: int, replicates: range) -> Floats:
        values, cuts = MULTIPLIERS[self.multipliers]
        return values[np.searchsorted(cuts, draw_uniforms(seed, replicates, self.units))]

    def responses(self, seed: int, replicates: range) -> Floats:
        return self.estimate.multiplied_responses(self._draw(seed, replicates))

    def refit(self, seed: int, replicates: range) -> Refits:
        return self.estimate.refit_multiplied(self._draw(seed, replicates))


def response_scheme(estimate: Estimate, method: str, multipliers: Multipliers) -> Simulator:
    """A scheme that keeps the design and draws new responses."""
    if method == "wild":
        require_choice("multipliers", multipliers, MULTIPLIERS)
        estimate.solver.require("multipliers")
        require_data_alone(estimate.design, "wild bootstrap")
        return WildScheme(estimate, multipliers, len(find_units(estimate.design)))
    estimate.solver.require("draws")
    return estimate.simulator(MODEL_SCHEMES[method](estimate))


# The second also shuffles each unit's rows. A row keeps its predictors, so that changes no likelihood.
CLUSTER_SCHEMES = ("cluster", "randomised-cluster")


@dataclass(frozen=True)
class ClusterScheme:
    """Units drawn with replacement within strata. One drawn twice is two, as is all that it holds."""

    estimate: Estimate
    units: Units

    def counts(self, seed: int, replicates: range) -> Floats:
        """How often each replicate draws each unit."""
        strata = self.units.strata
        members = np.argsort(strata, kind="stable")
        sizes = np.bincount(strata)
        first = np.cumsum(sizes) - sizes
        units = len(members)
        within = (draw_uniforms(seed, replicates, units) * sizes[strata]).astype(np.int64)
        drawn = members[first[strata] + within] + units * np.arange(len(replicates))[:, None]
        return np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape).astype(float)

    def refit(self, seed: int, replicates: range) -> Refits:
        return self.estimate.refit_counts(self.units.level, self.counts(seed, replicates))


def scheme_notes(fit: Fit, method: str, multipliers: str | None) -> list[Note]:
    """Warn of what a scheme cannot do for this fit."""
    notes = []
    if method == "conditional" and fit.n_units:
        message = (
            "The conditional bootstrap holds the random effects fixed, so it leaves out how they would vary "
            "in another sample. Intervals are far too short for the intercept, for terms that vary between "
            "units, and for variances (Wang et al.). Use the parametric, residual or cluster bootstrap."
        )
        notes.append(Note("conditional_scheme", message))
    if method == "two-stage":
        message = (
            "The two-stage bootstrap counts the variation within units twice. Its variances between units "
            "are too large, and its intervals for fixed effects too long, most of all for small units and "
            "for terms that vary within them. Use the cluster or residual bootstrap for inference."
        )
        notes.append(Note("two_stage_scheme", message))
    if method in (*CLUSTER_SCHEMES, "wild") and not fit.n_units:
        message = (
            f"The model has no level above its rows, so the {method} bootstrap treats each row as "
            "independent. If rows share a school or a study, give the model that level."
        )
        notes.append(Note("rows_resampled", message))
    if method == "wild" and (fit.estimates["kind"] != "fixed").any():
        message = (
            "The wild bootstrap is meant for fixed effects. Its multipliers, not the data, set the spread of "
            "variances, so intervals for the random part are "
            f"{'often too long' if multipliers == 'mammen' else 'unreliable, and often far too short'}. Use "
            "the residual or cluster bootstrap for those."
        )
        notes.append(Note("wild_variances", message))
    if fit.singular and method in ("parametric", "residual", "conditional"):
        message = (
            "The fit is singular, so no replicate is drawn with the variance it lacks: intervals "
            "for that variance may be too short."
        )
        notes.append(Note("singular_source", message))
    return notes
