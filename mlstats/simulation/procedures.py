"""The ways of making intervals that a coverage study tries on each data set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlstats.arrays import Floats
from mlstats.chunks import run_job
from mlstats.errors import InputError, names_in, require_choice
from mlstats.model.profile import profile
from mlstats.model.result import Fit
from mlstats.resampling.job import plan_bootstrap, require_options
from mlstats.resampling.quantities import Named
from mlstats.resampling.refits import refit_cost
from mlstats.resampling.units import ROWS, find_units
from mlstats.simulation.population import StatedModel

NO_BOOTSTRAP = "no bootstrap"
NORMAL_THEORY, PROFILE = "normal theory", "profile"
Methods = str | Sequence[str] | Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Bootstrapping:
    """A bootstrap, and the intervals made from it."""

    name: str
    intervals: tuple[str, ...]
    options: Mapping[str, Any]  # of `plan_bootstrap`
    cost: int

    def apply(self, fit: Fit, terms: Named, seed: int) -> tuple[Floats, int]:
        """The (intervals, 2, terms) limits, and the number of failed replicates."""
        boot = run_job(
            plan_bootstrap(fit, seed=seed, studentised="studentised" in self.intervals, **self.options)
        )
        limits = [boot._sample.limits(terms, interval, fit.level).ends for interval in self.intervals]
        return np.array(limits), boot.n_failed


@dataclass(frozen=True)
class Likelihood:
    """The fit's own intervals and, if asked, profile ones."""

    intervals: tuple[str, ...]
    cost: int
    name: str = NO_BOOTSTRAP

    def apply(self, fit: Fit, terms: Named, seed: int) -> tuple[Floats, int]:
        """As `Bootstrapping.apply`. Normal theory has no interval for a correlation."""
        own = terms.of(fit.estimates[["lower", "upper"]].to_numpy().T)
        limits = [np.where([term.kind == "correlation" for term in terms.terms], np.nan, own)]
        if PROFILE in self.intervals:
            try:
                limits.append(profile(fit, terms.names, fit.level).intervals[["lower", "upper"]].to_numpy().T)
            except InputError:  # the refit by ML failed
                limits.append(np.full_like(own, np.nan))
        return np.array(limits), 0


Procedure = Bootstrapping | Likelihood


def _bootstrapping(
    model: StatedModel, name: str, given: Mapping[str, Any], intervals: tuple[str, ...], replicates: int
) -> Bootstrapping:
    if name == NO_BOOTSTRAP or not isinstance(given, Mapping):
        raise InputError(
            f"The method '{name}' needs another name, or settings such as {{'method': 'cluster'}}."
        )
    options = {"method": name, "level": None, "strata": None, "multipliers": None}
    for key in given:
        require_choice(f"A key of the method '{name}'", key, options)
    options |= given
    require_options(**options)  # type: ignore[arg-type]
    if isinstance(options["strata"], str) and options["strata"] in model._data.columns:
        options["strata"] = model._data[options["strata"]]
    units = find_units(model._problem.design, options["level"], options["strata"])
    cost = replicates * refit_cost(model._problem, units.level == ROWS)
    return Bootstrapping(name, intervals, {**options, "replicates": replicates}, cost)


def plan_procedures(
    model: StatedModel, methods: Methods, intervals: Sequence[str], replicates: int
) -> list[Procedure]:
    """Check the methods, and pair them with the intervals."""
    if not isinstance(methods, Mapping):
        methods = {name: {} for name in names_in("methods", methods)}
    profiled = PROFILE in intervals
    cost = 2_000_000 + profiled * len(model.parameters) * (20_000_000 + 200 * refit_cost(model._problem))
    resampled = tuple(interval for interval in intervals if interval not in (NORMAL_THEORY, PROFILE))
    planned = [_bootstrapping(model, name, given, resampled, replicates) for name, given in methods.items()]
    return [Likelihood((NORMAL_THEORY, PROFILE)[: 1 + profiled], cost), *(planned if resampled else [])]
