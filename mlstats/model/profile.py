"""Profile-likelihood intervals, and the zeta values behind them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special
from scipy.optimize import brentq

from mlstats.arrays import Floats
from mlstats.data.origin import recorded
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError, listing, names_in, require_level, suggestion
from mlstats.model.design import RESIDUAL
from mlstats.model.estimate import Estimate
from mlstats.model.family import GAUSSIAN
from mlstats.model.inference import model_based
from mlstats.model.parameters import Parameter
from mlstats.model.restriction import Restriction
from mlstats.model.result import Fit, refuse_pooled
from mlstats.notes import Note
from mlstats.options import ConfidenceLevel, Method, is_reml
from mlstats.progress import Wait

_ZETA_STEP = 0.6
_MOST_POINTS = 40


@dataclass(frozen=True, repr=False, eq=False)
class Profile(Displayed):
    """Likelihood profiles. Make them with `mlstats.profile`."""

    intervals: pd.DataFrame
    """term, estimate, lower, upper, reason"""
    zeta: pd.DataFrame
    """term, value, zeta: the signed root of the rise in deviance"""
    method: str
    level: float
    notes: tuple[Note, ...]

    def _summary(self) -> Summary:
        table = self.intervals if self.intervals["reason"].any() else self.intervals.drop(columns="reason")
        return Summary(
            f"Profile of the {self.method.upper()} likelihood",
            [],
            [(f"{100 * self.level:g}% intervals", table)],
            self.notes,
        )


class _Trace:
    """One parameter's profile. Variances and ICCs are traced by their roots, theta by its inverse root."""

    def __init__(self, estimate: Estimate, parameter: Parameter, value: float, std_error: float) -> None:
        self.restriction = Restriction(estimate, parameter)
        self.power = 2 if parameter.kind in ("variance", "icc") else 1
        self.bounds = {"variance": (0, np.inf), "icc": (0, 1 - 1e-9), "correlation": (-1, 1)}.get(
            parameter.kind, (-np.inf, np.inf)
        )
        self.centre = max(value, 0.0) ** 0.5 if self.power == 2 else value
        if parameter.level == RESIDUAL and parameter.kind == "variance":
            self.bounds = (1e-4 * self.centre, np.inf)
        elif parameter.level == RESIDUAL and parameter.kind in ("correlation", "autocorrelation"):
            self.bounds = (min(-1 + 1e-6, value), max(1 - 1e-6, value))
        self.step = (max(value, 0.0) + std_error) ** 0.5 - self.centre if self.power == 2 else std_error
        if parameter.kind == "dispersion":
            self.power = -2
            self.centre = value**-0.5
            self.bounds = (min(1e-4, self.centre), np.inf)
            self.step = float(np.clip(std_error / 2 * value**-1.5, 1e-3, 0.1))
        self.points: dict[float, tuple[float, Floats]] = {self.centre: (0.0, self.restriction.first_point())}
        self.lowest = 0.0

    def zeta(self, at: float) -> float:
        """The unsigned zeta, searching from the nearest point on the way out from the estimate."""
        if at not in self.points:
            inner = [known for known in self.points if (known - at) * (self.centre - known) >= 0]
            rise, point = self.restriction.minimise(
                at**self.power, self.points[min(inner, key=lambda known: abs(known - at))][1]
            )
            self.points[at], self.lowest = (max(rise, 0.0) ** 0.5, point), min(self.lowest, rise)
        return self.points[at][0]

    def limit(self, side: int, cutoff: float) -> float:
        """Walk to one side until zeta is well past the cutoff; return where it crossed, or NaN."""
        at = self.centre
        step = _ZETA_STEP * self.step
        bound = self.bounds[side > 0]
        limit = np.nan
        for _ in range(_MOST_POINTS):
            if at == bound or self.zeta(at) > cutoff + _ZETA_STEP / 2:
                break
            last = at
            at = float(np.clip(at + side * step, *self.bounds))
            if np.isnan(limit) and self.zeta(at) >= cutoff:
                limit = brentq(lambda value: self.zeta(value) - cutoff, last, at, xtol=1e-5 * step)
            step *= np.clip(_ZETA_STEP / max(self.zeta(at) - self.zeta(last), 1e-9), 0.5, 3.0)
        return float((bound if np.isnan(limit) and at == bound else limit) ** self.power)


