"""Power, and the smallest detectable effect, of a cluster-randomised or multi-site trial."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Floats
from mlstats.chunks import Part, join_parts, run_job, split
from mlstats.compiled.streams import resolve_seed
from mlstats.data.conversion import any_frame
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError, require_count
from mlstats.model.result import Fit
from mlstats.notes import Note
from mlstats.options import Replicates, require
from mlstats.simulation.simulated_trials import simulate_trials
from mlstats.simulation.trial import (
    Trial,
    TrialDesign,
    checked_trial,
    detectable_shift,
    from_pilot,
    require_share,
    stated_variances,
    t_power,
)

_MOST_SCHOOLS = 100_000
_MOST_PUPILS = 1_000_000  # in a simulated trial
_PER_LAYOUT = 24  # trials that share their sizes, allocation and attrition; a multiple of the solver's lanes
_COLUMNS = ["schools", "power", "mcse", "detectable_effect", "std_error", "df"]


@dataclass(frozen=True, repr=False, eq=False)
class Power(Displayed):
    """A trial's power against its number of schools. Make one with `mlstats.power`."""

    curve: pd.DataFrame
    """schools, power, mcse (its Monte Carlo error), detectable_effect, std_error, df"""
    schools_needed: int | None
    """the fewest that reach the target; if simulated, interpolated, and None outside the curve"""
    effect: float
    target: float
    alpha: float
    method: str
    """closed form or simulation"""
    assumptions: str
    """the design and the variances, in words"""
    seed: int | None
    notes: tuple[Note, ...]

    def _summary(self) -> Summary:
        facts = [self.assumptions, f"Two-sided tests at {self.alpha:g}, by {self.method}"]
        if self.schools_needed:
            facts.append(f"{self.schools_needed:,} schools give a power of {self.target:g}")
        table = self.curve if self.method == "simulation" else self.curve.drop(columns="mcse")
        title = f"Power, and the effect that is detected with a power of {self.target:g}"
        return Summary(f"Power for an effect of {self.effect:g}", facts, [(title, table)], self.notes)


def _assumptions(trial: Trial) -> str:
    low = min(trial.pupils)
    high = max(trial.pupils)
    sizes = f"{low:,} pupils" if low == high else f"{low:,} to {high:,} pupils"
    units = "schools" if trial.design == "cluster" else "classes" if trial.classes > 1 else "pupils"
    named = zip(("school", "class", "pupil"), trial.variances, strict=True)
    variances = ", ".join(f"{name} {value:.3g}" for name, value in named if value or name != "class")
    scale = "as shares of the total" if trial.baseline is None else "in log-odds"
    parts = [
        f"{'Cluster-randomised' if trial.design == 'cluster' else 'Multi-site'} trial, with "
        + (f"{trial.classes} classes of {sizes}" if trial.classes > 1 else sizes)
        + f" in a school and {trial.treated:.0%} of {units} treated",
        f"unexplained variances, {scale}: {variances}",
        trial.effect_sd and f"the effect's SD between schools is {trial.effect_sd:.3g}",
        trial.attrition and f"{trial.attrition:.0%} of pupils are lost at random",
        trial.school_attrition and f"{trial.school_attrition:.0%} of schools are lost at random",
        trial.baseline and f"the control arm's rate is {trial.baseline:.3g}",
    ]
    return "; ".join(str(part) for part in parts if part)


def _detected(trials: Part, effect: float) -> Floats:
    """Whether each trial would reject, had the effect been this. One that failed does not."""
    return (np.abs(effect + trials["error"]) > trials["margin"]).astype(float)


def _detectable(trials: Part, sign: float, target: float) -> float:
    """A change in the effect moves every estimate by as much, so each trial has a least that it detects."""
    least = np.nan_to_num(trials["margin"] - sign * trials["error"], nan=np.inf)
    found = np.quantile(least, target, method="inverted_cdf")
    return float(sign * found) if np.isfinite(found) else np.nan


