"""Number the units of each grouping, and check that the groupings nest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Ints
from mlstats.errors import InputError, listing
from mlstats.formula.values import label


@dataclass(frozen=True)
class Grouping:
    """The units of one level, numbered in order of first appearance."""

    name: str
    codes: Ints  # (rows,)
    ids: Mapping[str, Any]  # the columns that identify a unit, each with a value per unit

    @property
    def units(self) -> int:
        """The number of units."""
        return len(self.ids[next(iter(self.ids))])

    def labels(self) -> list[str]:
        """Each unit's id as text; an id of several columns is joined by ':'."""
        columns = [map(label, self.ids[name].tolist()) for name in self.ids]
        return [":".join(parts) for parts in zip(*columns, strict=True)]

    def of_units(self, values: Ints) -> Ints:
        """Take one row's value for each unit."""
        taken = np.zeros(self.units, dtype=values.dtype)
        taken[self.codes] = values
        return taken


def unit_codes(data: pd.DataFrame, columns: Sequence[str]) -> Ints:
    """Number the combinations of `columns` in order of first appearance."""
    codes = None
    for column in columns:
        values = data[column].values
        own, uniques = pd.factorize(values, use_na_sentinel=False)
        if values.dtype == object:  # 12, 12.0 and "12" are one unit
            own = pd.factorize(np.array([label(value) for value in uniques], dtype=object))[0][own]
        codes = own if codes is None else pd.factorize(codes * len(uniques) + own)[0]
    return np.zeros(len(data), dtype=np.int64) if codes is None else codes.astype(np.int64, copy=False)


def identifying_columns(columns: Sequence[str], hierarchy: Sequence[str]) -> list[str]:
    """Add the declared ancestors, within which a grouping's labels are read."""
    deepest = max((hierarchy.index(column) for column in columns if column in hierarchy), default=0)
    return list(dict.fromkeys([*hierarchy[:deepest], *columns]))


def make_grouping(data: pd.DataFrame, columns: Sequence[str], hierarchy: Sequence[str] = ()) -> Grouping:
    """Find the units of `columns`; ancestors appear in the ids only if labels are reused."""
    full = identifying_columns(columns, hierarchy)
    codes = unit_codes(data, full)
    rows = np.zeros(codes.max() + 1, dtype=np.int64)
    rows[codes] = np.arange(len(codes))
    ids = {column: data[column].values.take(rows) for column in full}
    for column, values in ids.items():
        blanks = (
            [value for value in set(values.tolist()) if not str(value).strip()]
            if values.dtype.kind == "O"
            else []
        )
        if blanks:
            raise InputError(
                f"The id '{column}' is blank in rows {listing(data.index[data[column].isin(blanks)])}. "
                "Fill it in, or make it missing to drop those rows."
            )
    if len(full) > len(columns) and unit_codes(data, columns).max() + 1 == len(rows):
        ids = {column: ids[column] for column in columns}
    return Grouping(":".join(columns), codes, ids)


def _not_nested(inner: Grouping, outer: Grouping) -> InputError:
    split = inner.codes[outer.codes != inner.of_units(outer.codes)[inner.codes]][0]
    spread = len(np.unique(outer.codes[inner.codes == split]))
    return InputError(
        f"'{inner.name}' and '{outer.name}' are crossed, not nested: {inner.name} {inner.labels()[split]} "
        f"occurs with {spread} values of {outer.name}. If the labels are only reused, so that it is a "
        "different "
        f"{inner.name} in each {outer.name}, write (1 | {outer.name}/{inner.name}) or declare the "
        f"hierarchy [{outer.name}, {inner.name}]. Crossed random effects are not supported."
    )


def nest(groupings: Sequence[Grouping]) -> list[Grouping]:
    """Order groupings, given as written, from the lowest level up; refuse crossed ones."""
    written = {grouping.name: position for position, grouping in enumerate(groupings)}
    ordered = sorted(groupings, key=lambda grouping: (-grouping.units, -written[grouping.name]))
    for inner, outer in pairwise(ordered):
        if (inner.of_units(outer.codes)[inner.codes] != outer.codes).any():
            # Reused labels are usually the fewer ones, such as classes 1 to 3 in 50 schools.
            raise _not_nested(outer, inner)
    return ordered
