"""The intervals that a coverage study tries, and its verdict on each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Floats
from mlstats.chunks import Part, run_job
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError, names_in, require_choice
from mlstats.model.estimate import ROWS
from mlstats.model.profile import profile
from mlstats.model.result import Fit
from mlstats.notes import Note
from mlstats.resampling.bootstrap import plan_bootstrap, require_options
from mlstats.resampling.quantities import Named
from mlstats.resampling.schemes import MODEL_SCHEMES
from mlstats.resampling.units import find_units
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
    solver = model._solver
    by_row = False
    if options["method"] not in MODEL_SCHEMES:
        by_row = find_units(solver.design, options["level"], options["strata"]).level == ROWS
    cost = replicates * solver.refit_cost(by_row).work
    return Bootstrapping(name, intervals, {**options, "replicates": replicates}, cost)


def plan_procedures(
    model: StatedModel, methods: Methods, intervals: Sequence[str], replicates: int
) -> list[Procedure]:
    """Check the methods, and pair them with the intervals."""
    if not isinstance(methods, Mapping):
        methods = {name: {} for name in names_in("methods", methods)}
    profiled = PROFILE in intervals
    cost = 2_000_000 + profiled * len(model.parameters) * (20_000_000 + 200 * model._solver.refit_cost().work)
    resampled = tuple(interval for interval in intervals if interval not in (NORMAL_THEORY, PROFILE))
    planned = [_bootstrapping(model, name, given, resampled, replicates) for name, given in methods.items()]
    return [Likelihood((NORMAL_THEORY, PROFILE)[: 1 + profiled], cost), *(planned if resampled else [])]


HOLDS, LOW, HIGH, OFTEN_MISSING, UNCLEAR = "holds", "too low", "too high", "often missing", "unclear"
_TAIL = 0.005  # of the binomial test of each cell, on each side
_MOST_MISSING = 0.1
UNCENTRED = Note(
    "uncentred",
    "An uncentred log-normal has neither mean zero nor the stated variance, so the stated intercept and "
    "variances are not what the model estimates. Their low coverage is not the intervals' fault.",
)


@dataclass(frozen=True, repr=False, eq=False)
class Coverage(Displayed):
    """How often intervals held the truth. Make one with `mlstats.coverage_study`."""

    model: StatedModel
    table: pd.DataFrame
    """a row per method, interval and term: kind, truth, coverage, mcse, below, above, width, bias,
    n, missing, failed_replicates, verdict"""
    data_sets: int
    level: float
    effects: str
    errors: str
    seed: int
    notes: tuple[Note, ...]

    def _summary(self) -> Summary:
        shown = ["term", "truth", "coverage", "mcse", "width", "bias", "missing", "verdict"]
        groups = self.table.groupby(["method", "interval"], sort=False)
        return Summary(
            f"Coverage of {100 * self.level:g}% intervals for {self.model.formula}",
            [
                f"{self.data_sets:,} simulated data sets; {self.effects} effects, {self.errors} "
                f"errors; seed {self.seed}"
            ],
            [(", ".join(map(str, key)), rows[shown]) for key, rows in groups],
            self.notes,
        )


def enough_data_sets(level: float) -> int:
    """With fewer, twice the nominal rate of misses would more often than not pass unnoticed."""
    return int(np.ceil(special.ndtri(_TAIL) ** 2 * level / (1 - level)))


def verdict(hits: int, made: int, data_sets: int, level: float) -> str:
    """Judge one interval for one term, by an exact binomial test at 1%."""
    if made and special.bdtr(hits, made, level) < _TAIL:
        return LOW
    if made < (1 - _MOST_MISSING) * data_sets:
        return OFTEN_MISSING
    if hits and special.bdtrc(hits - 1, made, level) < _TAIL:
        return HIGH
    return HOLDS if made >= enough_data_sets(level) else UNCLEAR


def _cell(limits: Floats, estimates: Floats, truth: float, level: float) -> dict[str, Any]:
    """Summarise (data sets, 2) limits. Shares are of the intervals that exist."""
    lower, upper = limits[~np.isnan(limits).any(axis=1)].T
    made = len(lower)
    slack = 1e-9 * (upper - lower)  # a limit on the boundary may be off it by rounding
    below = int((upper + slack < truth).sum())
    above = int((lower - slack > truth).sum())
    count = made or np.nan
    errors = estimates[~np.isnan(estimates)] - truth
    coverage = (made - below - above) / count
    return {
        "truth": truth,
        "coverage": coverage,
        "mcse": np.sqrt(coverage * (1 - coverage) / count),
        "below": below / count,
        "above": above / count,
        "width": np.median(upper - lower) if made else np.nan,
        "bias": errors.mean() if len(errors) else np.nan,
        "n": made,
        "missing": len(limits) - made,
        "verdict": verdict(made - below - above, made, len(limits), level),
    }


def tally(
    whole: Part, procedures: Sequence[Procedure], terms: Named, truth: Floats, level: float
) -> pd.DataFrame:
    """The table of a study. A correlation with a true variance of zero has no truth, and no rows."""
    pairs = [(i, own.name, interval) for i, own in enumerate(procedures) for interval in own.intervals]
    rows = [
        {"method": name, "interval": interval, "term": term.name, "kind": term.kind}
        | _cell(whole["limits"][:, pair, :, column], whole["estimates"][:, column], truth[column], level)
        | {"failed_replicates": int(whole["failed"][:, procedure].sum())}
        for pair, (procedure, name, interval) in enumerate(pairs)
        for column, term in enumerate(terms.terms)
        if not np.isnan(truth[column]) and (interval, term.kind) != (NORMAL_THEORY, "correlation")
    ]
    if not rows:
        raise InputError("None of the terms named has both a true value and an interval. Name others.")
    return pd.DataFrame(rows)


def study_notes(whole: Part, level: float) -> list[Note]:
    """Count the trouble."""
    count = len(whole["fitted"])
    notes = []
    if failed := int((~whole["fitted"]).sum()):
        message = f"{failed:,} of {count:,} data sets could not be fitted. Their intervals count as missing."
        notes.append(Note("failed_data_sets", message))
    if singular := int(whole["singular"].sum()):
        notes.append(
            Note(
                "singular_data_sets",
                f"{singular:,} of {count:,} data sets gave a singular fit. They are kept.",
            )
        )
    if failed := int(whole["failed"].sum()):
        notes.append(
            Note("failed_replicates", f"{failed:,} bootstrap replicates failed; intervals use the rest.")
        )
    if count < enough_data_sets(level):
        message = (
            f"{count:,} data sets can show only gross failures of a {100 * level:g}% interval. Showing that "
            f"one holds its level takes at least {enough_data_sets(level):,}."
        )
        notes.append(Note("few_data_sets", message))
    return notes
