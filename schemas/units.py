"""The units of each level of a data set, numbered once for all the checks."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Ints
from schemas.source import Source


def _compact(numbers: Ints) -> Ints:
    """Codes from 0 that are equal where `numbers` are. Dense ids need no hashing."""
    least = int(numbers.min())
    if int(numbers.max()) - least < 4 * len(numbers):
        return numbers - least
    return pd.factorize(numbers)[0]


def differs_within(units: Ints, values: Ints, present: Flags) -> Flags:
    """Mark the rows that depart from the commonest value of their unit."""
    own, seen = (units, values) if present.all() else (units[present], values[present])
    last = np.zeros(units.max(initial=0) + 1, dtype=np.int64)
    last[own] = seen
    if (last[own] == seen).all():
        return np.zeros(len(units), dtype=bool)
    counts = pd.DataFrame({"unit": own, "value": seen}).value_counts(ascending=True).reset_index()
    last[counts["unit"]] = counts["value"]
    return present & (last[units] != values)


class Units:
    """The hierarchy of a frame that has all of its source's levels, and at least one row."""

    def __init__(self, frame: pd.DataFrame, source: Source) -> None:
        self.frame, self.source = frame, source
        self._codes: dict[tuple[str, ...], Ints] = {}
        self.keys: dict[str, list[str]] = {}  # the columns that identify each level's units
        self.reused: list[str] = []
        for parent, level in zip([None, *source.levels], source.levels, strict=False):
            self.keys[level] = [level]
            if parent and self._reuses_labels(parent, level):
                self.keys[level] = [*self.keys[parent], level]
                self.reused.append(level)

    @cached_property
    def placed(self) -> Flags:
        """The rows that have every id."""
        return self.complete(self.source.levels)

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
                self._codes[key] = pd.factorize(column, use_na_sentinel=False)[0]
        return self._codes[key]

    def count(self, level: str) -> int:
        """How many units a level has."""
        return int(np.count_nonzero(np.bincount(self.codes(self.keys[level]))))

    def _reuses_labels(self, parent: str, level: str) -> bool:
        """Whether a level's labels start again in each parent, as classes 1, 2, 3 do.

        Unless the file says, they do if most units share their label with one in another parent.
        A few shared labels are more likely mistakes, and are reported as such.
        """
        if level in self.source.labels:
            return self.source.labels[level] == "reused"
        own, parents = self.codes([level]), self.codes(self.keys[parent])
        one_parent = np.zeros(own.max() + 1, dtype=np.int64)
        one_parent[own] = parents
        if (one_parent[own] == parents).all():
            return False
        labels = own[np.unique(self.codes([*self.keys[parent], level]), return_index=True)[1]]
        return bool((np.bincount(labels)[labels] > 1).mean() > 0.5)
