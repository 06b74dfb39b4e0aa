"""Find columns by name or pattern, and read them as numbers or as codes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import translate
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.columns import Factor, Labelled, as_factor, label
from mlstats.data.frames import require_columns
from mlstats.data.units import clean_ids
from mlstats.errors import InputError, listing, suggestion

_SHORT = 50_000


@dataclass(frozen=True)
class Coded:
    """A column as positions in `values`, which keep their type and order; -1 is missing."""

    name: str
    codes: Ints
    values: pd.Index

    @property
    def labelled(self) -> bool:
        """Whether the values are labels that remember their codes."""
        return self.values.dtype.kind == "O" and any(
            isinstance(each, Labelled) for each in self.values.tolist()
        )

    def label(self, code: int) -> str:
        """A value as text."""
        return label(self.values[code])

    def find(self, values: Sequence[object]) -> list[int | None]:
        """The positions of values named by their labels or the file's codes; 1 is 1.0 and "1"."""
        return Factor(self.codes, tuple(map(label, self.values.tolist()))).find(values)

    def code_of(self, value: object, setting: str) -> int:
        """The position of a value that the user names, which must be there."""
        if (found := self.find([value])[0]) is None:
            labels = list(map(label, self.values.tolist()))
            raise InputError(
                f"{setting} names '{label(value)}', which is not a value of '{self.name}'. Its values are "
                f"{listing(labels, most=12)}."
            )
        return found


def listed(names: Any) -> list[Any]:
    """One name or value, several or none, as a list."""
    return [] if names is None else list(names) if pd.api.types.is_list_like(names) else [names]


def is_pattern(name: str) -> bool:
    """Whether a name has wildcards."""
    return any(mark in name for mark in "*?[")


def _natural(name: str) -> list[str | int]:
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", name))]


def expand(data: pd.DataFrame, given: str | Sequence[str], setting: str) -> list[str]:
    """The columns that names and patterns stand for; a pattern's are in the order of their numbers."""
    found: list[str] = []
    for name in given if pd.api.types.is_list_like(given) else [given]:
        if not isinstance(name, str):
            raise InputError(f"{setting} must be the names of columns, as text, not {name!r:.60}.")
        if name in data.columns or not is_pattern(name):
            found.append(name)
            continue
        texts = [column for column in data.columns.tolist() if isinstance(column, str)]
        exact, loose = (re.compile(translate(name), flags).match for flags in (0, re.IGNORECASE))
        matches = list(filter(exact, texts)) or list(filter(loose, texts))
        if not matches:
            near = suggestion(re.sub(r"[*?]", "1", name), texts).replace("Did you mean", "Should it match")
            raise InputError(f"No column matches the pattern '{name}' of {setting}.{near}")
        found += sorted(matches, key=_natural)
    require_columns(data, found)
    if len(set(found)) < len(found):
        raise InputError(f"{setting} names '{next(n for n in found if found.count(n) > 1)}' more than once.")
    return found


def require_whole_series(names: Sequence[str], what: str) -> None:
    """Refuse the matches of a pattern if they differ in a number that has a gap, or in more than a number."""
    parts = [_natural(name) for name in names]
    if len({tuple(each[::2]) for each in parts}) > 1:
        raise InputError(
            f"The pattern for the {what} matches columns that are not one numbered series: "
            f"{listing(names, most=12)}. Narrow the pattern, or list the columns."
        )
    for numbers in zip(*(each[1::2] for each in parts), strict=True):
        absent = sorted(set(range(1, int(max(numbers)))) - set(numbers)) if int(max(numbers)) < 2_000 else []
        if len(set(numbers)) > 1 and absent:
            raise InputError(
                f"The {what} {names[0]} to {names[-1]} lack number {listing(absent)}. Restore what is "
                "missing, or list the columns to use."
            )


def rows_named(data: pd.DataFrame, where: Flags) -> str:
    """Name the first few rows that are marked."""
    count = int(where.sum())
    return f"row{'s' * (count > 1)} {listing(data.index[where], count)}"