def _targets(estimate: Estimate, table: pd.DataFrame) -> dict[str, tuple[Parameter, float, float]]:
    """Each term's parameter, estimate and rough standard error, correlations included."""
    parameters = estimate.parameters.all
    targets = {}
    scale = estimate.surface().scale
    variances = {
        (own.level, own.effects): value for own, value in zip(parameters, estimate.values, strict=True)
    }
    for parameter, value, std_error in zip(parameters, estimate.values, table["std_error"], strict=True):
        # With no standard error, begin with short steps; they lengthen as needed.
        fallback = 1e-4 * (1.0 if parameter.kind == "icc" else scale)
        targets[parameter.term] = (parameter, value, std_error if std_error > 0 else fallback)
        if parameter.kind == "covariance":
            product = np.prod([variances[parameter.level, (effect,)] for effect in parameter.effects])
            term = "cor" + parameter.term.removeprefix("cov")
            correlation = float(np.clip(value / product**0.5, -1, 1)) if product > 0 else np.nan
            targets[term] = (parameter._replace(term=term, kind="correlation"), correlation, 0.15)
    return targets


@recorded
def profile(
    fit: Fit,
    terms: str | Sequence[str] | None = None,
    level: ConfidenceLevel = 0.95,
    *,
    method: Method = "ml",
) -> Profile:
    """Profile the likelihood of a fit's parameters.

    Args:
        fit: The result of `mlstats.fit`.
        terms: Which to profile; by default all. Besides the terms of `fit.estimates` there are
            `sd(...)` for each variance and `cor(...)` for each covariance.
        level: The confidence level.
        method: "ml" profiles the full likelihood, as lme4 does even for a REML fit. "reml"
            profiles the restricted one, which has no fixed effects.

    Examples:
        >>> fit = mlstats.fit("read ~ size + pre + (1 | school)", mlstats.example("star"))
        >>> mlstats.profile(fit, ["size"]).intervals[["term", "lower", "upper"]].round(2)
           term  lower  upper
        0  size  -1.09  -0.45
    """
    refuse_pooled(fit, "A profile")
    if not isinstance(fit, Fit):
        raise InputError(f"profile takes the result of mlstats.fit, not {type(fit).__name__}.")
    require_level(level)
    reml = is_reml(method)
    estimate = fit._estimate
    table = fit.estimates
    notes = []
    estimate.solver.require("profiles")
    if reml and estimate.design.family != GAUSSIAN:
        raise InputError(
            f"The {estimate.design.family.name} family has no restricted likelihood. Use method='ml'."
        )
    if estimate.reml != reml:
        estimate = estimate.solver.estimate(reml)
        table = model_based(estimate).table(level)
        notes.append(
            Note(
                "profile_refitted",
                f"Profile intervals and their estimates come from a refit by {method.upper()}.",
            )
        )
    if not estimate.converged:
        raise InputError("The fit did not converge, so it cannot be profiled. Simplify its random part.")
    targets = _targets(estimate, table)
    sources = dict[str, str]()
    for term, (parameter, _, _) in targets.items():
        if not (reml and parameter.kind == "fixed"):
            sources |= {term: term} | (
                {"sd" + term.removeprefix("var"): term} if parameter.kind == "variance" else {}
            )
    chosen = list(sources) if terms is None else names_in("terms", terms)
    for term in chosen:
        if term not in sources:
            raise InputError(
                f"'{term}' cannot be profiled.{suggestion(term, sources)} The terms are "
                f"{listing(sources, most=30)}."
            )
    with Wait("Profiling"):
        traced = {
            source: _trace(estimate, *targets[source], level)
            for source in dict.fromkeys(map(sources.__getitem__, chosen))
        }
    rows, curves = [], []
    for term in chosen:
        limits, reason, points = traced[sources[term]]
        root = 1.0 if sources[term] == term else 0.5
        rows.append((term, *limits**root, reason))
        curves += [(term, value**root, zeta) for value, zeta in points]
    intervals = pd.DataFrame(rows, columns=["term", "estimate", "lower", "upper", "reason"])
    return Profile(
        intervals,
        pd.DataFrame(curves, columns=["term", "value", "zeta"]),
        method.lower(),
        level,
        tuple(notes),
    )


def _trace(
    estimate: Estimate, parameter: Parameter, value: float, std_error: float, level: float
) -> tuple[Floats, str, list[tuple[float, float]]]:
    """The estimate and limits, why a limit is missing, and the (value, zeta) points."""
    if np.isnan(value):
        return np.array([np.nan, -1.0, 1.0]), "", []  # with a variance of zero, any correlation fits
    trace = _Trace(estimate, parameter, value, std_error)
    cutoff = float(special.ndtri(0.5 + level / 2))
    up = 1 if trace.power > 0 else -1
    limits = np.array([trace.centre**trace.power, trace.limit(-up, cutoff), trace.limit(up, cutoff)])
    reason = "the likelihood does not fall far enough on one side" if np.isnan(limits).any() else ""
    if trace.restriction.failed:
        limits[1:] = np.nan
        reason = "the search failed along the profile; centre the slope variables"
    if trace.lowest < -1e-3:
        limits[1:] = np.nan
        reason = "the profile found a better optimum than the fit"
    points = sorted(
        (at**trace.power, up * np.sign(at - trace.centre) * zeta) for at, (zeta, _) in trace.points.items()
    )
    return limits, reason, points
