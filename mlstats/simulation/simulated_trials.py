"""Draw trials and refit them in batches, where power has no closed form."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Floats, Ints
from mlstats.chunks import Part
from mlstats.errors import InputError
from mlstats.model.design import Design
from mlstats.model.estimate import Estimate
from mlstats.model.families.designs import family_design
from mlstats.model.solvers import solve
from mlstats.simulation.trial import Trial, arm_sizes


def _allocate(units: int, treated: float, generator: np.random.Generator) -> Floats:
    """Each unit's arm, as plus or minus a half."""
    return generator.permutation(np.repeat([0.5, -0.5], arm_sizes(units, treated) if units > 1 else (1, 0)))


def lay_out(trial: Trial, schools: int, generator: np.random.Generator) -> pd.DataFrame:
    """The school, class and arm of each pupil who is left after randomisation and attrition."""
    sizes = np.resize(generator.permutation(trial.pupils), schools * trial.classes)
    room = np.repeat(np.arange(len(sizes)), sizes)
    school = room // trial.classes
    if trial.design == "cluster":
        arm = _allocate(schools, trial.treated, generator)[school]
    elif trial.classes > 1:
        arm = np.concatenate([_allocate(trial.classes, trial.treated, generator) for _ in range(schools)])[
            room
        ]
    else:
        arm = np.concatenate([_allocate(size, trial.treated, generator) for size in sizes])
    stays = generator.random(len(room)) >= trial.attrition
    stays &= (generator.random(schools) >= trial.school_attrition)[school]
    return pd.DataFrame({"school": school, "room": room, "arm": arm})[stays]


def _design(trial: Trial, frame: pd.DataFrame) -> Design:
    random = "(arm | school)" if trial.effect_sd else "(1 | school)"
    if trial.classes > 1:
        random += " + (1 | room)"
    if trial.baseline is None:
        return family_design(f"y ~ arm + {random}", frame.assign(y=0.0))
    counts = frame.assign(passed=frame["pupils"] // 2, failed=frame["pupils"] - frame["pupils"] // 2)
    return family_design(f"cbind(passed, failed) ~ arm + {random}", counts, family="binomial", quadrature=1)


def _effects(codes: Ints, variance: float, count: int, generator: np.random.Generator) -> Floats:
    return generator.normal(0, np.sqrt(variance), (count, codes.max() + 1))[:, codes]


def _responses(
    trial: Trial, frame: pd.DataFrame, effect: float, count: int, generator: np.random.Generator
) -> Floats:
    school, room, arm = (frame[name].to_numpy() for name in ("school", "room", "arm"))
    predictor = _effects(school, trial.variances.school, count, generator)
    predictor += _effects(room, trial.variances.classes, count, generator)
    predictor += arm * (effect + _effects(school, trial.effect_sd**2, count, generator))
    if trial.baseline is not None:
        chances = special.expit(predictor + trial.log_odds(trial.baseline) + effect / 2)
        return generator.binomial(frame["pupils"].to_numpy(), chances).astype(float)
    return predictor + generator.normal(0, np.sqrt(trial.variances.pupil), predictor.shape)


def _first_fit(trial: Trial, frame: pd.DataFrame, responses: Floats) -> Estimate | None:
    """A fit to start the others from; None if the trial cannot estimate the effect."""
    for response in responses[:5]:
        try:
            estimate = solve(replace(_design(trial, frame), response=response), reml=trial.baseline is None)
        except InputError:
            continue
        if estimate.converged and estimate.parameters.n_fixed == 2:
            return estimate
    return None


def simulate_trials(
    trial: Trial, schools: int, effect: float, count: int, alpha: float, generator: np.random.Generator
) -> Part:
    """Fit `count` trials of one layout. `effect` is on the scale of the linear predictor.

    Each gives the `error` of its estimate, its `std_error`, `df`, and the `margin` that the estimate must
    exceed. They are NaN for a trial that could not be analysed.
    """
    found = {name: np.full(count, np.nan) for name in ("error", "std_error", "df", "margin")}
    frame = lay_out(trial, schools, generator)
    df = trial.df(frame["school"].nunique(), frame["room"].nunique() if trial.classes > 1 else len(frame))
    if df < 1:
        return found
    if trial.baseline is not None:  # pupils who share everything are one binomial count
        frame = frame.value_counts(sort=False).reset_index(name="pupils")
    responses = _responses(trial, frame, effect, count, generator)
    if (estimate := _first_fit(trial, frame, responses)) is None:
        return found
    refits = estimate.refit_responses(responses)
    good = refits.converged
    if good.any():
        covariance = estimate.covariance_of({name: own[good] for name, own in refits.curvature.items()})
        found["error"][good] = refits.values[good, 1] - effect
        found["std_error"][good] = covariance.of_sums(np.array([[0.0, 1.0]]))[:, 0]
        found["df"][good] = df
    return found | {"margin": -special.stdtrit(df, alpha / 2) * found["std_error"]}
