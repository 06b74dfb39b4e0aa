"""Refuse designs whose parameters the data cannot determine, and say why."""

from collections import Counter
from itertools import pairwise

import numpy as np

from mlstats.errors import InputError, listing
from mlstats.model.design import Design, Level

_MOST_PARAMETERS = 300
_MOST_PRODUCTS = 400_000_000


def _check_level(level: Level, rows: int, residual_estimated: bool) -> None:
    name, units, effects = level.name, level.grouping.units, level.effects
    if units < 2:
        raise InputError(
            f"'{name}' has only one group, so a variance between groups cannot be estimated. "
            f"Remove its random term."
        )
    for effect, count in Counter(effects).items():
        if count > 1:
            raise InputError(
                f"'{effect}' is random at the level '{name}' twice. Each term has an intercept unless it "
                f"starts with 0, as in (1 | {name}) + (0 + x | {name})."
            )
    if units == rows and residual_estimated and "Intercept" in effects:
        raise InputError(
            f"'{name}' has one row per group, so its variance cannot be told from the residual variance. "
            "Remove its random term, or give the known level-1 variance of each row."
        )


def check_design(design: Design) -> None:
    """Refuse what can be seen before fitting."""
    rows, level_one = len(design.response), design.level_one
    for level in design.levels:
        _check_level(level, rows, all(level_one.estimated) and level_one.known is None)
    for inner, outer in pairwise(design.levels):
        shared = set(inner.effects) & set(outer.effects)
        if inner.grouping.units == outer.grouping.units and shared:
            raise InputError(
                f"Each '{outer.name}' has one '{inner.name}', so their variances of "
                f"{listing(sorted(shared))} "
                "cannot be told apart. Keep one of the two."
            )
    if level_one.groups is not None:
        counts = np.bincount(level_one.groups, minlength=len(level_one.terms))
        single = [
            term
            for term, n, free in zip(level_one.terms, counts, level_one.estimated, strict=True)
            if free and n < 2
        ]
        if single:
            raise InputError(
                f"Only one row informs {listing(single)}. Merge small variance groups; an id cannot be one."
            )
    sizes = [len(block.names) for level in design.levels for block in level.blocks]
    parameters = sum(size * (size + 1) // 2 for size in sizes) + sum(level_one.estimated)
    if parameters > _MOST_PARAMETERS:
        raise InputError(
            f"The model has {parameters:,} variances and covariances; the limit is {_MOST_PARAMETERS}. "
            "Is an id, or a factor of many levels, before a bar or in variance_by?"
        )
    width = sum(sizes) + len(design.fixed.names) + 1
    units = design.levels[0].grouping.units if design.levels else 1
    if min(rows, units * len(level_one.terms)) * width**2 > _MOST_PRODUCTS:
        raise InputError(
            f"{width:,} columns in each of {units:,} units need more than {_MOST_PRODUCTS:,} cross-products. "
            "Make a factor of many levels a random term instead."
        )
