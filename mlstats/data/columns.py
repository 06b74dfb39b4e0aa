"""Read a column as numbers or as a factor."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.arrays import ArrowStringArray

from mlstats.arrays import Floats, Ints
from mlstats.data.texts import number_texts
from mlstats.data.times import stored_times
from mlstats.errors import InputError, listing

TRUTH = ("False", "True")
EXACT = 2**53  # whole numbers up to here are exact in floating point
_FEW_LEVELS = 10  # so many may be categories, even if they are written as numbers


class Labelled(str):
    """A value label that remembers its code.

    As a category of a pandas column it travels with the column through any selection of rows.
    """

    code: float | str

    def __new__(cls, text: str, code: float | str) -> Self:
        made = super().__new__(cls, text)
        made.code = code
        return made

    def __getnewargs__(self) -> tuple[str, float | str]:  # type: ignore[override]
        return str(self), self.code


class Numeral(float):
    """A number that remembers how it was typed, since 1.10 or 3E5 may be a label."""

    text: str

    def __new__(cls, text: str) -> Self:
        made = super().__new__(cls, text)
        made.text = text
        return made

    def __getnewargs__(self) -> tuple[str]:  # type: ignore[override]
        return (self.text,)


def _is_spelt_oddly(text: str) -> bool:
    """Whether a label reads as a number that would be written another way."""
    try:
        return label(float(text)) != text and not text.endswith(".0")
    except ValueError:
        return False


def _position(value: object, positions: Mapping[str, int]) -> int | None:
    if isinstance(value, Numeral):
        if value.text in positions:
            return positions[value.text]
        if abs(value) >= EXACT or (label(value) != value.text and any(map(_is_spelt_oddly, positions))):
            return None  # beside a label such as 2.10, the label 1.1 is not what 1.10 means
    text = label(value)
    return positions.get(text, positions.get(f"{text} 00:00:00"))  # a date may be named by its day


@dataclass(frozen=True)
class Factor:
    """Categories, the first being the reference; a code of -1 is missing."""

    codes: Ints
    levels: tuple[str, ...]

    def recoded(self, levels: tuple[str, ...], name: str) -> "Factor":
        """Express the factor in `levels`, which must include every level in use."""
        if levels == self.levels:
            return Factor(self.codes.astype(np.int64, copy=False), levels)
        position = {level: i for i, level in enumerate(levels)}
        if isinstance(levels[0] if levels else None, Labelled):  # new data may give codes
            position = {label(getattr(level, "code", level)): i for i, level in enumerate(levels)} | position
        unknown = [level for level in self.used() if level not in position]
        if unknown:
            raise InputError(
                f"{name} has values that the model was not fitted to: {listing(unknown)}. "
                f"Use one of {listing(levels, most=12)}."
            )
        lookup = np.array([*(position.get(level, -1) for level in self.levels), -1])
        return Factor(lookup[self.codes], levels)

    @property
    def is_truth(self) -> bool:
        """Whether the levels are true and false."""
        return set(self.levels) <= set(TRUTH)

    def find(self, values: Iterable[object]) -> list[int | None]:
        """The position of the level that each value names. Text is first a label; a number is a code."""
        by_code = {label(level.code): i for i, level in enumerate(self.levels) if isinstance(level, Labelled)}
        by_label = {level: i for i, level in enumerate(self.levels)}
        if self.is_truth and not by_code:
            by_code = {str(TRUTH.index(level)): i for level, i in by_label.items()}
        for_text = by_code | by_label
        for_numbers = by_code or by_label
        return [
            _position(value, for_text if isinstance(value, str | bool) else for_numbers) for value in values
        ]

    def numbers(self) -> Floats | None:
        """True and false as 1 and 0, and value labels as their codes; None for other text."""
        stored = [
            float(level == "True") if self.is_truth else getattr(level, "code", level)
            for level in self.levels
        ]
        return (
            None if any(isinstance(each, str) for each in stored) else np.array([*stored, np.nan])[self.codes]
        )

    def as_numbers(self) -> Floats:
        """Like `numbers`, but digits held as text count too, and other words are NaN."""
        if (numbers := self.numbers()) is not None:
            return numbers
        stored = pd.Series([*(getattr(level, "code", level) for level in self.levels), np.nan], dtype=object)
        return pd.to_numeric(stored, errors="coerce").to_numpy(dtype=float)[self.codes]

    def used(self) -> tuple[str, ...]:
        """The levels that occur, in order."""
        counts = np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:].tolist()
        return tuple(level for level, count in zip(self.levels, counts, strict=True) if count)


def label(value: object) -> str:
    """Write a category or id as text, so that 12 and 12.0 are the same."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, Decimal) and value.is_finite():
        return str(int(value)) if value == int(value) else str(float(value))
    return value if isinstance(value, Labelled) else str(value)


