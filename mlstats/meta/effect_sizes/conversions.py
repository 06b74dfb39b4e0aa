"""From what a study reported to adjusted means, a pooled SD and effect sizes.

Equations are those of Goldstein, Yang, Omar, Turner and Thompson (2000).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import exp, isnan, lgamma, sqrt
from typing import Any

import numpy as np

from mlstats.arrays import Floats
from mlstats.errors import InputError

Reported = Mapping[str, Floats]  # the standard columns of one comparison's rows


@dataclass(frozen=True)
class Arms:
    """One comparison on its own test's scale, and how it got there."""

    means: Floats
    sd: float
    df: float  # of the SD
    route: tuple[str, ...]
    assumed: tuple[str, ...] = ()
    correlation: float = np.nan  # with the pre-test, if one was used
    correlation_assumed: bool = False


def _for_every_arm(reported: Reported, name: str) -> bool:
    given = ~np.isnan(reported[name])
    if given.any() and not given.all():
        raise InputError(
            f"{name} is given for some arms only. Give it for every arm of the comparison, or none."
        )
    return bool(given.all())


def _one_value(reported: Reported, name: str) -> float | None:
    """A figure that belongs to the whole comparison, written on any of its rows."""
    values = reported[name][~np.isnan(reported[name])]
    if len(set(np.abs(values))) > 1:
        raise InputError(f"{name} differs between the arms. Give one value for the comparison.")
    return float(values[0]) if len(values) else None


def _pooled(sd: Floats, n: Floats) -> float:
    return float(np.sqrt(np.average(sd**2, weights=n - 1)))


def _sd_from_test(reported: Reported, means: Floats) -> tuple[float, str]:
    """Invert the one-way analysis of variance: F is the between mean square over SD²."""
    n, f_value, t_value = reported["n"], _one_value(reported, "f_value"), _one_value(reported, "t_value")
    if f_value is None and t_value is None:
        raise InputError(
            "there is no route to an SD. Any one of these is enough: sd for every arm, pooled_sd, "
            "f_value, or t_value for two arms."
        )
    if f_value is None and len(n) > 2:
        raise InputError(
            f"a t_value compares two arms, not {len(n)}. Give f_value, pooled_sd or each arm's sd."
        )
    name, ratio = ("F", f_value) if f_value is not None else ("t", (t_value or 0.0) ** 2)
    if ratio == 0 or np.ptp(means) == 0:
        raise InputError(f"equal means, or {name} = 0, give no SD. Give pooled_sd or each arm's sd.")
    between = n @ (means - np.average(means, weights=n)) ** 2 / (len(n) - 1)
    return float(np.sqrt(between / ratio)), f"SD from {name}"


def _sd(reported: Reported, means: Floats) -> tuple[float, str]:
    if (pooled := _one_value(reported, "pooled_sd")) is not None:
        return pooled, "pooled SD as reported"
    if not np.isnan(reported["sd"]).any():
        return _pooled(reported["sd"], reported["n"]), "SDs pooled"
    return _sd_from_test(reported, means)


def _correlation(reported: Reported) -> float | None:
    """The pooled within-arm correlation of the pre-test and the outcome."""
    each = reported["correlation"]
    if len(set(each[~np.isnan(each)])) < 2:
        return _one_value(reported, "correlation")
    _for_every_arm(reported, "correlation")
    sd, pre_sd = (
        np.ones(len(each)) if np.isnan(x).any() else x for x in (reported["sd"], reported["pre_sd"])
    )
    n = reported["n"]
    return float(np.average(each * sd * pre_sd, weights=n - 1) / (_pooled(sd, n) * _pooled(pre_sd, n)))


def _with_residual_sd(arms: Arms, reported: Reported, assumed: float | None) -> Arms | None:
    """Take the pre-test's share out of the SD (equation 2); None if there is no correlation."""
    own = _correlation(reported)
    correlation = assumed if own is None else own
    if correlation is None:
        return None
    return replace(
        arms,
        sd=arms.sd * float(np.sqrt((1 - correlation**2) * arms.df / (arms.df - 1))),
        df=arms.df - 1,
        assumed=(f"pre-test correlation {correlation:g}",) if own is None else (),
        correlation=correlation,
        correlation_assumed=own is None,
    )


def _adjusted_for_pretest(arms: Arms, reported: Reported, assumed: float | None) -> Arms:
    """Equation 1, with the minus sign of an analysis of covariance."""
    n, pre_mean, pre_sd = reported["n"], reported["pre_mean"], reported["pre_sd"]
    if np.isnan(pre_sd).any():
        raise InputError("pre_mean needs pre_sd for every arm. If only a pooled one is known, repeat it.")
    adjusted = _with_residual_sd(arms, reported, assumed)
    if adjusted is None:
        raise InputError(
            "adjusting for pre_mean needs the pre-test's correlation with the outcome. Give it in the "
            "column correlation, or assume one with pretest_correlation."
        )
    slope = adjusted.correlation * arms.sd / _pooled(pre_sd, n)
    means = arms.means - slope * (pre_mean - np.average(pre_mean, weights=n))
    return replace(adjusted, means=means, route=(*arms.route, "means and SD adjusted for the pre-test"))


