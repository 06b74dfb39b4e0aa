"""A planned two-arm trial: its settings, its variances, and the closed form of its precision."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import optimize, special

from mlstats.data.units import constant_within
from mlstats.errors import InputError, require_choice, require_count
from mlstats.model.design import RESIDUAL
from mlstats.model.family import GAUSSIAN
from mlstats.model.result import Fit, refuse_pooled
from mlstats.model.summaries.effect_size import arm_columns
from mlstats.model.summaries.variance import level_variances, unadjusted

TrialDesign = Literal["cluster", "multisite"]
LEVELS = ("school", "class", RESIDUAL)
LOGISTIC_VARIANCE = np.pi**2 / 3
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(60)


class Variances(NamedTuple):
    """What covariates leave at each level, as shares of the total variance without them; or of log-odds."""

    school: float
    classes: float
    pupil: float


def require_share(setting: str, value: Any, zero_allowed: bool = True) -> None:
    """Refuse a number that is not below 1, and at least or above 0."""
    if not isinstance(value, Real) or not 0 <= float(value) < 1 or not (zero_allowed or value):
        least = "be at least 0 and below" if zero_allowed else "lie between 0 and"
        raise InputError(
            f"{setting} must {least} 1, not {value!r}. Write a percentage as a share, such as 0.2."
        )


def arm_sizes(units: int, treated: float) -> tuple[int, int]:
    """How many units are treated, and how many not; each arm has at least one."""
    count = min(max(round(units * treated), 1), units - 1)
    return count, units - count


@dataclass(frozen=True)
class Trial:
    """Everything but the number of schools. The fields are the arguments of `mlstats.power`."""

    design: str
    variances: Variances
    pupils: tuple[int, ...]
    classes: int
    treated: float
    effect_sd: float
    covariates: int
    attrition: float
    school_attrition: float
    baseline: float | None

    @property
    def irregularities(self) -> list[str]:
        """Why there is no closed form; empty if there is one."""
        holds = {
            "unequal sizes": len(set(self.pupils)) > 1,
            "attrition": self.attrition or self.school_attrition,
            "a binary outcome": self.baseline is not None,
        }
        return [reason for reason, applies in holds.items() if applies]

    def df(self, schools: int, units: int) -> int:
        """Those of the treatment's t test; `units` counts the classes or pupils in all the schools."""
        if self.design == "cluster":
            return schools - 2 - self.covariates
        return schools - 1 if self.effect_sd else units - schools - 1

    def closed_form(self, schools: int) -> tuple[float, int]:
        """The effect's standard error and df, if every school has the average size left after attrition."""
        school, classes, pupil = self.variances
        size = float(np.mean(self.pupils)) * (1 - self.attrition)
        schools = max(round(schools * (1 - self.school_attrition)), 2)
        of_class = classes + pupil / size
        if self.design == "cluster":
            contrast = sum(1 / arm for arm in arm_sizes(schools, self.treated))
            return float(np.sqrt((school + of_class / self.classes) * contrast)), self.df(schools, 0)
        units, of_unit = (self.classes, of_class) if self.classes > 1 else (max(round(size), 2), pupil)
        within = of_unit * sum(1 / arm for arm in arm_sizes(units, self.treated))
        return float(np.sqrt((self.effect_sd**2 + within) / schools)), self.df(schools, schools * units)

    def chance(self, log_odds: float) -> float:
        """The overall rate of a binary outcome that has these log-odds in an average school."""
        sd = np.sqrt(self.variances.school + self.variances.classes + self.effect_sd**2 / 4)
        return float(np.average(special.expit(log_odds + sd * _NODES), weights=_WEIGHTS))

    def log_odds(self, chance: float) -> float:
        """The inverse of `chance`."""
        return float(optimize.brentq(lambda value: self.chance(value) - chance, -200, 200))

    def linearised(self, rate: float) -> "Trial":
        """A rough Gaussian stand-in, on the log-odds, for a binary outcome near this rate."""
        return replace(self, variances=self.variances._replace(pupil=1 / (rate * (1 - rate))))


def t_power(shift: float, df: float, alpha: float) -> float:
    """The power of a two-sided t test, when the effect is `shift` standard errors."""
    missed = special.ncfdtr(1, df, shift**2, special.stdtrit(df, alpha / 2) ** 2)
    return 1.0 - float(np.nan_to_num(missed))  # it underflows to NaN


def detectable_shift(df: float, alpha: float, target: float) -> float:
    """The effect, in standard errors, at which `t_power` reaches the target."""
    rough = special.stdtrit(df, 1 - alpha / 2) + special.stdtrit(df, target)
    return float(optimize.brentq(lambda shift: t_power(shift, df, alpha) - target, 0, 2 * rough + 5))


def _by_level(setting: str, given: Mapping[str, float] | None) -> list[float]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{setting} must map levels to numbers, as in {{'school': 0.2, '{RESIDUAL}': 0.8}}.")
    for level, value in (given or {}).items():
        require_choice(f"A level of {setting}", level, LEVELS)
        if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
            raise InputError(f"In {setting}, '{level}' must be a number from 0 up, not {value!r}.")
    return [float((given or {}).get(level, 0.0)) for level in LEVELS]


