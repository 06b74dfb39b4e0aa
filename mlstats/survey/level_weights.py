"""Weights at each level of a model: made conditional, and scaled within clusters."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.model.design import Design

SCALINGS = ("none", "size", "effective")


def _scaled(weights: Floats, parent: Ints, scaling: str) -> Floats:
    """Make each cluster's weights total its size, or its effective size (Σw)² / Σw²."""
    total = np.bincount(parent, weights)
    top, bottom = (
        (np.bincount(parent, weights > 0), total)
        if scaling == "size"
        else (total, np.bincount(parent, weights**2))
    )
    return np.asarray(weights * (top / np.where(bottom > 0, bottom, 1.0))[parent])


def with_scaled_weights(design: Design, scaling: str, conditional: bool) -> tuple[Design, float]:
    """Scale every level beneath the top. The top's weights get a mean of 1; their old mean is returned."""
    groupings = [level.grouping for level in design.levels]
    parents = [groupings[0].codes]
    parents += [below.of_units(above.codes) for below, above in pairwise(groupings)]
    weights = [design.level_one.weights, *(level.weights for level in design.levels)]
    overall = np.ones(groupings[-1].units) if weights[-1] is None else weights[-1]
    mean = float(overall.mean()) or 1.0
    found: list[Floats | None] = [overall / mean]
    for own, parent in zip(weights[-2::-1], parents[::-1], strict=True):
        overall = overall[parent]
        if own is not None and not conditional:
            own, overall = own / np.where(overall > 0, overall, np.inf), own
        found.insert(0, own if own is None or scaling == "none" else _scaled(own, parent, scaling))
    levels = tuple(replace(level, weights=own) for level, own in zip(design.levels, found[1:], strict=True))
    return replace(design, levels=levels, level_one=replace(design.level_one, weights=found[0])), mean