def numbers(data: pd.DataFrame, name: str) -> Floats:
    """Read a column as numbers, with NaN where it is missing."""
    column = data[name]
    if column.dtype == np.float64:
        return column.to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype) and (codes := as_factor(column).numbers()) is not None:
        return codes
    if column.dtype.kind not in "iufb":
        converted = pd.to_numeric(column.astype(object), errors="coerce")
        stray = (converted.isna() & column.notna()).to_numpy()
        if stray.any():
            raise InputError(
                f"Column '{name}' must hold numbers, but has {str(column[stray].iloc[0])!r} "
                f"({rows_named(data, stray)}). Correct those values, or make them missing."
            )
        column = converted
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def _many_numbers(data: pd.DataFrame, names: Sequence[str]) -> Sequence[Floats] | Floats:
    """Several columns. One copy is quicker than many look-ups, unless the frame is long."""
    if len(names) > 4 and len(data) <= _SHORT and (block := data[list(names)].to_numpy()).dtype == np.float64:
        return block.T
    return [numbers(data, name) for name in names]


def scores(data: pd.DataFrame, names: Sequence[str]) -> Floats:
    """Read a variable, or its plausible values, as (values, rows)."""
    values = np.array(_many_numbers(data, names), order="C").reshape(len(names), len(data))
    for name, infinite in zip(names, np.isinf(values), strict=True):
        if infinite.any():
            raise InputError(f"'{name}' is infinite in {rows_named(data, infinite)}. Make it missing there.")
    return values


@dataclass(frozen=True)
class Wanted:
    """The rows that an analysis asks for, with the country by which to name them."""

    data: pd.DataFrame
    rows: Flags
    country: str | None

    def scores(self, names: Sequence[str]) -> Floats:
        """Read plausible values, refusing a row that has only some of them."""
        values = scores(self.data, names)
        absent = np.isnan(values)
        partial = absent.any(axis=0) & ~absent.all(axis=0) & self.rows
        if partial.any():
            lacking = [name for name, gaps in zip(names, absent, strict=True) if gaps[partial].any()]
            where = ""
            if self.country:
                countries = self.data[self.country][partial].unique().tolist()
                where = f" ({self.country} {listing(map(label, countries))})"
            raise InputError(
                f"{listing(lacking)} {'is' if len(lacking) == 1 else 'are'} missing in "
                f"{rows_named(self.data, partial)}{where}, where other plausible values are present. "
                "Restore what is missing, or list only the columns that every row has."
            )
        return values


def weights_in(data: pd.DataFrame, names: Sequence[str]) -> list[Floats]:
    """Read columns of weights."""
    columns = list(_many_numbers(data, names))
    for name, values in zip(names, columns, strict=True):
        if not (values.min() >= 0 and values.max() < np.inf):
            faults = {"missing": np.isnan(values), "negative": values < 0, "infinite": values == np.inf}
            found = " and ".join(
                f"{fault} in {rows_named(data, at)}" for fault, at in faults.items() if at.any()
            )
            raise InputError(f"The weight '{name}' is {found}. Correct it, or use 0 to leave a row out.")
    return columns


def _small_whole_numbers(values: Floats) -> tuple[Ints, Floats] | None:
    """Code questionnaire responses without hashing them, if they are whole numbers from 0 to 999."""
    shifted = np.fmax(values, -1.0)  # missing becomes -1
    if (values < 0).any() or shifted.max() >= 1_000 or ((whole := shifted.astype(np.int64)) != shifted).any():
        return None
    whole += 1
    used = np.bincount(whole) > 0
    used[0] = False
    return (np.cumsum(used, dtype=np.int16) - 1).take(whole), np.flatnonzero(used) - 1.0


def coded(data: pd.DataFrame, name: str) -> Coded:
    """Read a column as categories: in their own order if they have one, and otherwise sorted."""
    column = clean_ids(data[name])
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = pd.CategoricalIndex(column.dtype.categories, dtype=column.dtype)
        return Coded(name, column.array.codes, values)
    quick = _small_whole_numbers(column.to_numpy()) if column.dtype == np.float64 else None
    try:
        codes, uniques = quick or pd.factorize(column, sort=True)
    except TypeError:  # kinds that have no common order, such as dates and numbers, sort as text
        codes, uniques = pd.factorize(column.map(label, na_action="ignore"), sort=True)
    return Coded(name, codes.astype(np.min_scalar_type(-len(uniques) - 1)), pd.Index(uniques))


def nested(*codes: Ints) -> Ints:
    """Number the combinations of codes that occur, in sorted order; missing counts as a code."""
    combined = None
    for own in codes:
        key = np.add(own, 1, dtype=np.int64)
        if combined is not None:
            key += combined * (int(key.max(initial=0)) + 1)
        if key.max(initial=0) < 8 * len(key) + 1_000:
            combined = (np.cumsum(np.bincount(key) > 0) - 1).take(key)
        else:
            combined = np.unique(key, return_inverse=True)[1]
    return np.asarray(combined)
