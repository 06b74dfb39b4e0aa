"""Turn codes into labelled categories, recode them, and apply a declared type."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mlstats.errors import InputError, listing, suggestion
from mlstats.formula.values import Factor, Labelled, as_categorical, as_factor, label
from schemas.columns import ColumnRules
from tasks.reading.cells import among
from tasks.reading.raw import Code, tidy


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


def in_order(column: pd.Series, order: Sequence[str]) -> pd.Series:
    """Categories, with the levels named by label or code in `order` first."""
    factor = as_factor(column)
    positions = factor.positions()
    first = [factor.levels[positions[name]] for name in order if name in positions]
    return _column(factor.recoded(tuple(dict.fromkeys([*first, *factor.levels])), ""), column)


def without_missing(column: pd.Series, rules: ColumnRules) -> pd.Series:
    """Make the declared codes missing, in a column that already has its type."""
    if not rules.missing:
        return column
    if column.dtype.kind in "iuf":
        return column.mask(among(column.to_numpy(dtype=float), rules.missing))
    factor = as_factor(column)
    positions = factor.positions()
    return column.mask(np.isin(factor.codes, [positions.get(label(code), -2) for code in rules.missing]))


def _number(value: object) -> float:
    return float(pd.to_numeric(getattr(value, "code", value), errors="coerce"))


def recode(
    column: pd.Series, mapping: Mapping[bool | float | str, bool | float | str | None]
) -> tuple[pd.Series, list[str]]:
    """Replace values, given by label or code; also return the keys that no row has.

    The result is numbers if all new values are, and otherwise categories in the order written.
    """
    factor = as_factor(column)
    positions, new = factor.positions(), dict[int, object](enumerate(factor.levels))
    new |= {positions[label(old)]: value for old, value in mapping.items() if label(old) in positions}
    unused = [
        f"'{old}'.{suggestion(old, factor.levels[:1000])}"
        for old in mapping
        if isinstance(old, str) and old not in positions
    ]
    targets = [value for value in mapping.values() if value is not None]
    if not targets:
        return column.mask(np.isin(factor.codes, [at for at, value in new.items() if value is None])), unused
    if all(isinstance(value, float) for value in targets):
        numbers = np.array([*(np.nan if value is None else _number(value) for value in new.values()), np.nan])
        used = set(factor.used())
        if left := [value for at, value in new.items() if value in used and np.isnan(numbers[at])]:
            raise InputError(
                f"is recoded to numbers, but recode lacks {listing(map(repr, left))}. Add them, or "
                "give them null."
            )
        return pd.Series(numbers[factor.codes], column.index, name=column.name), unused
    written = sorted(targets) if all(isinstance(value, bool) for value in targets) else targets
    levels = {
        text: at
        for at, text in enumerate(
            dict.fromkeys(label(value) for value in [*written, *new.values()] if value is not None)
        )
    }
    codes = np.array([*(-1 if value is None else levels[label(value)] for value in new.values()), -1])
    return _column(Factor(codes[factor.codes], tuple(levels)), column), unused


def as_declared(column: pd.Series, rules: ColumnRules) -> pd.Series:
    """The column with its declared type and order, and without categories that no row has."""
    if rules.numeric and column.dtype.kind not in "iuf":
        return pd.Series(as_factor(column).as_numbers(), column.index, name=column.name)
    if rules.type == "category" or (rules.values and column.dtype.kind not in "iuf"):
        column = in_order(column, [label(value) for value in rules.values or ()])
    if not is_categorical(column):
        return column
    factor = as_factor(column)
    used = factor.used()
    return column if len(used) == len(factor.levels) else _column(factor.recoded(used, ""), column)
