"""The one rule for ids, labels and nesting. Formulas, survey designs, schemas and readers all ask it.

- An id is its label: 1, 1.0 and "1" are one unit, and "01" is another.
- A blank id is a missing one.
- A label that occurs under several parents is judged by `label_use`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, TypeVar, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.arrays import ArrowStringArray

from mlstats.arrays import Flags, Floats, Ints
from mlstats.compiled.sorting import number_keys
from mlstats.data.columns import as_list, column_array, distinct_values, label
from mlstats.data.texts import number_texts
from mlstats.errors import InputError, listing, require_choice
from mlstats.notes import Note

Labels = Literal["unique", "reused"]  # in the whole data set, or starting again in each parent
LabelUse = Literal[Labels, "mistyped", "unclear"]
Hierarchy = Sequence[str] | Mapping[str, Labels]  # id columns, outermost first
Scalar = TypeVar("Scalar", bound=np.generic)


def are_plainly_clean(ids: Any) -> bool:
    """Whether a quick look at a column's array shows that `clean_ids` would change nothing."""
    if isinstance(ids, pd.Categorical):
        labels = [label(value) for value in as_list(ids.categories)]
        return len(set(labels)) == len(labels) and all(map(str.strip, labels))
    if isinstance(ids, ArrowStringArray):
        return all(map(str.strip, number_texts(ids)[1]))
    return bool(ids.dtype.kind != "O")


def clean_ids(column: pd.Series) -> pd.Series:
    """Make blank ids missing, and give each id one spelling. A column that is clean is not copied."""
    if are_plainly_clean(column.array):
        return column
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    values = column.cat.categories.tolist() if categorical else distinct_values(column)
    spelling: dict[str, Any] = {}
    cleaned = [
        spelling.setdefault(text, value) if text.strip() else None
        for value, text in zip(values, map(label, values), strict=True)
    ]
    if len(spelling) == len(values):
        return column
    codes = column.cat.codes.to_numpy() if categorical else pd.factorize(column)[0]
    ids = pd.Series(np.array([*cleaned, None], dtype=object)[codes], column.index, object, column.name)
    if categorical:
        return ids.astype(pd.CategoricalDtype(list(spelling.values()), column.cat.ordered))
    return ids.astype(column.dtype)


def unit_codes(data: pd.DataFrame | Mapping[str, pd.Series], columns: Sequence[str]) -> Ints:
    """Number the combinations of `columns` in order of first appearance; a missing id counts as one."""
    if not columns:
        return np.zeros(len(data), dtype=np.int64)
    return _combined(clean_ids(data[column]).array for column in columns)


def count_units(data: pd.DataFrame, columns: Sequence[str]) -> int:
    """How many units some id columns identify."""
    return int(unit_codes(data, columns).max()) + 1


def _numbered(columns: Iterable[Any]) -> tuple[Ints, Ints]:
    """Number the combinations of some arrays' values as they appear, and give the first row of each."""
    numbered = None
    for values in columns:
        if isinstance(values, pd.Categorical):
            values = values.codes
        elif isinstance(values, ArrowStringArray):
            values = number_texts(values)[0]
        elif not isinstance(values, np.ndarray):
            values = values.factorize()[0]
        elif values.dtype.kind not in "iu":
            values = pd.factorize(values)[0]
        codes, firsts = number_keys(values)
        numbered = (codes, firsts) if numbered is None else number_keys(numbered[0] * len(firsts) + codes)
    assert numbered is not None
    return numbered


def _combined(columns: Iterable[Any]) -> Ints:
    return _numbered(columns)[0]


def has_ids(data: pd.DataFrame, columns: Iterable[str]) -> Flags:
    """Mark the rows that have an id in each of the columns."""
    found = np.ones(len(data), dtype=bool)
    for column in columns:
        found &= clean_ids(data[column]).notna().to_numpy()
    return found


def of_units(unit: Ints, values: NDArray[Scalar]) -> NDArray[Scalar]:
    """One row's value for each of the units numbered from 0."""
    taken = np.zeros(unit.max(initial=-1) + 1, dtype=values.dtype)
    taken[unit] = values
    return taken


def constant_within(unit: Ints, values: Ints | Floats) -> bool:
    """Whether each unit has one value. If the values number other units, the first are nested in them."""
    return bool((of_units(unit, values)[unit] == values).all())


def differs_within(unit: Ints, values: Ints, present: Flags | None = None) -> Flags:
    """Mark the rows, among those `present`, that depart from the commonest value of their unit."""
    present = np.ones(len(unit), dtype=bool) if present is None else present
    own, seen = (unit, values) if present.all() else (unit[present], values[present])
    if constant_within(own, seen):
        return np.zeros(len(unit), dtype=bool)
    counts = pd.DataFrame({"unit": own, "value": seen}).value_counts(ascending=True).reset_index()
    commonest = np.zeros(unit.max() + 1, dtype=np.int64)
    commonest[counts["unit"]] = counts["value"]
    return present & (commonest[unit] != values)


