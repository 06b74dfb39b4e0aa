"""Effects from a 2 by 2 table, or from a reported odds ratio."""

from math import exp, isnan, log, pi

import numpy as np
from scipy import special

from mlstats.errors import InputError
from mlstats.meta.effect_sizes.conversions import Choices, Record, Row, annotated, sampling_variance
from mlstats.meta.effect_sizes.scales import SCALE_NAMES

Cells = tuple[float, float]  # an arm's events, and its pupils with none


def _cells(row: Row, suffix: str) -> Cells:
    names = [name + suffix for name in ("events", "non_events", "n")]
    events, others, n = (row[name] for name in names)
    if isnan(events) or (isnan(others) and isnan(n)):
        raise InputError(f"a 2 by 2 table needs {names[0]}, with {names[2]} or {names[1]}.")
    if events > n:
        raise InputError(f"{names[0]} is {events:g}, but {names[2]} is only {n:g}. Correct one of them.")
    if abs(events + others - n) > 0:
        raise InputError(f"{names[0]} and {names[1]} add to {events + others:g}, but {names[2]} is {n:g}.")
    if events + others == 0:
        raise InputError(f"{names[0]} and {names[1]} are both 0, so the arm has no pupils.")
    return events, n - events if isnan(others) else others


def _on_scale(cells: Cells, scale: str) -> tuple[float, float]:
    """One arm's share of events on a scale, and its variance."""
    events, others = cells
    n = events + others
    share = events / n
    if scale == "log_odds_ratio":
        return log(events / others), 1 / events + 1 / others
    if scale == "log_risk_ratio":
        return log(share), 1 / events - 1 / n
    if scale == "risk_difference":
        return share, share * (1 - share) / n
    probit = float(special.ndtri(share))
    return probit, 2 * pi * share * (1 - share) * exp(probit**2) / n


def two_by_two(row: Row, choices: Choices) -> Record:
    """The arm's share of events against the reference arm's."""
    arm, reference = _cells(row, ""), _cells(row, "_reference")
    sizes = (sum(arm), sum(reference))
    assumed = []
    if 0 in (*arm, *reference):
        if not choices.continuity:
            raise InputError(
                "a cell of the 2 by 2 table is empty. Give a continuity above zero, or pool the counts "
                "themselves with binary_meta_analysis."
            )
        assumed.append(f"{choices.continuity:g} added to each cell, since one is empty")
        if 0 in (arm[0] + reference[0], arm[1] + reference[1]):
            assumed.append("the table is kept, though every pupil has the same outcome")
        arm = (arm[0] + choices.continuity, arm[1] + choices.continuity)
        reference = (reference[0] + choices.continuity, reference[1] + choices.continuity)
    scale = choices.scale
    if scale in ("effects", "fisher_z"):
        scale = "effects" if choices.odds_conversion == "probit" else "log_odds_ratio"
    value, variance = _on_scale(arm, scale)
    base, shared = _on_scale(reference, scale)
    name = "difference of probits" if scale == "effects" else SCALE_NAMES[scale]
    record = {"effect": value - base, "effect_variance": variance + shared, "shared_variance": shared}
    facts = {"scale": scale, "sizes": sizes, "from_counts": True}
    return annotated(record | facts, f"{name} from a 2 by 2 table", *assumed)


def reported_odds_ratio(row: Row, choices: Choices) -> Record:
    """An odds ratio with its 95% limits, or with the standard error of its logarithm."""
    ratio = row["odds_ratio"]
    lower = row["odds_ratio_lower"]
    upper = row["odds_ratio_upper"]
    variance = sampling_variance(row)
    source = "the standard error of its logarithm"
    if not isnan(lower + upper):
        if not lower < ratio < upper:
            raise InputError(
                f"odds_ratio is {ratio:g}, which is not between odds_ratio_lower and odds_ratio_upper."
            )
        variance = float(np.log(upper / lower) / (2 * special.ndtri(0.975))) ** 2
        source = "its 95% limits"
    if isnan(variance):
        raise InputError(
            "odds_ratio needs odds_ratio_lower and odds_ratio_upper, or the std_error of its logarithm."
        )
    record = {"effect": log(ratio), "effect_variance": variance, "scale": "log_odds_ratio"}
    return annotated(record, f"log odds ratio, with {source}")
