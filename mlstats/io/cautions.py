"""Point out what is probably a slip in a column: undeclared missing codes, and labels that look alike."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.data.columns import as_factor, label
from mlstats.errors import listing
from mlstats.io.cells import rows_with
from mlstats.io.keys import ColumnRules, Range
from mlstats.io.labelling import without_missing
from mlstats.io.raw import Code

Caution = tuple[str, str]  # a note's code, and what follows the column's name in its message

_LIKE_A_CODE = re.compile(r"-?(9*[6-9]|9+5|77+|88+|9+\.9+)|-[1-9]")
_SAYS_MISSING = re.compile(
    r"(?i)\b(omitted|missing|invalid|not (applicable|administered|reached|stated)|no (response|answer)|"
    r"valid skip|refused|don.?t know)\b"
)
_HEAPS = (-9999.0, -999.0, -99.0, 99.0, 997.0, 998.0, 999.0, 9997.0, 9998.0, 9999.0, 99999.0, 999999.0)
_TYPED_PUNCTUATION = str.maketrans("‘’´`“”–—‑", "''''\"\"---")  # for what a word processor puts in its place
_MOST_LABELS = 20_000


def _far_codes(values: Floats, ends: tuple[float, float]) -> list[float]:
    """Values such as 999 or -99 at either end, beyond a gap of a quarter of the others' range."""
    if not any(_LIKE_A_CODE.fullmatch(label(float(end))) for end in ends):
        return []
    distinct = np.unique(values[~np.isnan(values)])
    low = 0
    high = len(distinct)
    while high - low > 2 and distinct[high - 1] > 0 and _LIKE_A_CODE.fullmatch(label(distinct[high - 1])):
        high -= 1
    while high - low > 2 and distinct[low] < 0 and _LIKE_A_CODE.fullmatch(label(distinct[low])):
        low += 1
    # What follows on from the other values, as 6, 7, 8, 9 does, is no code.
    while high < len(distinct) and distinct[high] - distinct[high - 1] <= max(
        2, (distinct[high - 1] - distinct[low]) / 4
    ):
        high += 1
    while low > 0:
        alone_below_zero = distinct[low] >= 0 and distinct[low - 1] <= -7
        if alone_below_zero or distinct[low] - distinct[low - 1] > max(
            1, (distinct[high - 1] - distinct[low]) / 4
        ):
            break
        low -= 1
    codes = [*distinct[:low].tolist(), *distinct[high:].tolist()]
    # One digit is a code only beside a scale such as 1, 2, 3, 4, or as the only value below zero.
    scale = (np.diff(distinct[low:high]) == 1).all()
    return [code for code in codes if abs(code) > 9 or scale or code < 0 <= distinct[low]]


def _is_heap(values: Floats, code: float, at_an_end: bool) -> bool:
    """Whether far more rows have a value than have any of those nearest to it."""
    count = np.count_nonzero(values == code)
    if count < 3:
        return False
    others = values[(values != code) & ~np.isnan(values)]
    if len(near := others[np.abs(others - code) <= abs(code) / 10]) > 1_000:
        others = near
    distinct, counts = np.unique(others, return_counts=True)
    if len(distinct) < 3:
        return False
    gaps = np.abs(distinct - code)
    nearest = np.argsort(gaps)[:10]
    usual = counts[nearest].max()
    is_short = abs(code) < 100
    if at_an_end and gaps.min() >= 3:
        return bool(count >= (3 if is_short else 1.5) * usual)
    is_dense = len(nearest) == 10 and gaps[nearest].max() <= abs(code) / 4
    return bool(
        is_dense and count >= max(10, 5 * usual) and not (at_an_end and code == 99)
    )  # a top percentile


def _heaped_codes(values: Floats, ends: tuple[float, float]) -> list[float]:
    """Values such as 999 on which rows heap up, although real values lie near or beyond them."""
    low, high = ends
    return [code for code in _HEAPS if low <= code <= high and _is_heap(values, code, code in (low, high))]


