"""One row of a coding sheet, which holds both arms' figures or a statistic, to its effect."""

from collections.abc import Callable
from math import atanh, isnan, sqrt

import numpy as np
from scipy import special

from mlstats.errors import InputError
from mlstats.meta.effect_sizes.conversions import (
    Choices,
    Record,
    Row,
    annotated,
    arm_facts,
    hedges,
    reported_contrast,
    sampling_variance,
    summarise_arms,
)
from mlstats.meta.effect_sizes.counts import reported_odds_ratio, two_by_two
from mlstats.meta.effect_sizes.table import PAIRED


def _sizes(row: Row, what: str) -> tuple[float, float]:
    if isnan(row["n"] + row["n_reference"]):
        raise InputError(f"{what} needs the sizes of both arms. Give n and n_reference.")
    return row["n"], row["n_reference"]


def _pooled(row: Row, name: str) -> float:
    """The two arms' SDs pooled; NaN unless both are given."""
    n = row["n"] - 1
    other = row["n_reference"] - 1
    return sqrt((n * row[name] ** 2 + other * row[f"{name}_reference"] ** 2) / (n + other))


def _outcome_sd(row: Row) -> float:
    return _pooled(row, "sd") if isnan(row["pooled_sd"]) else row["pooled_sd"]


def _difference(row: Row, difference: float, sd: float, share: float) -> Record:
    """Hedges' g over an unadjusted SD; `share` is the multiple of the usual sampling variance."""
    n, other = row["n"], row["n_reference"]
    record = hedges(difference / sd, n, other, n + other - 2, n + other, share)
    return record | {"pooled_sd": sd, "standardiser": "unadjusted"}


def _means(row: Row, choices: Choices) -> Record:
    """The two arms take the routes that they would on two rows."""
    n, other = _sizes(row, "a difference of means")
    reported = {
        name: np.array([value, row[f"{name}_reference"] if name in PAIRED else value])
        for name, value in row.items()
    }
    arms = summarise_arms(reported, choices)
    difference = (arms.means[0] - arms.means[1]) / arms.sd
    return (
        hedges(difference, n, other, arms.df, n + other, arms.share)
        | arm_facts(arms)
        | {"pooled_sd": arms.sd}
    )


def _gains(row: Row, choices: Choices) -> Record:
    """The difference in mean gains, over the SD of the scores and never that of the gains."""
    _sizes(row, "a difference of gains")
    if isnan(difference := row["gain"] - row["gain_reference"]):
        raise InputError("gain needs gain_reference, the reference arm's mean gain.")
    sd = _outcome_sd(row)
    source = "the post-test SD"
    gain_sd = _pooled(row, "gain_sd")
    if isnan(sd):
        sd = _pooled(row, "pre_sd")
        source = "the pre-test SD"
    if isnan(sd) and isnan(gain_sd):
        raise InputError("gains need an SD. Give sd, pre_sd or gain_sd for both arms, or pooled_sd.")
    if not isnan(sd + gain_sd):
        return annotated(_difference(row, difference, sd, (gain_sd / sd) ** 2), f"gains over {source}")
    own = row["correlation"]
    correlation = choices.pretest_correlation if isnan(own) else own
    if correlation is None:
        raise InputError(
            "gains need the SDs of both the scores and the gains, or the pre-test's correlation with the "
            "outcome. Give it in the column correlation, or assume one with pretest_correlation."
        )
    share = 2 * (1 - correlation)
    if isnan(sd):
        sd = gain_sd / sqrt(share)
        source = "the scores' SD, found from the gains'"
    record = _difference(row, difference, sd, share) | {
        "correlation": correlation,
        "correlation_assumed": isnan(own),
    }
    return annotated(record, f"gains over {source}", *[f"pre-test correlation {correlation:g}"] * isnan(own))


def _size_of_t(row: Row) -> tuple[float, str]:
    """The absolute t that a row's test implies, and where it came from; NaN if it has none."""
    if not isnan(row["t_value"]):
        return abs(row["t_value"]), "t"
    if not isnan(row["f_value"]):
        return sqrt(row["f_value"]), "F"
    return -float(special.stdtrit(row["n"] + row["n_reference"] - 2, row["p_value"] / 2)), "two-sided p"


def _regression(row: Row, coefficient: float, sd: float, route: str) -> Record:
    """The precision is the regression's own, if it is given in any form."""
    variance = sampling_variance(row)
    (t, source) = _size_of_t(row)
    if not isnan(variance):
        source = "its standard error"
    elif coefficient and t > 0:
        variance = (coefficient / t) ** 2
    if isnan(variance):
        return annotated(_difference(row, coefficient, sd, 1.0), route, "the covariates add no precision")
    share = variance / sd**2 / (1 / row["n"] + 1 / row["n_reference"])
    return annotated(_difference(row, coefficient, sd, share), f"{route}; precision from {source}")


def _coefficient(row: Row, choices: Choices) -> Record:
    _sizes(row, "a coefficient")
    if isnan(sd := _outcome_sd(row)):
        raise InputError("coefficient needs the outcome's SD. Give pooled_sd, or sd and sd_reference.")
    return _regression(row, row["coefficient"], sd, "regression coefficient over the outcome's SD")


def _standardised_coefficient(row: Row, choices: Choices) -> Record:
    """Beta is in units of the SDs of all the pupils, so the arms' difference is taken out of the SD."""
    n, other = _sizes(row, "a standardised coefficient")
    beta = row["standardised_coefficient"]
    total = n + other
    sd = sqrt((1 - beta**2) * n * other / (total * (total - 2)))  # within arms, times the treatment's SD
    return _regression(row, beta, sd, "standardised regression coefficient") | {"pooled_sd": np.nan}


def _correlation(row: Row, choices: Choices) -> Record:
    """With both arms' sizes it is a correlation with the arm, which gives t exactly."""
    r = row["r"]
    total = row["n"] + np.nan_to_num(row["n_reference"])
    if not total > 3:
        raise InputError("r needs n, the number of pupils, and that must be 4 or more.")
    if choices.scale != "fisher_z" and not isnan(row["n_reference"]):
        record = reported_contrast({**row, "t_value": r * sqrt((total - 2) / (1 - r**2))}, None)
        return record | {"route": "point-biserial correlation"}
    record = {"effect": atanh(r), "effect_variance": 1 / (total - 3), "scale": "fisher_z"}
    return annotated(record, "Fisher's z of a correlation")


def _test(row: Row, choices: Choices) -> Record:
    """An F or a p-value, which has no sign of its own."""
    _sizes(row, "an F or a p-value")
    t, source = _size_of_t(row)
    record = reported_contrast({**row, "t_value": row["direction"] * t}, choices.standardiser)
    return record | {"route": record["route"].replace("t value", f"{source} value", 1)}


# By the column that marks it. A row takes the first route that it has.
ROUTES: dict[str, Callable[[Row, Choices], Record]] = {
    "mean_reference": _means,
    "adjusted_mean_reference": _means,
    "gain": _gains,
    "coefficient": _coefficient,
    "standardised_coefficient": _standardised_coefficient,
    "events": two_by_two,
    "odds_ratio": reported_odds_ratio,
    "r": _correlation,
    "direction": _test,
}


def derived_effect(row: Row, choices: Choices) -> Record:
    """The effect of a row that has one of the `ROUTES`."""
    return next(route for name, route in ROUTES.items() if not isnan(row[name]))(row, choices)
