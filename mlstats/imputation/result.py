"""`Imputations`: a data frame with its gaps, and several sets of values that fill them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
import pandas as pd

from mlstats.display import Displayed, Summary
from mlstats.notes import Note


def _filled(column: pd.Series, values: pd.Series) -> Any:
    """A column's array with `values` at the positions in their index. Integers widen to hold fractions."""
    drawn = values.to_numpy()
    if column.dtype.kind in "iu" and (drawn.astype(float) % 1).any():
        column = column.astype(float)
    array = column.array.copy()
    array[values.index.to_numpy()] = drawn.astype(column.dtype) if column.dtype == np.float32 else drawn
    return array


@dataclass(frozen=True, repr=False, eq=False)
class Imputations(Displayed, Sequence[pd.DataFrame]):
    """A sequence of completed frames, each made when it is asked for. Make one with `mlstats.impute`."""

    data: pd.DataFrame
    """the frame as it was given, with its gaps"""
    values: Mapping[str, pd.DataFrame]
    """for each variable, a row for each position that was filled and a column for each imputation"""
    variables: pd.DataFrame
    """variable, kind, level, role and n_missing, for every variable of the imputation model"""
    traces: pd.DataFrame
    """a column for each monitored term, indexed by chain and draw"""
    convergence: pd.DataFrame
    """term, ess, r_hat"""
    formula: str
    settings: Mapping[str, Any]
    """the other arguments of `impute`"""
    seed: int
    notes: tuple[Note, ...] = ()

    def __len__(self) -> int:
        widths = [drawn.shape[1] for drawn in self.values.values()]
        return widths[0] if widths else int(self.settings["imputations"])

    @overload
    def __getitem__(self, index: int) -> pd.DataFrame: ...

    @overload
    def __getitem__(self, index: slice) -> list[pd.DataFrame]: ...

    def __getitem__(self, index: int | slice) -> pd.DataFrame | list[pd.DataFrame]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        imputation = range(len(self))[index]
        frame = self.data.copy(deep=False)
        for name, drawn in self.values.items():
            column = self.data[name]
            array = _filled(column, drawn.iloc[:, imputation])
            frame[name] = pd.Series(array, frame.index, dtype=object if column.dtype == object else None)
        return frame

    def _summary(self) -> Summary:
        facts = [f"{len(self.data):,} rows, seed {self.seed}"]
        title = f"{len(self)} imputations for {self.formula}"
        return Summary(title, facts, [("Variables", self.variables)], self.notes)