@dataclass(frozen=True)
class PowerJob:
    """The closed form needs no replicates. A binary outcome is simulated again near its detectable effect."""

    trial: Trial
    effect: float
    schools: tuple[int, ...]
    alpha: float
    target: float
    replicates: int
    seed: int

    @property
    def _shift(self) -> float:
        return _on_predictor(self.trial, self.effect)

    @property
    def _runs(self) -> int:
        return 1 if self.trial.baseline is None else 2

    def _rough_detectable(self, schools: int) -> float:
        """In log-odds, by a normal approximation."""
        assert self.trial.baseline is not None
        control = self.trial.log_odds(self.trial.baseline)
        shift = 0.0
        for _ in range(4):
            rate = np.clip(self.trial.chance(control + shift / 2), 0.01, 0.99)
            std_error, df = self.trial.linearised(rate).closed_form(schools)
            shift = np.sign(self.effect) * std_error * detectable_shift(max(df, 1), self.alpha, self.target)
        return float(np.clip(shift, -5, 5))

    def chunks(self) -> list[range]:
        """Ranges of layouts, each of which is simulated at every number of schools."""
        return split(-(-self.replicates // _PER_LAYOUT), 2) or [range(0)]

    def run(self, chunk: range) -> Part:
        """Arrays of (trials, numbers of schools times runs)."""
        if not chunk:
            return {"error": np.zeros((0, 0))}
        columns = []
        for schools in self.schools:
            for run in range(self._runs):
                shift = self._rough_detectable(schools) if run else self._shift
                columns.append(join_parts([self._layout(schools, run, shift, layout) for layout in chunk]))
        return {name: np.column_stack([column[name] for column in columns]) for name in columns[0]}

    def _layout(self, schools: int, run: int, shift: float, layout: int) -> Part:
        generator = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(schools, run, layout)))
        count = min(_PER_LAYOUT, self.replicates - layout * _PER_LAYOUT)
        return simulate_trials(self.trial, schools, shift, count, self.alpha, generator)

    def _exact_row(self, schools: int) -> list[float]:
        std_error, df = self.trial.closed_form(schools)
        detectable = np.sign(self.effect) * std_error * detectable_shift(df, self.alpha, self.target)
        return [schools, t_power(self.effect / std_error, df, self.alpha), np.nan, detectable, std_error, df]

    def _simulated_row(self, position: int, whole: Part) -> list[float]:
        first, last = (
            {name: values[:, position * self._runs + run] for name, values in whole.items()}
            for run in (0, self._runs - 1)
        )
        detected = _detected(first, self._shift)
        misses = detected - detected.mean()
        by_layout = np.add.reduceat(misses, np.arange(0, len(misses), _PER_LAYOUT))
        mcse = max(np.linalg.norm(misses), np.linalg.norm(by_layout)) / len(misses)
        detectable = _detectable(last, np.sign(self.effect), self.target)
        if (baseline := self.trial.baseline) is not None:
            detectable = self.trial.chance(self.trial.log_odds(baseline) + detectable) - baseline
        typical = pd.DataFrame(first)[["std_error", "df"]].median()
        return [self.schools[position], detected.mean(), float(mcse), detectable, *typical]

    def combine(self, parts: Sequence[Part]) -> Power:
        """Tabulate the curve."""
        whole = join_parts(parts)
        notes = []
        if self.replicates:
            rows = [self._simulated_row(position, whole) for position in range(len(self.schools))]
        else:
            rows = [self._exact_row(schools) for schools in self.schools]
        curve = pd.DataFrame(rows, columns=_COLUMNS)
        if (
            self.replicates
            and (failed := np.isnan(whole["margin"][:, :: self._runs]).mean(axis=0)).max() > 0.01
        ):
            message = (
                f"With {self.schools[failed.argmax()]:,} schools, {failed.max():.0%} of simulated trials "
                "could not be analysed. They count as missing the effect."
            )
            notes.append(Note("failed_trials", message))
        exact = _schools_needed(self.trial, self.effect, self.alpha, self.target)
        return Power(
            curve=curve,
            schools_needed=_interpolated(curve, self.target) if self.replicates else exact,
            effect=self.effect,
            target=self.target,
            alpha=self.alpha,
            method="simulation" if self.replicates else "closed form",
            assumptions=_assumptions(self.trial),
            seed=self.seed if self.replicates else None,
            notes=tuple(notes),
        )


def _on_predictor(trial: Trial, effect: float) -> float:
    """A difference in rates as one in log-odds; an effect size as it is."""
    if trial.baseline is None:
        return effect
    return trial.log_odds(trial.baseline + effect) - trial.log_odds(trial.baseline)