def label_use(parents: Ints, labels: Ints, rows: Ints | None = None) -> LabelUse:
    """Judge a level's labels, given with their parents for each row, or for groups of so many `rows`.

    They are "reused" if most units share their label with a unit of another parent, as classes 1, 2, 3
    do. If only a few do, they are "mistyped" when each such label has all but a stray row or two (or a
    tenth of its rows) under one parent, and otherwise it is "unclear".
    """
    if constant_within(labels, parents):
        return "unique"
    unit = _combined([parents, labels])
    own = of_units(unit, labels)
    size = np.bincount(unit, rows)
    if (np.bincount(own)[own] > 1).mean() > 0.5:
        return "reused"
    total = np.bincount(own, size)
    largest = np.zeros(own.max() + 1)
    np.maximum.at(largest, own, size)
    most_strays = np.minimum(np.maximum(2, total / 10), total / 4)
    return "mistyped" if (total - largest <= most_strays).all() else "unclear"


def read_hierarchy(hierarchy: Hierarchy | None) -> dict[str, Labels | None]:
    """Each level of the argument `hierarchy`, with what is stated of its labels."""
    if hierarchy is None:
        return {}
    if isinstance(hierarchy, str) or not isinstance(hierarchy, Iterable):
        raise InputError("hierarchy must be a list of columns, outermost first, such as ['school', 'class'].")
    if not isinstance(hierarchy, Mapping):
        return dict.fromkeys(hierarchy)
    for level, labels in hierarchy.items():
        require_choice(f"In hierarchy, '{level}'", labels, get_args(Labels))
    return dict(hierarchy)


def identifying_columns(columns: Sequence[str], hierarchy: Iterable[str]) -> list[str]:
    """Add the declared ancestors, within which a grouping's labels are read."""
    if not (levels := list(hierarchy)):
        return list(dict.fromkeys(columns))
    deepest = max((levels.index(column) for column in columns if column in levels), default=0)
    return list(dict.fromkeys([*levels[:deepest], *columns]))


