"""`power`: plan a cluster-randomised or multi-site trial, from a pilot's fit or from stated variances."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from mlstats.chunks import run_job
from mlstats.compiled.streams import resolve_seed
from mlstats.data.conversion import any_frame
from mlstats.errors import InputError, require_count
from mlstats.model.result import Fit
from mlstats.options import Replicates, require
from mlstats.simulation.power_curve import MOST_SCHOOLS, Power, PowerJob, closed_form_schools
from mlstats.simulation.trial import (
    Trial,
    TrialDesign,
    checked_trial,
    from_pilot,
    require_share,
    stated_variances,
)

_MOST_PUPILS = 1_000_000  # in a simulated trial


def _counts(trial: Trial, schools: Any, needed: int | None) -> tuple[int, ...]:
    """The numbers of schools asked for, or even numbers around that needed."""
    if schools is None:
        if needed is None:
            raise InputError(f"Even {MOST_SCHOOLS:,} schools would not detect so small an effect.")
        around = [2 * int(np.ceil(needed * share / 2)) for share in (0.25, 0.5, 0.75, 1, 1.25, 1.5, 2)]
        return tuple(count for count in sorted(set(around)) if trial.closed_form(count)[1] >= 1)
    counts = list(schools) if np.ndim(schools) else [schools]
    for count in counts or [None]:
        require_count("schools", count, 2, MOST_SCHOOLS)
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
    counts = _counts(trial, schools, closed_form_schools(trial, effect, alpha, target))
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
