"""Longford's (1992) study of how well the jackknife and variance components find a standard error."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from mlstats.arrays import Floats, Ints
from mlstats.chunks import Part, run_job, split
from mlstats.compiled.streams import resolve_seed
from mlstats.data.conversion import any_frame
from mlstats.data.units import of_units
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError
from mlstats.notes import Note
from mlstats.options import Replicates, require
from mlstats.survey.components.model import ComponentModel
from mlstats.survey.components.planning import Plan, plan_totals, plan_units, read_plan, read_variances
from mlstats.survey.design.replicates import Psus, build_scheme
from mlstats.survey.design.specification import SurveyDesign

# His Table 5: pupils in each school. A bar parts the two PSUs, and a semicolon the strata.
_TABLE_5 = """
5 | 1; 1 | 6 1 1; 6 4 | 9 2; 10 1 2 1 | 6; 1 1 1 | 2 2 3 1; 5 | 3 4; 5 4 | 17; 4 8 17 | 7 2 3; 2 2 | 0; 7
3 | 1 2; 12 9 2 | 3 5; 1 2 | 2; 5 | 4 6; 7 | 1; 4 9 4 | 1; 5 | 0; 2 4 | 4; 4 1 | 9; 3 2 2 | 4 2; 2 | 1 1
1; 1 | 2; 0 | 1 6; 3 9 | 3; 10 | 0; 1 7 1 | 1 8; 0 | 1 1; 3 3 | 3 2; 0 | 2; 1 5 1 | 0; 0 | 1 5
"""
# Of the designs behind his Table 4 only the numbers of pupils and schools were published.
_TOTALS = {"all-students": (3_076, 392), "4A": (2_240, 379)}
_PSUS = 64
PlanName = Literal["lumpy", "all-students", "4A"]


def _lumpy() -> pd.DataFrame:
    schools = [
        (stratum, psu, int(pupils))
        for stratum, pair in enumerate(_TABLE_5.split(";"))
        for psu, counts in enumerate(pair.split("|"))
        for pupils in counts.split()
    ]
    return pd.DataFrame(schools, columns=["stratum", "psu", "pupils"])


def _shared_out(total: int, units: int, generator: np.random.Generator) -> np.ndarray:
    """At least one each, and the rest in shares that follow a gamma distribution of shape 2."""
    return 1 + generator.multinomial(total - units, generator.dirichlet(np.full(units, 2.0)))


def _stand_in(pupils: int, schools: int) -> pd.DataFrame:
    generator = np.random.default_rng(1992)
    psu = np.repeat(np.arange(_PSUS), _shared_out(schools, _PSUS, generator))
    return pd.DataFrame(
        {"stratum": psu // 2, "psu": psu % 2, "pupils": _shared_out(pupils, schools, generator)}
    )


def named_plan(plan: Plan | str) -> pd.DataFrame:
    """Read a plan, which may be one of the paper's."""
    if not isinstance(plan, str):
        return read_plan(plan)
    require("plan", plan, PlanName)
    return read_plan(_lumpy() if plan == "lumpy" else _stand_in(*_TOTALS[plan]))


def lumpy_subsample(schools: pd.DataFrame, generator: np.random.Generator) -> pd.DataFrame:
    """Keep schools with a chance of 0.2 to 0.5 by stratum, then pupils with one of 0.1 to 0.5 by school."""
    stratum = schools["stratum"].to_numpy()
    kept = generator.random(len(schools)) < generator.uniform(0.2, 0.5, stratum.max() + 1)[stratum]
    pupils = kept * generator.binomial(
        schools["pupils"].to_numpy(), generator.uniform(0.1, 0.5, len(schools))
    )
    return schools.assign(pupils=pupils)[pupils > 0].reset_index(drop=True)


StrataAs = Literal["fixed", "random"]
COMPONENTS = {"pupil": 1.0, "school": 0.12, "psu": 0.03}
ESTIMATORS = {  # each standard error with the mean that it is for
    "plain mean": None,
    "simple-random SE": "plain mean",
    "model mean": None,
    "model SE": "model mean",
    "model SE of the plain mean": "plain mean",
    "jackknife mean": None,
    "jackknife SE": "plain mean",
}
_CHUNK = 500


@dataclass(frozen=True, repr=False, eq=False)
class EfficiencyStudy(Displayed):
    """The result of `mlstats.efficiency_study`."""

    summary: pd.DataFrame
    """estimator, mean, sd, mcse; and for a standard error its target (its mean's SD) and its df"""
    replicates: pd.DataFrame
    """a row for each simulated sample, and a column for each estimator"""
    plan: pd.DataFrame
    """a row for each school: stratum, psu, pupils"""
    seed: int
    notes: tuple[Note, ...]

    def _summary(self) -> Summary:
        facts = (
            f"{len(self.replicates):,} simulated samples of {self.plan['pupils'].sum():,} pupils in "
            f"{len(self.plan):,} schools, seed {self.seed}"
        )
        return Summary(
            "Efficiency of standard errors", [facts], [("Over the samples", self.summary)], self.notes
        )