def _schools_needed(trial: Trial, effect: float, alpha: float, target: float) -> int | None:
    """By the closed form, which for an irregular trial is only a guide."""
    shift = _on_predictor(trial, effect)
    regular = trial if trial.baseline is None else trial.linearised(trial.baseline + effect / 2)

    def enough(schools: int) -> bool:
        std_error, df = regular.closed_form(schools)
        return df >= 1 and t_power(shift / std_error, df, alpha) >= target

    found = bisect_left(range(_MOST_SCHOOLS + 1), True, lo=2, key=enough)
    return found if found <= _MOST_SCHOOLS else None


def _interpolated(curve: pd.DataFrame, target: float) -> int | None:
    """Where power last rises through the target. Its probit is nearly linear in the root of the schools."""
    short = np.flatnonzero(curve["power"] < target)
    if not len(short) or short[-1] == len(curve) - 1:
        return None
    pair = curve.iloc[short[-1] : short[-1] + 2]
    probits = special.ndtri(pair["power"].clip(1e-4, 1 - 1e-4))
    return int(np.ceil(np.interp(special.ndtri(target), probits, np.sqrt(pair["schools"])) ** 2 - 1e-9))


def _counts(trial: Trial, schools: Any, needed: int | None) -> tuple[int, ...]:
    """The numbers of schools asked for, or even numbers around that needed."""
    if schools is None:
        if needed is None:
            raise InputError(f"Even {_MOST_SCHOOLS:,} schools would not detect so small an effect.")
        around = [2 * int(np.ceil(needed * share / 2)) for share in (0.25, 0.5, 0.75, 1, 1.25, 1.5, 2)]
        return tuple(count for count in sorted(set(around)) if trial.closed_form(count)[1] >= 1)
    counts = list(schools) if np.ndim(schools) else [schools]
    for count in counts or [None]:
        require_count("schools", count, 2, _MOST_SCHOOLS)
        if trial.closed_form(count)[1] < 1:
            raise InputError(f"{count} schools leave no degrees of freedom to test the effect. Give more.")
    return tuple(sorted(set(map(int, counts))))


def _read_trial(fit: Fit | None, term: str | None, stated: Mapping[str, Any], **fields: Any) -> Trial:
    """What is stated overrides what the fit gives, which overrides the defaults."""
    require("design", fields["design"], TrialDesign)
    if sum(source is not None for source in (fit, stated["icc"], stated["variances"])) != 1:
        raise InputError("Give one of a fit, icc and variances, to say how much schools differ.")
    known: dict[str, Any] = {"classes": 1, "effect_sd": 0.0, "covariates": 0, "baseline": None}
    if fit is None:
        if term is not None:
            raise InputError("term names the treatment of a fit. Give the fit, or remove term.")
        if fields["pupils"] is None:
            raise InputError("Give pupils: how many each school has, or each class if there are classes.")
        known["variances"] = stated_variances(**stated, binary=fields["baseline"] is not None)
        if known["variances"].classes and fields["classes"] is None:
            raise InputError("Give classes: how many each school has, since they have a variance.")
        known["covariates"] = int(bool((stated["explained"] or {}).get("school")))
    else:
        if stated["explained"] is not None:
            raise InputError("A fit's own predictors say how much is explained. Remove explained.")
        known |= from_pilot(fit, term)
        if len(fit.n_units) == 1 and fields["classes"] not in (None, 1):
            raise InputError("The fit has no variance for classes. Give it that level, or leave out classes.")
        if fields["baseline"] is not None and known["baseline"] is None:
            raise InputError(
                "baseline is for a binary outcome, but the fit is Gaussian. Fit a binomial model."
            )
        if fields["design"] == "cluster":
            known["effect_sd"] = 0.0  # it is part of the schools' variance
    return checked_trial(known | {name: value for name, value in fields.items() if value is not None})


