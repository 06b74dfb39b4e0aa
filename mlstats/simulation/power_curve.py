"""A trial's power against its number of schools: the job that finds it, and its result."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Floats
from mlstats.chunks import Part, join_parts, split
from mlstats.display import Displayed, Summary
from mlstats.notes import Note
from mlstats.simulation.simulated_trials import simulate_trials
from mlstats.simulation.trial import (
    Trial,
    detectable_shift,
    t_power,
)

MOST_SCHOOLS = 100_000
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
        exact = closed_form_schools(self.trial, self.effect, self.alpha, self.target)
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


def closed_form_schools(trial: Trial, effect: float, alpha: float, target: float) -> int | None:
    """By the closed form, which for an irregular trial is only a guide."""
    shift = _on_predictor(trial, effect)
    regular = trial if trial.baseline is None else trial.linearised(trial.baseline + effect / 2)

    def enough(schools: int) -> bool:
        std_error, df = regular.closed_form(schools)
        return df >= 1 and t_power(shift / std_error, df, alpha) >= target

    found = bisect_left(range(MOST_SCHOOLS + 1), True, lo=2, key=enough)
    return found if found <= MOST_SCHOOLS else None


def _interpolated(curve: pd.DataFrame, target: float) -> int | None:
    """Where power last rises through the target. Its probit is nearly linear in the root of the schools."""
    short = np.flatnonzero(curve["power"] < target)
    if not len(short) or short[-1] == len(curve) - 1:
        return None
    pair = curve.iloc[short[-1] : short[-1] + 2]
    probits = special.ndtri(pair["power"].clip(1e-4, 1 - 1e-4))
    return int(np.ceil(np.interp(special.ndtri(target), probits, np.sqrt(pair["schools"])) ** 2 - 1e-9))
