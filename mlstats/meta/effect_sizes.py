"""Effect sizes: from two arms, from a reported contrast, or as reported."""

from collections.abc import Mapping
from math import exp, isnan, lgamma, sqrt
from typing import Any

from mlstats.errors import InputError

Row = Mapping[str, float]
Record = dict[str, Any]  # one row of the standardisation table


def hedges(difference: float, n: float, n_reference: float, freedom: float, total: float) -> Record:
    """Hedges' g with its large-sample variance; the SD rests on `total` pupils and `freedom` df."""
    correction = (
        exp(lgamma(freedom / 2) - lgamma((freedom - 1) / 2)) / sqrt(freedom / 2) if freedom > 1 else 0.0
    )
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