def plan_power(
    fit: Fit | None,
    *,
    effect: float,
    schools: int | Sequence[int] | None,
    term: str | None,
    alpha: float,
    target: float,
    simulate: bool,
    replicates: int,
    seed: int | None,
    **settings: Any,
) -> PowerJob:
    """Check the arguments of `power`."""
    stated = {name: settings.pop(name) for name in ("icc", "variances", "explained")}
    trial = _read_trial(fit, term, stated, **settings)
    require("replicates", replicates, Replicates)
    require_share("alpha", alpha, zero_allowed=False)
    require_share("target", target, zero_allowed=False)
    if target <= alpha:
        raise InputError(f"target is the power wanted, such as 0.8, and must be above alpha, {alpha:g}.")
    if not isinstance(effect, Real) or not 0 < abs(float(effect)) < np.inf:
        raise InputError(f"effect must be a number other than zero, such as 0.2, not {effect!r}.")
    if trial.baseline is not None and not 0 < trial.baseline + effect < 1:
        raise InputError(
            f"For a binary outcome, effect is the change in the rate, but {trial.baseline:.3g} + {effect:g} "
            "is not between 0 and 1."
        )
    counts = _counts(trial, schools, _schools_needed(trial, effect, alpha, target))
    simulated = bool(simulate or trial.irregularities)
    if simulated and (size := counts[-1] * trial.classes * np.mean(trial.pupils)) > _MOST_PUPILS:
        raise InputError(
            f"A trial of {size:,.0f} pupils is too large to simulate. Give fewer schools, or equal sizes."
        )
    return PowerJob(
        trial, float(effect), counts, alpha, target, int(replicates) * simulated, resolve_seed(seed)
    )


@any_frame()
def power(
    fit: Fit | None = None,
    *,
    effect: float = 0.2,
    schools: int | Sequence[int] | None = None,
    pupils: int | Sequence[int] | None = None,
    classes: int | None = None,
    design: TrialDesign = "cluster",
    treated: float = 0.5,
    icc: float | None = None,
    variances: Mapping[str, float] | None = None,
    explained: Mapping[str, float] | None = None,
    covariates: int | None = None,
    effect_sd: float | None = None,
    term: str | None = None,
    attrition: float = 0.0,
    school_attrition: float = 0.0,
    baseline: float | None = None,
    alpha: float = 0.05,
    target: float = 0.8,
    simulate: bool = False,
    replicates: Replicates = 1000,
    seed: int | None = None,
    workers: int = 1,
) -> Power:
    """Plan a two-arm trial: by the closed form, or by simulation where there is none.

    Args:
        fit: A model of earlier data, which gives the variances, what its predictors explain, and the sizes.
        effect: In total SDs of the unadjusted outcome; for a binary outcome, the change in the rate.
        schools: How many there are in both arms together, or a list. By default, a range around that needed.
        pupils: How many each school has, or each class if there are classes; or a list of unequal sizes.
        classes: How many each school has; by default one, or as in the fit.
        design: "cluster" randomises schools. "multisite" randomises classes, or else pupils, in each school.
        treated: The share of the randomised units that is treated.
        icc: Instead of a fit, the schools' share of the variance; for a binary outcome, on the latent scale.
        variances: Instead of icc, those of "school", "class" and "Residual", in any units.
        explained: The share of each of those variances that covariates explain.
        covariates: How many are measured on schools; each costs a cluster trial a degree of freedom.
        effect_sd: In a multi-site trial, the effect's SD between schools; for a binary outcome, in log-odds.
        term: The fit's own treatment, if it has one, so that it does not count as a covariate.
        attrition: The chance that a pupil is lost.
        school_attrition: The chance that a whole school is lost.
        baseline: The control arm's rate, which makes the outcome binary.
        alpha: The level of the two-sided test.
        target: The power wanted.
        simulate: Simulate even if there is a closed form.
        replicates: The trials to simulate for each number of schools.
        seed: Fixes the result, whatever `workers` is. If None, one is drawn and recorded.
        workers: The number of threads.

    Examples:
        >>> mlstats.power(effect=0.25, icc=0.15, pupils=25).schools_needed
        95
    """
    job = plan_power(
        fit,
        effect=effect,
        schools=schools,
        pupils=pupils,
        classes=classes,
        design=design,
        treated=treated,
        icc=icc,
        variances=variances,
        explained=explained,
        covariates=covariates,
        effect_sd=effect_sd,
        term=term,
        attrition=attrition,
        school_attrition=school_attrition,
        baseline=baseline,
        alpha=alpha,
        target=target,
        simulate=simulate,
        replicates=replicates,
        seed=seed,
    )
    return run_job(job, workers)