def column_array(data: pd.DataFrame, name: str) -> Any:
    """A column's own NumPy or pandas array, not to be written to.

    Making a Series for each look at a column would take a tenth of a small fit.
    """
    place = data.columns.get_loc(name)
    shortcut = getattr(data, "_get_column_array", None)  # pandas's own, which it does not promise to keep
    if shortcut and isinstance(place, int):
        return shortcut(place)
    column = data[name]
    return (
        column.to_numpy()
        if isinstance(column.dtype, np.dtype) and column.dtype.kind not in "mM"
        else column.array
    )


def as_list(values: Any) -> list[Any]:
    """A pandas array or index without missing values as a list. pandas would take text one by one."""
    if getattr(values.dtype, "storage", None) == "pyarrow":
        return list(getattr(values, "array", values).__arrow_array__().to_pylist())
    return list(values.tolist())


def _holds_collections(column: "pd.Series | Floats") -> InputError:
    """The error for a column whose cells hold lists or the like."""
    return InputError(
        f"Column '{getattr(column, 'name', '')}' holds lists or other collections. Give each row one value."
    )


def distinct_values(column: pd.Series) -> list[Any]:
    """The values that a column has, in order of first appearance."""
    try:
        return as_list((values := column.unique())[pd.notna(values)])
    except TypeError:
        raise _holds_collections(column) from None


def _sorted_codes(values: "pd.Series | Floats") -> tuple[Ints, pd.Index]:
    try:
        return pd.factorize(values, sort=True)
    except TypeError:  # values that cannot be compared, such as dates beside numbers, go by their labels
        if not all(map(pd.api.types.is_hashable, values)):
            raise _holds_collections(values) from None
        return pd.factorize(pd.Series(values).map(label, na_action="ignore"), sort=True)


def as_factor(values: Any) -> Factor:
    """Make a Series or an array a factor: in category order if there is one, and otherwise sorted."""
    array = values.array if isinstance(values, pd.Series) else values
    if isinstance(array, ArrowStringArray):  # a few labels sort far quicker as a list
        codes, labels = number_texts(array)
        ordered = sorted(labels)
    else:
        codes, uniques = (
            (array.codes, array.categories) if isinstance(array, pd.Categorical) else _sorted_codes(values)
        )
        ordered = labels = [label(value) for value in as_list(uniques)]
    levels = {text: i for i, text in enumerate(dict.fromkeys(ordered))}
    return Factor(np.array([*(levels[text] for text in labels), -1]).take(codes), tuple(levels))


def as_categorical(factor: Factor) -> pd.Categorical:
    """The reverse of `as_factor`. Value labels keep their codes."""
    coded = any(isinstance(level, Labelled) for level in factor.levels)
    return pd.Categorical.from_codes(factor.codes, pd.Index(factor.levels, dtype=object if coded else "str"))


def refuse_row_id(name: object, levels: int, rows: int, remedy: str) -> None:
    """Refuse categories of which nearly every row has its own."""
    if levels > max(50, 0.9 * rows):
        raise InputError(
            f"'{name}' has {levels:,} different values in {rows:,} rows, so it looks like a pupil id or a "
            f"score, not like categories. {remedy}"
        )


def _refuse_numbers_as_text(column: pd.Series, factor: Factor) -> None:
    """A score column with one stray word would otherwise become a factor of many levels."""
    if len(factor.levels) <= _FEW_LEVELS:
        return
    numeric = pd.to_numeric(pd.Series(factor.levels), errors="coerce").notna().to_numpy()
    if numeric.sum() <= _FEW_LEVELS or numeric.mean() < 0.8:
        return
    stray = np.flatnonzero(~numeric[factor.codes] & (factor.codes >= 0))
    found = f", because of {column.iloc[stray[0]]!r} in row {column.index[stray[0]]}" if len(stray) else ""
    raise InputError(
        f"Column '{column.name}' holds numbers as text{found}. Convert it to numbers, "
        f"or write factor({column.name}) if these are categories."
    )


def read_column(column: pd.Series) -> Floats | Factor:
    """Read a column as numbers, or as a factor if it holds text, categories or booleans.

    Dates are days since 1970, and durations are in their unit.
    """
    if column.dtype == object:
        kind = pd.api.types.infer_dtype(column)
        if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
            return column.to_numpy(dtype=np.float64, na_value=np.nan)
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    if column.dtype.kind in "mM":
        return stored_times(column).numbers()
    if column.dtype.kind == "c":
        raise InputError(f"Column '{column.name}' holds complex numbers. Take their real part or modulus.")
    factor = as_factor(column)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        _refuse_numbers_as_text(column, factor)
    return factor


def read_plain_column(data: pd.DataFrame, name: str) -> Floats | Factor | None:
    """What `read_column` gives for NumPy's numbers, categories or a few words; None for any other column."""
    array = column_array(data, name)
    if isinstance(array, np.ndarray):
        return array.astype(np.float64) if array.dtype.kind in "iuf" else None
    if isinstance(array, pd.Categorical):
        return as_factor(array)
    if isinstance(array, ArrowStringArray) and len((factor := as_factor(array)).levels) <= _FEW_LEVELS:
        return factor
    return None