def stated_variances(
    icc: float | None,
    variances: Mapping[str, float] | None,
    explained: Mapping[str, float] | None,
    binary: bool,
) -> Variances:
    """Read the variances, and take away what covariates explain."""
    if icc is not None:
        require_share("icc", icc)
        variances = {"school": icc, RESIDUAL: 1 - icc}
    parts = np.array(_by_level("variances", variances))
    shares = _by_level("explained", explained)
    for share in shares:
        require_share("Each share in explained", share)
    if binary:
        if any(shares):
            raise InputError(
                "For a binary outcome, covariates change the scale of the variances. Leave out explained, "
                "and state the variances that remain."
            )
        scale = LOGISTIC_VARIANCE / parts[2] if parts[2] else 1.0
        return Variances(parts[0] * scale, parts[1] * scale, LOGISTIC_VARIANCE)
    if not parts[2]:
        raise InputError(f"variances needs that of the pupils, '{RESIDUAL}', above zero.")
    return Variances(*(parts * (1 - np.array(shares)) / parts.sum()).tolist())


def _require_pilot(fit: Fit) -> None:
    refuse_pooled(fit, "Planning from a fit")
    if not isinstance(fit, Fit):
        raise InputError(f"power takes the result of mlstats.fit, not {type(fit).__name__}. Or give icc.")
    fit._require_scores("Planning from a fit")
    design = fit._design
    if not fit.converged:
        raise InputError(
            "The fit did not converge, so its variances cannot be used. Simplify its random part."
        )
    if design.family != GAUSSIAN and (design.family.name, design.family.link.name) != ("binomial", "logit"):
        raise InputError("A trial is planned from a Gaussian or a logistic model. Fit one, or state icc.")
    if not design.nested or design.level_one.correlated or len(design.levels) not in (1, 2):
        raise InputError(
            "A trial is planned from a model of pupils in schools, or in classes in schools. Fit that, or "
            "state icc or variances."
        )


def from_pilot(fit: Fit, term: str | None) -> dict[str, Any]:
    """The fields of a `Trial` that an earlier study's fit gives; `term` is its treatment, if it had one."""
    _require_pilot(fit)
    estimate = fit._estimate
    design = fit._design
    named, arms = arm_columns(design, term) if term else ([], [])
    pupils = np.ones(len(design.response)) if design.trials is None else design.trials
    left = list(level_variances(design, estimate.parameters, estimate.values).values())
    total = 1.0
    baseline = None
    if design.family == GAUSSIAN:
        model = unadjusted(estimate, arms, "Planning from a fit")
        total = sum(level_variances(model.design, model.parameters, model.values).values())
    else:
        controls = ~design.fixed.values[:, arms].any(axis=1)
        baseline = float(design.response[controls].sum() / pupils[controls].sum())

    lowest = design.levels[0].grouping
    top = design.levels[-1].grouping
    values = dict(zip(estimate.parameters.terms, estimate.values, strict=True))
    slopes = [values.get(f"var({design.fixed.names[i]} | {top.name})", 0.0) for i in named]
    columns = np.delete(design.fixed.values, arms, axis=1).T
    return {
        "variances": Variances(left[0] / total, sum(left[1:-1]) / total, left[-1] / total),
        "pupils": np.bincount(lowest.codes, pupils).clip(1).astype(int).tolist(),
        "baseline": baseline,
        "classes": round(lowest.units / top.units),
        "effect_sd": float(np.sqrt(max(slopes, default=0.0) / total)),
        "covariates": sum(bool(np.ptp(own)) and constant_within(top.codes, own) for own in columns),
    }


def checked_trial(settings: Mapping[str, Any]) -> Trial:
    """Check each field of a trial, and that they suit its design."""
    pupils = settings["pupils"]
    sizes = tuple(pupils) if isinstance(pupils, Sequence | np.ndarray) or np.ndim(pupils) else (pupils,)
    for size in sizes or [None]:
        require_count("pupils", size, 1, 100_000)
    trial = Trial(**{**settings, "pupils": tuple(map(int, sizes))})
    require_count("classes", trial.classes, 1, 1_000)
    require_count("covariates", trial.covariates, 0, 1_000)
    require_share("treated", trial.treated, zero_allowed=False)
    require_share("attrition", trial.attrition)
    require_share("school_attrition", trial.school_attrition)
    if trial.baseline is not None:
        require_share("baseline", trial.baseline, zero_allowed=False)
    if not isinstance(trial.effect_sd, Real) or not 0 <= trial.effect_sd < np.inf:
        raise InputError(f"effect_sd must be a number from 0 up, not {trial.effect_sd!r}.")
    if trial.design == "cluster" and trial.effect_sd:
        raise InputError(
            "A cluster trial cannot tell an effect that varies from schools that differ. Remove effect_sd, "
            "or use design='multisite'."
        )
    if trial.design == "multisite" and trial.classes * max(trial.pupils) < 2:
        raise InputError("A multi-site trial needs both arms in a school, so at least 2 pupils in each.")
    return trial
