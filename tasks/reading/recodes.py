"""Replace a column's values with others."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mlstats.errors import InputError, listing, suggestion
from mlstats.formula.values import Factor, Labelled, as_categorical, as_factor, label
from schemas.columns import Code

Changes = Mapping[int, Code | None]  # the new value of a level, by its position


def _as_numbers(factor: Factor, changes: Changes) -> np.ndarray:
    numbers = Factor(np.arange(len(factor.levels)), factor.levels).as_numbers().copy()
    words = np.setdiff1d(np.intersect1d(np.flatnonzero(np.isnan(numbers)), factor.codes), list(changes))
    if left := [factor.levels[at] for at in words]:
        raise InputError(
            f"is recoded to numbers, but recode lacks {listing(map(repr, left))}. Add them, or give "
            "them null."
        )
    numbers[list(changes)] = [np.nan if new is None else new for new in changes.values()]
    return np.append(numbers, np.nan)[factor.codes]


def _as_categories(factor: Factor, changes: Changes, first: list[Code]) -> pd.Categorical:
    new = [changes.get(at, level) for at, level in enumerate(factor.levels)]
    levels = dict.fromkeys(label(value) for value in [*first, *new] if value is not None)
    positions = {level: at for at, level in enumerate(levels)}
    codes = np.array([*(-1 if value is None else positions[label(value)] for value in new), -1])
    return as_categorical(Factor(codes[factor.codes], tuple(levels)))


def _moved(factor: Factor, changes: Changes) -> pd.Categorical | None:
    """The labels under their new codes, if some codes change places. Labels that meet are joined."""
    targets = [new for new in changes.values() if new is not None]
    old = [getattr(level, "code", None) for level in factor.levels]
    if None in old or len(changes) == len(old) or any(type(new) is not type(old[0]) for new in targets):
        return None
    new: list[Any] = [changes.get(at, code) for at, code in enumerate(old)]
    used = set(factor.used())
    vacated = {old[at] for at, level in enumerate(factor.levels) if new[at] != old[at] or level not in used}
    if vacated.isdisjoint(targets) or any(target in factor.levels for target in targets):
        return None
    texts: dict[Any, list[str]] = {}
    for level, code in zip(factor.levels, new, strict=True):
        if level in used and code is not None:
            texts.setdefault(code, []).append(level)
    levels = {code: Labelled(" or ".join(texts[code]), code) for code in sorted(texts)}
    return _as_categories(factor, dict(enumerate(map(levels.get, new))), list(levels.values()))


def _merged(factor: Factor, changes: Changes) -> Changes | None:
    """The changes as labels, if they only move some labelled categories into others."""
    targets = {at: new for at, new in changes.items() if new is not None}
    found = dict(zip(targets, factor.find(targets.values()), strict=True))
    labelled = any(isinstance(level, Labelled) for level in factor.levels)
    if not labelled or len(changes) == len(factor.levels) or None in found.values():
        return None
    if any(changes.get(into, targets[at]) != targets[at] for at, into in found.items() if into is not None):
        return None  # a target is itself recoded
    return {**changes, **{at: factor.levels[into] for at, into in found.items() if into is not None}}


def recode(column: pd.Series, mapping: Mapping[Code, Code | None]) -> tuple[pd.Series, list[str]]:
    """Replace values, given by label or code; also return the words that no row has.

    The result is numbers if all new values are, and otherwise categories in the order written. Labelled
    categories stay so if only some are recoded, to codes that they have.
    """
    factor = as_factor(column)
    positions = dict(zip(mapping, factor.find(mapping), strict=True))
    changes = {at: mapping[old] for old, at in positions.items() if at is not None}
    unused = [old for old, at in positions.items() if at is None and isinstance(old, str)]
    targets = [new for new in mapping.values() if new is not None]
    if (moved := _moved(factor, changes)) is not None:
        values = moved
    elif (merged := _merged(factor, changes)) is not None:
        values = _as_categories(factor, merged, list(factor.levels))
    elif all(isinstance(new, float) for new in targets) and (targets or column.dtype.kind in "iuf"):
        values = _as_numbers(factor, changes)
    else:
        truths = all(isinstance(new, bool) for new in targets)
        values = _as_categories(factor, changes, sorted(targets) if truths else targets)
    messages = [f"'{old}'.{suggestion(old, factor.levels[:1000])}" for old in unused]
    return pd.Series(values, column.index, name=column.name), messages