@dataclass(frozen=True)
class EfficiencyJob:
    """Simulated samples of one plan."""

    plan: pd.DataFrame
    variances: Floats  # of schools, PSUs, strata and pupils
    fixed_strata: bool
    replicates: int
    seed: int

    def chunks(self) -> list[range]:
        """Runs of samples."""
        return split(self.replicates, _CHUNK)

    def _draw(self, units: Mapping[str, Ints], size: Floats, replicate: int) -> Floats:
        """Each school's total, and then the sum of squares: all that the estimators need."""
        generator = np.random.default_rng([self.seed, 1, replicate])
        means = generator.normal(size=len(size)) * np.sqrt(self.variances[-1] / size)
        for variance, unit in zip(self.variances, units.values(), strict=False):
            means += generator.normal(0, variance**0.5, unit[-1] + 1)[unit]
        within = 2 * self.variances[-1] * generator.gamma((size.sum() - len(size)) / 2)
        return np.append(size * means, within + (size * means**2).sum())

    def _pseudosamples(self, units: Mapping[str, Ints], size: Floats, sums: Floats) -> Floats:
        """The mean with each stratum's first PSU replaced by its second, even if one of them is empty."""
        psu = units["psu"]
        psus = Psus(psu, of_units(psu, units["stratum"]), of_units(psu, self.plan["psu"].to_numpy()) == 2)
        weights, _ = build_scheme(
            psus, SurveyDesign(method="jk2-half", single_psu="adjust"), np.ones(len(psu))
        )
        totals = weights.totals(np.zeros_like(psu), 1, np.column_stack([size, sums.T]))[0, :, 1:]
        return np.asarray(totals[1:] / totals[0])

    def run(self, chunk: range) -> Part:
        """Draw the samples, and apply every estimator."""
        units = plan_units(self.plan)
        size = self.plan["pupils"].to_numpy(dtype=float)
        drawn = np.array([self._draw(units, size, replicate) for replicate in chunk])
        sums = drawn[:, :-1]
        squares = drawn[:, -1]
        count = size.sum()
        plain = sums.sum(axis=1) / count
        pseudo = self._pseudosamples(units, size, sums)
        fit = ComponentModel(units, self.fixed_strata).fit(
            plan_totals(self.plan, sums, squares), np.array([True])
        )
        modelled = np.where(fit.converged, [fit.means[0, :, 0], *np.sqrt(fit.mean_variances[0].T)], np.nan)
        simple = np.sqrt((squares / count - plain**2) / (count - 1))
        jackknife = np.sqrt(((pseudo - plain[:, None]) ** 2).sum(axis=1))
        return {"values": np.column_stack([plain, simple, *modelled, pseudo.mean(axis=1), jackknife])}

    def combine(self, parts: Sequence[Part]) -> EfficiencyStudy:
        """Summarise each estimator; the df match the first two moments of a chi-square (equation 5)."""
        values = pd.DataFrame(np.concatenate([part["values"] for part in parts]), columns=list(ESTIMATORS))
        spread = values.std()
        squared = values[[name for name, mean in ESTIMATORS.items() if mean]] ** 2
        summary = pd.DataFrame({"mean": values.mean(), "sd": spread, "mcse": values.sem()}).assign(
            target=[spread[mean] if mean else np.nan for mean in ESTIMATORS.values()],
            df=2 * squared.mean() ** 2 / squared.var(),
        )
        failed = int(values["model mean"].isna().sum())
        message = f"The model could not be fitted to {failed:,} samples, which its rows leave out."
        notes = (Note("failed_replicates", message),) if failed else ()
        return EfficiencyStudy(summary.reset_index(names="estimator"), values, self.plan, self.seed, notes)


def study_plan(plan: Plan | str, subsample: bool, seed: int) -> pd.DataFrame:
    """The schools to simulate, which must suit the paired jackknife."""
    schools = named_plan(plan)
    if not isinstance(plan, str) and schools["psu"].max() > 2:
        if schools.groupby("stratum")["psu"].nunique().max() > 2:
            raise InputError("The paired jackknife needs a plan with at most two PSUs in each stratum.")
        schools["psu"] = schools.groupby("stratum")["psu"].rank(method="dense").astype(np.int64)
    if subsample:
        schools = lumpy_subsample(schools, np.random.default_rng([seed, 0]))
    if schools["stratum"].nunique() < 2 or schools["psu"].nunique() < 2 or schools["pupils"].sum() < 4:
        raise InputError(
            "The plan needs at least four pupils, in two strata, and both a first and a second PSU."
        )
    return schools


def efficiency_job(
    schools: pd.DataFrame, components: Mapping[str, float] | None, strata: str, replicates: int, seed: int
) -> EfficiencyJob:
    """Check the rest of the settings."""
    require("strata", strata, StrataAs)
    require("replicates", replicates, Replicates)
    variances = read_variances(COMPONENTS if components is None else components)
    if strata == "fixed" and variances[2] > 0:
        raise InputError(
            "Fixed strata are not drawn afresh, so have no variance. Remove it, or make strata random."
        )
    return EfficiencyJob(schools, variances, strata == "fixed", replicates, seed)


@any_frame("plan")
def efficiency_study(
    plan: Plan | str = "lumpy",
    components: Mapping[str, float] | None = None,
    *,
    subsample: bool = False,
    strata: StrataAs = "random",
    replicates: Replicates = 200,
    seed: int | None = None,
    workers: int = 1,
) -> EfficiencyStudy:
    """Compare estimators of a mean and of its standard error, on simulated samples.

    Args:
        plan: "lumpy" (Longford's Table 5), "all-students" or "4A" (simulated designs with the totals
            of his Table 4), or a plan as for `planned_standard_error`.
        components: The true variances by level; by default pupil 1, school 0.12 and psu 0.03.
        subsample: First thin the plan, once, by his lumpy subsampling.
        strata: Whether the model takes them as "random", which gives his tables, or "fixed".
        replicates: The number of samples.
        seed: If None, one is drawn and recorded.
        workers: The number of threads.
    """
    seed = resolve_seed(seed)
    return run_job(
        efficiency_job(study_plan(plan, subsample, seed), components, strata, replicates, seed), workers
    )
