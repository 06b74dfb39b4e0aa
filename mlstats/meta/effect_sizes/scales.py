"""The scales that effects are pooled on, and conversions between them through the standardised difference."""

from collections.abc import Callable
from math import asinh, isnan, pi, sinh, sqrt, tanh
from typing import Any, Literal

import numpy as np

from mlstats.errors import InputError
from mlstats.meta.effect_sizes.conversions import Record, annotated

Measure = Literal["means", "effects", "log_odds_ratio", "log_risk_ratio", "risk_difference", "fisher_z"]
OddsConversion = Literal["logistic", "cox", "probit"]

SCALE_NAMES = {
    "effects": "standardised difference",
    "log_odds_ratio": "log odds ratio",
    "log_risk_ratio": "log risk ratio",
    "risk_difference": "risk difference",
    "fisher_z": "Fisher's z",
}
BACK_TRANSFORMS: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "fisher_z": ("correlation", np.tanh),
    "log_odds_ratio": ("odds ratio", np.exp),
    "log_risk_ratio": ("risk ratio", np.exp),
}
# Log odds in an SD. Probits need a 2 by 2 table; without one, Cox's factor approximates them.
_LOG_ODDS = {"logistic": pi / sqrt(3), "cox": 1.65, "probit": 1.65}


def _mapped(record: Record, scale: str, effect: float, slope: float, how: str, *assumed: str) -> Record:
    """Move a record to another scale; its variances go by the delta method."""
    names = ("effect_variance", "shared_variance", "null_variance")
    variances = {name: record[name] * slope**2 for name in names if name in record}
    if "fisher_z" in (scale, record["scale"]):
        variances["null_variance"] = (
            record["effect_variance"] * _imbalance(record)[0] if scale == "effects" else np.nan
        )
    return annotated(record | variances | {"scale": scale, "effect": effect}, how, *assumed)


def _imbalance(record: Record) -> tuple[float, list[str]]:
    """N² / (n n_reference), which links a difference to a correlation with the arm."""
    sizes = record.get("sizes", (np.nan, np.nan))
    if isnan(sum(sizes)):
        return 4.0, ["two arms of equal size"]
    return sum(sizes) ** 2 / (sizes[0] * sizes[1]), []


def _as_difference(record: Record, odds: str) -> Record:
    value = record["effect"]
    if record["scale"] == "log_odds_ratio":
        factor = _LOG_ODDS[odds]
        return _mapped(record, "effects", value / factor, 1 / factor, f"divided by {factor:.3g}")
    if record["scale"] == "fisher_z":
        imbalance, assumed = _imbalance(record)
        slope = sqrt(imbalance / (1 - tanh(value) ** 2))
        return _mapped(
            record, "effects", sqrt(imbalance) * sinh(value), slope, "converted to a difference", *assumed
        )
    return record


def on_scale(record: Record, scale: str, odds: str) -> Record:
    """Convert a record's effect to the scale that is pooled."""
    if record["scale"] == scale or "effect" not in record:
        return record
    if scale in ("log_risk_ratio", "risk_difference"):
        raise InputError(
            f"a {SCALE_NAMES[record['scale']]} cannot be made a {SCALE_NAMES[scale]}, which depends on the "
            "baseline risk. Give events and n for both arms, or use measure 'log_odds_ratio'."
        )
    record = _as_difference(record, odds)
    value = record["effect"]
    if scale == "log_odds_ratio":
        factor = _LOG_ODDS[odds]
        return _mapped(record, scale, value * factor, factor, f"times {factor:.3g}, as a log odds ratio")
    if scale == "fisher_z":
        imbalance, assumed = _imbalance(record)
        slope = (value**2 + imbalance) ** -0.5
        return _mapped(
            record, scale, asinh(value / sqrt(imbalance)), slope, "converted to Fisher's z", *assumed
        )
    return record