@dataclass(frozen=True)
class Grouping:
    """The units of one level, numbered in order of first appearance."""

    name: str
    codes: Ints  # (rows,)
    ids: Mapping[str, Any]  # the columns that identify a unit, each with a value per unit

    @property
    def units(self) -> int:
        """The number of units."""
        return len(next(iter(self.ids.values())))

    def labels(self) -> list[str]:
        """Each unit's id as text; an id of several columns is joined by ':'."""
        columns = [map(label, self.ids[name].tolist()) for name in self.ids]
        return [":".join(parts) for parts in zip(*columns, strict=True)]

    def of_units(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """Take one row's value for each unit."""
        taken = np.zeros(self.units, dtype=values.dtype)
        taken[self.codes] = values
        return taken

    def lies_within(self, outer: "Grouping") -> bool:
        """Whether each of these units is inside one of `outer`'s."""
        return constant_within(self.codes, outer.codes)


def make_grouping(data: pd.DataFrame, columns: Sequence[str], hierarchy: Iterable[str] = ()) -> Grouping:
    """Find the units of `columns`, which hold clean ids. Ancestors are in the ids only if labels recur."""
    full = identifying_columns(columns, hierarchy)
    arrays = {column: column_array(data, column) for column in full}
    if len(full) == 1 and isinstance(texts := arrays[full[0]], ArrowStringArray):
        codes, labels = number_texts(texts)
        if not texts.__arrow_array__().null_count:
            return Grouping(full[0], codes, {full[0]: np.array(labels, dtype=object)})
    codes, rows = _numbered(arrays.values())
    ids = {column: array.take(rows) for column, array in arrays.items()}
    if len(full) > len(columns) and _combined(ids[column] for column in columns).max() + 1 == len(rows):
        ids = {column: ids[column] for column in columns}
    return Grouping(":".join(columns), codes, ids)


def check_labels(
    data: pd.DataFrame, grouping: Grouping, hierarchy: Mapping[str, Labels | None], written: bool = False
) -> list[Note]:
    """Refuse a grouping's mistyped ids, and note those that may be.

    A nesting that is `written` in a formula, as school/class, is fitted as it stands, as in lme4.
    """
    levels = [name for name in hierarchy if name in grouping.ids]
    notes = []
    for depth, (parent, level) in enumerate(pairwise(levels), 1):
        if hierarchy[level] == "reused":
            continue
        parents = _combined(grouping.ids[name] for name in levels[:depth])
        labels = _combined([grouping.ids[level]])
        use = label_use(parents, labels, np.bincount(grouping.codes))
        stated = hierarchy[level] == "unique"
        if use == "unique" or (use == "reused" and not stated) or (use == "unclear" and written):
            continue
        stray = differs_within(labels[grouping.codes], parents[grouping.codes])
        fault = (
            f"{level} {listing(map(label, data[level][stray].unique()))} is under more than one {parent} "
            f"(rows {listing(data.index[stray], int(stray.sum()))})"
        )
        reused = dict.fromkeys(list(hierarchy)[:1], "unique") | dict.fromkeys(list(hierarchy)[1:], "reused")
        remedy = f"Correct the ids, or, if labels start again in each {parent}, write hierarchy={reused}."
        if not written and (use == "mistyped" or stated):
            raise InputError(f"{fault}. {remedy}")
        message = f"{fault}, and is read as a different {level} in each, though most labels are not reused."
        notes.append(Note("shared_labels", f"{message} {remedy}"))
    return notes


def lowest_first(groupings: Sequence[Grouping]) -> list[Grouping]:
    """Order groupings, given as written, from the one with most units to that with fewest."""
    return sorted(groupings, key=lambda grouping: grouping.units)[::-1]


def are_nested(groupings: Sequence[Grouping]) -> bool:
    """Whether each of the groupings, lowest first, lies within the next."""
    return all(inner.lies_within(outer) for inner, outer in pairwise(groupings))


def require_nested(groupings: Sequence[Grouping], user: str) -> None:
    """Refuse crossed groupings, given lowest first, for a `user` such as "A meta-analysis"."""
    for many, few in pairwise(groupings):
        if many.lies_within(few):
            continue
        # Reused labels are usually the fewer ones, such as classes 1 to 3 in 50 schools.
        split = few.codes[many.codes != few.of_units(many.codes)[few.codes]][0]
        spread = len(np.unique(many.codes[few.codes == split]))
        raise InputError(
            f"'{few.name}' and '{many.name}' are crossed, not nested: {few.name} {few.labels()[split]} "
            f"occurs with {spread} values of {many.name}. If the labels are only reused, so that it is a "
            f"different {few.name} in each {many.name}, write (1 | {many.name}/{few.name}) or declare the "
            f"hierarchy [{many.name}, {few.name}]. {user} needs nested random effects."
        )


def _compact(numbers: Ints) -> Ints:
    """Codes from 0, perhaps with gaps, that are equal where `numbers` are. Dense ids need no hashing."""
    least = int(numbers.min())
    if int(numbers.max()) - least < 4 * len(numbers):
        return numbers - least
    return pd.factorize(numbers)[0]


class DataUnits:
    """The units of each level of a whole data set, numbered once for all the checks on it.

    The frame has every level and at least one row. Ids may be missing, but are otherwise clean.
    """

    def __init__(self, frame: pd.DataFrame, levels: Sequence[str], stated: Mapping[str, Labels]) -> None:
        self.frame = frame
        self._codes: dict[tuple[str, ...], Ints] = {}
        self.keys = {level: [level] for level in levels}  # the columns that identify each level's units
        self.labels: dict[str, Labels] = dict.fromkeys(levels, "unique")
        for parent, level in pairwise(levels):
            use = stated.get(level) or label_use(self.codes(self.keys[parent]), self.codes([level]))
            if use == "reused":
                self.keys[level] = [*self.keys[parent], level]
                self.labels[level] = "reused"
        self.placed = self.complete(levels)  # the rows that have every id

    def complete(self, columns: Sequence[str]) -> Flags:
        """The rows that have a value in each column."""
        found = np.ones(len(self.frame), dtype=bool)
        for name in columns:
            found &= self.frame[name].notna().to_numpy()
        return found

    def codes(self, columns: Sequence[str]) -> Ints:
        """A number for each combination of values, with gaps perhaps."""
        key = tuple(columns)
        if key not in self._codes:
            if len(key) > 1:
                inner = self.codes(key[-1:])
                self._codes[key] = _compact(self.codes(key[:-1]) * (inner.max() + 1) + inner)
            elif (column := self.frame[key[0]]).dtype == np.int64:
                self._codes[key] = _compact(column.to_numpy())
            else:
                self._codes[key] = _combined([column.values])
        return self._codes[key]

    def count(self, level: str) -> int:
        """How many units a level has."""
        return int(np.count_nonzero(np.bincount(self.codes(self.keys[level]))))


def unit_starts(unit: Ints) -> Ints:
    """Where each unit starts, among rows that are sorted by unit."""
    return np.flatnonzero(np.concatenate([[True], unit[1:] != unit[:-1]]))
