"""Turn codes into labelled categories, replace values with others, and apply a declared type."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from mlstats.data.columns import Factor, Labelled, as_categorical, as_factor, label
from mlstats.errors import InputError, listing, suggestion
from mlstats.io.cells import among
from mlstats.io.keys import ColumnRules, Range, Value, as_number
from mlstats.io.raw import Code, tidy


def is_categorical(column: pd.Series) -> bool:
    """Whether a column holds pandas categories."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def _column(factor: Factor, like: pd.Series) -> pd.Series:
    return pd.Series(as_categorical(factor), like.index, name=like.name)


def with_labels(column: pd.Series, value_labels: Mapping[Code, str], always: bool = False) -> pd.Series:
    """Categories in the codes' order, if every value has a label: a score with a few stays a number."""
    labels = {label(code): tidy(text) for code, text in value_labels.items() if text and tidy(text)}
    if not labels or is_categorical(column) or column.dtype.kind in "mM":
        return column
    picks, found = pd.factorize(column, sort=True)
    is_text = column.dtype.kind not in "iuf"
    if not len(found) or not (
        always or is_text or (len(found) <= len(labels) and all(label(code) in labels for code in found))
    ):
        return column
    codes = [code if is_text else float(code) for code in found.tolist()]
    texts = [labels.get(label(code), label(code)) for code in codes]
    if texts == [label(code) for code in codes]:
        return column
    repeats = Counter(texts)
    levels = [
        Labelled(text if repeats[text] == 1 else f"{text} ({label(code)})", code)
        for text, code in zip(texts, codes, strict=True)
    ]
    if len(set(levels)) < len(levels):
        levels = [Labelled(f"{text} ({label(code)})", code) for text, code in zip(texts, codes, strict=True)]
    return _column(Factor(picks, tuple(levels)), column)


def find_levels(factor: Factor, values: Sequence[Value]) -> list[int]:
    """The positions of the levels that values name: by their spelling, or else as numbers."""
    pairs = zip(factor.find(values), factor.find(map(as_number, values)), strict=True)
    found = (by_number if spelt is None else spelt for spelt, by_number in pairs)
    return [position for position in found if position is not None]


def in_order(column: pd.Series, order: Sequence[Value]) -> pd.Series:
    """Categories, with the levels named by label or code in `order` first."""
    factor = as_factor(column)
    first = [factor.levels[position] for position in find_levels(factor, order)]
    return _column(factor.recoded(tuple(dict.fromkeys([*first, *factor.levels])), ""), column)


def _by_digits(text: str) -> list[str | Decimal]:
    return [Decimal(part) if at % 2 else part for at, part in enumerate(re.split("([0-9]+)", text))]


def in_number_order(column: pd.Series) -> pd.Series:
    """Put text that starts with numbers in their order, so that 9A comes before 10A."""
    if column.dtype != "str":
        return column
    levels = sorted(column.dropna().unique().tolist())
    if not all(re.match("-?[0-9]", level) for level in levels):
        return column
    numbers = {Decimal(level): level for level in levels if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", level)}
    distinct = len(numbers) == len(levels)
    order = [numbers[each] for each in sorted(numbers)] if distinct else sorted(levels, key=_by_digits)
    return column if order == levels else in_order(column, order)


def without_missing(column: pd.Series, rules: ColumnRules) -> pd.Series:
    """Make the declared codes missing, in a column that already has its type."""
    if not rules.missing:
        return column
    if column.dtype.kind in "iuf":
        return column.mask(among(column.to_numpy(dtype=float), rules.missing))
    factor = as_factor(column)
    ranges = [code for code in rules.missing if isinstance(code, Range)]
    marked = np.isin(
        factor.codes, [position for position in factor.find(rules.missing) if position is not None]
    )
    return column.mask(marked | among(factor.as_numbers(), ranges) if ranges else marked)


def as_declared(column: pd.Series, rules: ColumnRules) -> pd.Series:
    """The column with its declared type and order, and without categories that no row has."""
    if rules.numeric and column.dtype.kind not in "iuf":
        return pd.Series(as_factor(column).as_numbers(), column.index, name=column.name)
    if is_categorical(column) and column.cat.ordered and not rules.values:
        return column.cat.remove_unused_categories()
    if rules.type == "category" or (rules.values and column.dtype.kind not in "iuf"):
        column = in_order(column, rules.values or ())
    if not is_categorical(column):
        return column
    factor = as_factor(column)
    used = factor.used()
    return column if len(used) == len(factor.levels) else _column(factor.recoded(used, ""), column)


Changes = Mapping[int, Value | None]  # the new value of a level, by its position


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


def _as_categories(factor: Factor, changes: Changes, first: list[Value]) -> pd.Categorical:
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


def recode(column: pd.Series, mapping: Mapping[Value, Value | None]) -> tuple[pd.Series, list[str]]:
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
