"""Turn codes into labelled categories, and apply a declared type."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np
import pandas as pd

from mlstats.formula.values import Factor, Labelled, as_categorical, as_factor, label
from schemas.columns import ColumnRules, Range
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


def in_order(column: pd.Series, order: Sequence[object]) -> pd.Series:
    """Categories, with the levels named by label or code in `order` first."""
    factor = as_factor(column)
    first = [factor.levels[position] for position in factor.find(order) if position is not None]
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
