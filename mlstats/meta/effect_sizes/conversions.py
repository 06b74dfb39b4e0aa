"""From what a study reported to adjusted means, a pooled SD and effect sizes.

Equations are those of Goldstein, Yang, Omar, Turner and Thompson (2000).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import exp, isnan, lgamma, sqrt
from typing import Any, Literal

import numpy as np

from mlstats.arrays import Floats
from mlstats.errors import InputError

Reported = Mapping[str, Floats]  # the standard columns of one comparison's rows
Row = Mapping[str, float]
Record = dict[str, Any]  # one row of the standardisation table
Standardiser = Literal["residual", "unadjusted"]


@dataclass(frozen=True)
class Choices:
    """The reviewer's choices; see `standardise`."""

    measure: str
    pretest_correlation: float | None
    reference: str
    origin: str
    standardiser: str
    icc: float | None
    continuity: float
    odds_conversion: str

    @property
    def scale(self) -> str:
        """What each arm's effect against its reference is measured in."""
        return "effects" if self.measure == "means" else self.measure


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
    standardiser: str = "unadjusted"  # what `sd` is; empty if that is not known
    share: float = 1.0  # of the variance `sd` stands for, that is left in the means' sampling errors


def arm_facts(arms: Arms) -> Record:
    """How a comparison was standardised, as its rows record it."""
    return {
        "route": "; ".join(arms.route),
        "assumed": "; ".join(arms.assumed),
        "correlation": arms.correlation,
        "correlation_assumed": arms.correlation_assumed,
        "standardiser": arms.standardiser,
        "scale": "effects",
    }


def annotated(record: Record, step: str, *assumed: str) -> Record:
    """Add a step to a record's route, with what it assumed."""
    return record | {
        "route": "; ".join(filter(None, [record.get("route"), step])),
        "assumed": "; ".join(filter(None, [record.get("assumed"), *assumed])),
    }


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
    n = reported["n"]
    f_value = _one_value(reported, "f_value")
    t_value = _one_value(reported, "t_value")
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


def _with_correlation(arms: Arms, reported: Reported, assumed: float | None) -> Arms | None:
    """Record the study's pre-test correlation, or else the assumed one; None if there is neither."""
    own = _correlation(reported)
    correlation = assumed if own is None else own
    if correlation is None:
        return None
    return replace(
        arms,
        assumed=(f"pre-test correlation {correlation:g}",) if own is None else (),
        correlation=correlation,
        correlation_assumed=own is None,
    )


def _with_pretest(arms: Arms, reported: Reported, choices: Choices) -> Arms | None:
    """Take the pre-test's share out of the SD (equation 2), or out of the sampling variance alone."""
    known = _with_correlation(arms, reported, choices.pretest_correlation)
    if known is None:
        return None
    share = 1 - known.correlation**2
    if choices.standardiser == "unadjusted":
        return replace(known, share=share)
    sd = arms.sd * float(np.sqrt(share * arms.df / (arms.df - 1)))
    return replace(known, sd=sd, df=arms.df - 1, standardiser="residual")


def _adjusted_for_pretest(arms: Arms, reported: Reported, choices: Choices) -> Arms:
    """Equation 1, with the minus sign of an analysis of covariance."""
    n = reported["n"]
    pre_mean = reported["pre_mean"]
    pre_sd = reported["pre_sd"]
    if np.isnan(pre_sd).any():
        raise InputError("pre_mean needs pre_sd for every arm. If only a pooled one is known, repeat it.")
    adjusted = _with_pretest(arms, reported, choices)
    if adjusted is None:
        raise InputError(
            "adjusting for pre_mean needs the pre-test's correlation with the outcome. Give it in the "
            "column correlation, or assume one with pretest_correlation."
        )
    slope = adjusted.correlation * arms.sd / _pooled(pre_sd, n)
    means = arms.means - slope * (pre_mean - np.average(pre_mean, weights=n))
    what = "means and SD" if adjusted.standardiser == "residual" else "means"
    return replace(adjusted, means=means, route=(*arms.route, f"{what} adjusted for the pre-test"))


def _with_unadjusted_sd(arms: Arms, reported: Reported, choices: Choices) -> Arms:
    """Go back from a residual SD: to the arms' own SDs, or else by the pre-test's correlation."""
    if not np.isnan(reported["sd"]).any():
        sd = _pooled(reported["sd"], reported["n"])
        return replace(arms, sd=sd, share=(arms.sd / sd) ** 2, route=(*arms.route, "over the arms' own SDs"))
    known = _with_correlation(arms, reported, choices.pretest_correlation)
    if known is None:
        raise InputError(
            "beside adjusted_mean, pooled_sd, f_value and t_value are adjusted too, so the unadjusted SD "
            "needs sd for every arm, or the pre-test's correlation, or pretest_correlation."
        )
    share = 1 - known.correlation**2
    sd = arms.sd / sqrt(share * arms.df / (arms.df - 1))
    return replace(known, sd=sd, share=share, route=(*arms.route, "the pre-test's share put back in the SD"))