def _about_numbers(
    column: pd.Series, rules: ColumnRules, value_labels: Mapping[Code, str]
) -> Iterator[Caution]:
    values = column.to_numpy(dtype=float)
    labelled = {
        code: text
        for code, text in value_labels.items()
        if not isinstance(code, str) and (values == code).any()
    }
    codes = [code for code, text in labelled.items() if _SAYS_MISSING.search(text)]
    if rules.values is None:
        ends = (np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf))
        suspects = [*_far_codes(values, ends), *_heaped_codes(values, ends)]
        codes += [code for code in suspects if (rules.max if code > 0 else rules.min) is None]
    if codes:
        marked = np.isin(values, codes)
        named = ", ".join(label(float(code)) for code in sorted(set(codes)))
        yield (
            "likely_missing_code",
            (
                f"has {named}, which may be a code for a missing value, and is used as a number: "
                f"{rows_with(column.index[marked], values[marked][:5].tolist())}. Under columns, give it "
                f"missing: [{named}]; or, if the value is real, a min and a max."
            ),
        )
    if len(labelled.keys() - set(codes)) > 1 and rules.type is None:
        others = np.setdiff1d(values[~np.isnan(values)], list(labelled))
        if 0 < len(others) < len(labelled):
            yield (
                "partly_labelled",
                (
                    f"has no label for {listing(map(label, others))}, and is therefore read as numbers. "
                    "Under columns, give it type: category or type: number."
                ),
            )


def _alike(levels: tuple[str, ...], is_id: bool) -> list[str]:
    groups: dict[str, list[str]] = {}
    for level in levels:
        key = "".join(level.casefold().translate(_TYPED_PUNCTUATION).split())
        groups.setdefault(key.lstrip("0") if is_id and key.isdecimal() else key, []).append(level)
    return [" and ".join(f"'{level}'" for level in group) for group in groups.values() if len(group) > 1]


def _about_labels(column: pd.Series, is_id: bool) -> Iterator[Caution]:
    if is_id and len(column) > _MOST_LABELS and column.iloc[:_MOST_LABELS].is_unique:
        return  # a pupil id, which is too long to compare in this way
    levels = as_factor(pd.Series(column.unique())).used()
    if alike := _alike(levels, is_id):
        yield (
            "similar_labels",
            (
                "has values that differ only in case, spacing, quotes, dashes or leading zeros, "
                f"and are kept apart: {listing(alike)}. Correct them, or merge them with recode."
            ),
        )
    codes = [level for level in levels if _SAYS_MISSING.search(level) and hasattr(level, "code")]
    if codes:
        yield (
            "likely_missing_code",
            (
                f"has the category {listing(map(repr, codes))}, which is not declared missing. Under "
                "columns, give it missing: "
                f"[{', '.join(label(getattr(code, 'code', code)) for code in codes)}], or list its values."
            ),
        )


def missing_ids(column: pd.Series, codes: Sequence[float | str | Range]) -> list[Caution]:
    """The data set's missing codes do not apply to ids, since school 99 may be real."""
    marked = (
        without_missing(column, ColumnRules(missing=list(codes))).isna() & column.notna() if codes else None
    )
    if marked is None or not marked.any():
        return []
    where = rows_with(column.index[marked], column[marked].iloc[:5].tolist())
    advice = "If it is missing, declare it for this column too."
    return [("likely_missing_code", f"is an id, so a missing code is read as a unit: {where}. {advice}")]


def cautions(
    column: pd.Series, rules: ColumnRules, value_labels: Mapping[Code, str], is_id: bool
) -> list[Caution]:
    """What a reader of the results should know about a column."""
    if column.dtype.kind not in "iuf":
        return [] if column.dtype.kind in "mM" or rules.values else list(_about_labels(column, is_id))
    return [] if is_id else list(_about_numbers(column, rules, value_labels))
