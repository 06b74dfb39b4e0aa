"""Give each level of a survey model its weight: conditional on the unit above, and scaled within it."""

from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy import special

from mlstats.arrays import Floats, Ints
from mlstats.model.design import Design
from mlstats.notes import Note

Scaling = Literal["none", "size", "effective"]

_NEGLIGIBLE = 0.01  # a coefficient of variation of weights too small to move an estimate
_CHANCE = 0.001


def _parents(design: Design) -> list[Ints]:
    """The unit above each row, then above each unit of every level but the top."""
    groupings = design.groupings
    return [groupings[0].codes, *(below.of_units(above.codes) for below, above in pairwise(groupings))]


def _weights(design: Design) -> list[Floats | None]:
    return [design.level_one.weights, *(level.weights for level in design.levels)]


def _with_weights(design: Design, weights: list[Floats | None], *notes: Note) -> Design:
    levels = tuple(replace(level, weights=own) for level, own in zip(design.levels, weights[1:], strict=True))
    level_one = replace(design.level_one, weights=weights[0])
    return replace(design, levels=levels, level_one=level_one, notes=(*design.notes, *notes))


def _means(weights: Floats, parent: Ints) -> Floats:
    """Each cluster's mean weight, among its members that have any."""
    return np.bincount(parent, weights) / np.bincount(parent, weights > 0).clip(1)


def _scaled(weights: Floats, parent: Ints, scaling: str) -> Floats:
    """Make each cluster's weights total its size, or its effective size (Σw)² / Σw²."""
    total = np.bincount(parent, weights)
    top, bottom = (
        (np.bincount(parent, weights > 0), total)
        if scaling == "size"
        else (total, np.bincount(parent, weights**2))
    )
    return np.asarray(weights * (top / np.where(bottom > 0, bottom, 1.0))[parent])


def _vary(weights: Floats) -> bool:
    positive = weights[weights > 0]
    return bool(len(positive) and positive.std() > _NEGLIGIBLE * positive.mean())


def _differ_between(weights: Floats, parent: Ints) -> bool:
    """Whether clusters' mean weights differ by more than their members' own variation explains."""
    means = _means(weights, parent)
    if not _vary(means):
        return False
    own = weights[weights > 0]
    fitted = means[parent][weights > 0]
    between_df = np.count_nonzero(means) - 1
    within_df = len(own) - np.count_nonzero(means)
    between = np.sum((fitted - own.mean()) ** 2)
    within = np.sum((own - fitted) ** 2)
    if within == 0:
        return True
    return bool(special.fdtrc(between_df, within_df, between / between_df * within_df / within) < _CHANCE)


def with_every_overall_weight(design: Design, scaling: str) -> Design:
    """Give a level that has no weight the mean of the overall weights beneath it.

    Otherwise scaling would discard that level's part of them. Without scaling only the top needs one.
    """
    weights = _weights(design)
    parents = _parents(design)
    notes = []
    for position, (level, parent) in enumerate(zip(design.levels, parents, strict=True)):
        beneath = weights[position]
        above = weights[position + 2 :]
        if beneath is None or level.weights is not None:
            continue
        if scaling == "none" and any(own is not None for own in above):
            continue
        weights[position + 1] = means = _means(beneath, parent)
        if _vary(_scaled(means, parents[position + 1], "size") if above else means):
            message = (
                f"'{level.name}' has no weight of its own, so each unit is given the mean of the overall "
                f"weights within it. If the survey supplies a weight for {level.name}, add it to weights."
            )
            notes.append(Note("weight_derived", message))
    return _with_weights(design, weights, *notes)


def noting_unused_weight(design: Design) -> Design:
    """Say so if the highest conditional weights look like overall ones, whose upper part is then lost."""
    weights = _weights(design)
    highest = max((position for position, own in enumerate(weights) if own is not None), default=None)
    if highest is None or highest == len(design.levels):
        return design
    own = weights[highest]
    name = design.levels[highest].name
    if own is None or not _differ_between(own, _parents(design)[highest]):
        return design
    message = (
        f"'{name}' has no weight, so its units count equally, though the weights within them differ from one "
        f"to another: between them the fit is unweighted. If those are overall weights, as a survey's final "
        f"weight is, set conditional to false. Otherwise add a weight for {name}, if only a column of ones."
    )
    return replace(design, notes=(*design.notes, Note("level_unweighted", message)))


def with_scaled_weights(design: Design, scaling: str, conditional: bool) -> tuple[Design, float]:
    """Scale every level beneath the top. The top's weights get a mean of 1; their old mean is returned."""
    design = noting_unused_weight(design) if conditional else with_every_overall_weight(design, scaling)
    weights = _weights(design)
    overall = np.ones(design.groupings[-1].units) if weights[-1] is None else weights[-1]
    mean = float(overall.mean()) or 1.0
    found: list[Floats | None] = [overall / mean]
    for own, parent in zip(weights[-2::-1], _parents(design)[::-1], strict=True):
        overall = overall[parent]
        if own is not None and not conditional:
            own, overall = own / np.where(overall > 0, overall, np.inf), own
        found.insert(0, own if own is None or scaling == "none" else _scaled(own, parent, scaling))
    return _with_weights(design, found), mean