def _already_adjusted(reported: Reported, df: float, assumed: float | None) -> Arms:
    """A pooled SD or a test beside adjusted means is adjusted too; the arms' own SDs are not."""
    sd, how = _sd(reported, reported["adjusted_mean"])
    arms = Arms(reported["adjusted_mean"], sd, df, ("adjusted means as reported", how))
    if how != "SDs pooled":
        return arms
    if adjusted := _with_residual_sd(arms, reported, assumed):
        return replace(adjusted, route=(*arms.route, "SD adjusted for the pre-test"))
    return replace(arms, assumed=("unadjusted SDs stand for the adjusted one",))


def summarise_arms(reported: Reported, assumed_correlation: float | None) -> Arms:
    """Take the first route that the figures allow."""
    n = reported["n"]
    if len(n) < 2:
        raise InputError(
            "the comparison has only one arm. Add the arm that it is compared with, under the same study, "
            "comparison and outcome; or give the row as a difference or an effect."
        )
    if np.isnan(n).any():
        raise InputError("n is missing. Give each arm's number of pupils.")
    df = float(n.sum() - len(n))
    if _for_every_arm(reported, "standardised_mean"):
        return Arms(reported["standardised_mean"], 1.0, df, ("standardised means as reported",))
    if _for_every_arm(reported, "adjusted_mean"):
        return _already_adjusted(reported, df, assumed_correlation)
    _for_every_arm(reported, "mean")
    sd, how = _sd(reported, reported["mean"])
    arms = Arms(reported["mean"], sd, df, (how,))
    if _for_every_arm(reported, "pre_mean"):
        return _adjusted_for_pretest(arms, reported, assumed_correlation)
    return replace(arms, route=("unadjusted means", how))


Row = Mapping[str, float]
Record = dict[str, Any]  # one row of the standardisation table


def hedges(difference: float, n: float, n_reference: float, df: float, total: float) -> Record:
    """Hedges' g with its large-sample variance; the SD rests on `total` pupils and `df` df."""
    correction = exp(lgamma(df / 2) - lgamma((df - 1) / 2)) / sqrt(df / 2) if df > 1 else 0.0
    if not correction:
        raise InputError("too few pupils are left to estimate an SD. Give larger arms, or an effect size.")
    effect = correction * difference
    return {"effect": effect, "effect_variance": 1 / n + 1 / n_reference + effect**2 / (2 * total)}


def _sampling_variance(row: Row) -> float:
    """The reported variance or squared standard error; NaN if there is neither."""
    variance, square = row["variance"], row["std_error"] ** 2
    if abs(variance - square) > 0.1 * variance:  # more than rounding; false if either is missing
        raise InputError(
            f"variance is {variance:g}, but std_error squared is {square:.3g}. Keep the right one."
        )
    return square if isnan(variance) else variance


def reported_effect(row: Row) -> Record:
    """A row that holds an effect size, which is taken as it is."""
    effect, variance, route = row["effect"], _sampling_variance(row), "effect size as reported"
    if isnan(variance):
        n, other = row["n"], row["n_reference"]
        variance, route = (
            1 / n + 1 / other + effect**2 / (2 * (n + other)),
            f"{route}; variance from the arms' sizes",
        )
    if isnan(variance):
        raise InputError("the effect has no variance. Give variance, std_error, or both n and n_reference.")
    return {"y": effect, "v": variance, "effect": effect, "effect_variance": variance, "route": route}


def _standardised_difference(row: Row, spread: float) -> tuple[float, str]:
    """The difference in SDs; `spread` is its standard error at an SD of 1."""
    difference = row["difference"]
    if isnan(difference):
        return row["t_value"] * spread, "t value"
    if not isnan(row["pooled_sd"]):
        return difference / row["pooled_sd"], "difference; pooled SD as reported"
    if not isnan(variance := _sampling_variance(row)):
        return difference * spread / sqrt(variance), "difference; SD from its standard error"
    for name, size in (("t", abs(row["t_value"])), ("F", sqrt(row["f_value"]))):
        if not isnan(size) and (difference != 0 or size == 0):
            return (size if difference > 0 else -size) * spread, f"difference; SD from {name}"
    raise InputError(
        "there is no route to an SD for the difference. Any one of these is enough: pooled_sd, std_error, "
        "variance, or the t_value or f_value of a difference that is not zero."
    )


def reported_contrast(row: Row) -> Record:
    """A row that holds the raw difference between two arms (equation 6), or only its t value."""
    n, other = row["n"], row["n_reference"]
    if isnan(n + other):
        raise InputError("a difference needs the sizes of both arms. Give n and n_reference.")
    variance = 1 / n + 1 / other
    y, route = _standardised_difference(row, sqrt(variance))
    sd = row["difference"] / y if y else row["pooled_sd"]
    return {"y": y, "v": variance, "pooled_sd": sd, "route": route} | hedges(
        y, n, other, n + other - 2, n + other
    )