def _already_adjusted(reported: Reported, df: float, choices: Choices) -> Arms:
    """A pooled SD or a test beside adjusted means is adjusted too; the arms' own SDs are not."""
    sd, how = _sd(reported, reported["adjusted_mean"])
    arms = Arms(reported["adjusted_mean"], sd, df, ("adjusted means as reported", how))
    unadjusted = choices.standardiser == "unadjusted"
    if how != "SDs pooled":
        return (
            _with_unadjusted_sd(arms, reported, choices)
            if unadjusted
            else replace(arms, standardiser="residual")
        )
    if adjusted := _with_pretest(arms, reported, choices):
        return replace(
            adjusted, route=(*arms.route, f"{'variance' if unadjusted else 'SD'} adjusted for the pre-test")
        )
    assumed = "the covariates add no precision" if unadjusted else "unadjusted SDs stand for the adjusted one"
    return replace(arms, assumed=(assumed,))


def summarise_arms(reported: Reported, choices: Choices) -> Arms:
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
        return Arms(
            reported["standardised_mean"], 1.0, df, ("standardised means as reported",), standardiser=""
        )
    if _for_every_arm(reported, "adjusted_mean"):
        return _already_adjusted(reported, df, choices)
    _for_every_arm(reported, "mean")
    sd, how = _sd(reported, reported["mean"])
    arms = Arms(reported["mean"], sd, df, (how,))
    if _for_every_arm(reported, "pre_mean"):
        return _adjusted_for_pretest(arms, reported, choices)
    return replace(arms, route=("unadjusted means", how))


def small_sample_factor(df: float) -> float:
    """Hedges' J, exactly."""
    if df <= 1:
        raise InputError("too few pupils are left to estimate an SD. Give larger arms, or an effect size.")
    return exp(lgamma(df / 2) - lgamma((df - 1) / 2)) / sqrt(df / 2)


def hedges(
    difference: float, n: float, n_reference: float, df: float, total: float, share: float = 1.0
) -> Record:
    """Hedges' g with its large-sample variance; the SD rests on `total` pupils and `df` df.

    `share` is the part of the usual variance of a difference that covariates leave.
    """
    effect = small_sample_factor(df) * difference
    null = share * (1 / n + 1 / n_reference)
    return {
        "effect": effect,
        "effect_variance": null + effect**2 / (2 * total),
        "null_variance": null,
        "shared_variance": share / n_reference,
        "scale": "effects",
        "sizes": (n, n_reference),
        "df": df,
    }


def sampling_variance(row: Row) -> float:
    """The reported variance or squared standard error; NaN if there is neither."""
    variance = row["variance"]
    square = row["std_error"] ** 2
    if abs(variance - square) > 0.1 * variance:  # more than rounding; false if either is missing
        raise InputError(
            f"variance is {variance:g}, but std_error squared is {square:.3g}. Keep the right one."
        )
    return square if isnan(variance) else variance


def reported_effect(row: Row, scale: str) -> Record:
    """A row that holds an effect size, which is taken to be on the scale that is pooled."""
    effect = row["effect"]
    variance = sampling_variance(row)
    record = {"effect": effect, "scale": scale, "route": "effect size as reported"}
    if not isnan(variance):
        return record | {"effect_variance": variance}
    if scale != "effects":
        raise InputError("the effect has no variance. Give variance or std_error.")
    n, other = row["n"], row["n_reference"]
    if isnan(null := 1 / n + 1 / other):
        raise InputError("the effect has no variance. Give variance, std_error, or both n and n_reference.")
    record |= {"effect_variance": null + effect**2 / (2 * (n + other)), "null_variance": null}
    return annotated(record, "variance from the arms' sizes")


def _standardised_difference(row: Row, spread: float) -> tuple[float, str]:
    """The difference in SDs; `spread` is its standard error at an SD of 1."""
    difference = row["difference"]
    if isnan(difference):
        return row["t_value"] * spread, "t value"
    if not isnan(row["pooled_sd"]):
        return difference / row["pooled_sd"], "difference; pooled SD as reported"
    if not isnan(variance := sampling_variance(row)):
        return difference * spread / sqrt(variance), "difference; SD from its standard error"
    for name, size in (("t", abs(row["t_value"])), ("F", sqrt(row["f_value"]))):
        if not isnan(size) and (difference != 0 or size == 0):
            return (size if difference > 0 else -size) * spread, f"difference; SD from {name}"
    raise InputError(
        "there is no route to an SD for the difference. Any one of these is enough: pooled_sd, std_error, "
        "variance, or the t_value or f_value of a difference that is not zero."
    )


def reported_contrast(row: Row, standardiser: str | None) -> Record:
    """A row that holds the raw difference between two arms (equation 6), or only its t value.

    Given a `standardiser`, a test or a standard error beside a pre-test correlation is an adjusted one.
    """
    n, other = row["n"], row["n_reference"]
    if isnan(n + other):
        raise InputError("a difference needs the sizes of both arms. Give n and n_reference.")
    variance = 1 / n + 1 / other
    y, route = _standardised_difference(row, sqrt(variance))
    sd = row["difference"] / y if y else row["pooled_sd"]
    record = {"route": route, "standardiser": "unadjusted"}
    share = 1.0
    if standardiser and not isnan(row["correlation"]) and isnan(row["difference"] + row["pooled_sd"]):
        record["standardiser"] = standardiser
        if standardiser == "unadjusted":
            share = 1 - row["correlation"] ** 2
            record = annotated(
                record, "the pre-test's share put back in the SD", "the test is adjusted for the pre-test"
            )
    y *= sqrt(share)
    scaled = {"y": y, "v": share * variance, "pooled_sd": sd / sqrt(share)}
    return record | scaled | hedges(y, n, other, n + other - 2, n + other, share)
