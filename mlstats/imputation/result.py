"""`Imputations`: a data frame with its gaps, and several sets of values that fill them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np
import pandas as pd

from mlstats.arrays import Flags
from mlstats.data.conversion import any_frame
from mlstats.data.units import Grouping
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError, listing, require_choice, suggestion
from mlstats.formula.evaluation import condition, parse_expression, unmatched_values
from mlstats.formula.terms import parse_formula
from mlstats.imputation import gaps
from mlstats.imputation.shifts import Delta, Shift, shift_values
from mlstats.notes import Note

_MOST_PATTERNS = 8  # in the summary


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
    _shifts: tuple[Shift, ...] = ()  # which a bootstrap repeats

    def __len__(self) -> int:
        widths = [drawn.shape[1] for drawn in self.values.values()]
        return widths[0] if widths else int(self.settings["imputations"])

    @overload
    def __getitem__(self, index: int) -> pd.DataFrame: ...

    @overload
    def __getitem__(self, index: slice) -> "Imputations": ...

    def __getitem__(self, index: int | slice) -> "pd.DataFrame | Imputations":
        if isinstance(index, slice):
            chosen = range(len(self))[index]
            values = {
                name: drawn.iloc[:, index].set_axis(range(len(chosen)), axis=1)
                for name, drawn in self.values.items()
            }
            return replace(self, values=values, settings={**self.settings, "imputations": len(chosen)})
        imputation = range(len(self))[index]
        frame = self.data.copy(deep=False)
        for name, drawn in self.values.items():
            column = self.data[name]
            array = _filled(column, drawn.iloc[:, imputation])
            frame[name] = pd.Series(array, frame.index, dtype=object if column.dtype == object else None)
        return frame

    def patterns(self) -> pd.DataFrame:
        """Which variables rows lack together: missing (blank for complete rows), n_rows and share."""
        return gaps.pattern_table(self._incomplete, len(self.data))

    def by_cluster(self, level: str | None = None) -> pd.DataFrame:
        """How many rows of each unit lack each variable: unit, variable, n_rows, n_missing and share.

        Args:
            level: One of the formula's levels; by default that with fewest units.
        """
        if not self._levels:
            raise InputError(f"The imputation model, {self.formula}, has no clusters.")
        if level is None:
            level = min(self._levels, key=lambda name: self._units(name).units)
        require_choice("level", level, self._levels)
        return gaps.cluster_table(self._incomplete, self._units(level))

    def comparison(self) -> pd.DataFrame:
        """Observed beside imputed values: a continuous variable's mean and sd, and each category's share.

        They should differ if those who lack a value differ in other ways, so look for what is implausible.
        A variable of schools or classes counts each of them once.
        """
        return gaps.comparison_table(self._incomplete)

    @any_frame()
    def shifted(self, by: Mapping[str, Delta], where: str | None = None) -> "Imputations":
        """The same imputations with their imputed values moved, to test data not missing at random.

        Observed values, and the imputed values of other variables, stay as they are.

        Args:
            by: For a continuous variable, an amount to add, in its own units: `{"read": -10}`. For
                categories, the share of imputed values, chosen at random, to set to each one named:
                `{"lunch": {"free": 0.2}}`.
            where: A condition on the rows to shift, such as `arm == "small"`. A shift that is alike in
                every arm hardly changes a difference between arms.
        """
        if not isinstance(by, Mapping) or not by:
            raise InputError("Say which variables to shift, and how far, as in {'read': -10}.")
        incomplete = self._incomplete
        values = dict(self.values)
        chosen = self._rows_where(where)
        for name, delta in by.items():
            if name not in incomplete:
                raise InputError(
                    f"'{name}' has no imputed values to shift.{suggestion(str(name), incomplete)} "
                    f"Those that have are {listing(incomplete, most=20) or 'none'}."
                )
            values[name] = shift_values(incomplete[name], delta, chosen[values[name].index], self.seed)
        shift = Shift(dict(by), where)
        note = Note("shifted", f"The imputed values were shifted: {shift}.")
        return replace(self, values=values, notes=(*self.notes, note), _shifts=(*self._shifts, shift))

    @property
    def _hierarchy(self) -> list[str]:
        return list(self.settings.get("hierarchy") or ())

    @property
    def _levels(self) -> list[str]:
        terms = parse_formula(self.formula).random
        return list(dict.fromkeys(":".join(term.grouping) for term in terms if not term.members))

    def _units(self, level: str) -> Grouping:
        return gaps.units_of(self.data, level, self._hierarchy)

    @property
    def _incomplete(self) -> dict[str, gaps.ImputedVariable]:
        """The variables that have gaps."""
        found = {}
        for name, kind, level in self.variables[["variable", "kind", "level"]].itertuples(index=False):
            if len(self.values.get(name, ())):
                case = np.arange(len(self.data)) if level == gaps.ROW else self._units(level).codes
                found[name] = gaps.ImputedVariable(self.data[name], kind, self.values[name], case)
        return found

    def _rows_where(self, where: str | None) -> Flags:
        """The (rows, imputations) that meet a condition, which may be about imputed variables."""
        if where is None:
            return np.ones((len(self.data), len(self)), dtype=bool)
        if not isinstance(where, str):
            raise InputError(f"where must be a condition as text, such as 'arm == \"small\"', not {where!r}.")
        tree = parse_expression(where)
        holds = np.column_stack([condition(tree, frame, self._hierarchy) == 1 for frame in self])
        if slips := list(unmatched_values(tree, self.data)):
            raise InputError(f"In where: {slips[0]}")
        return holds

    def _summary(self) -> Summary:
        patterns = self.patterns()
        complete = patterns["n_rows"][patterns["missing"] == ""].sum()
        facts = [f"{len(self.data):,} rows, of which {complete:,} were complete; seed {self.seed}"]
        if self.convergence["r_hat"].notna().any():
            facts.append(
                f"Largest R-hat {self.convergence['r_hat'].max():.3f}, "
                f"fewest effective draws {self.convergence['ess'].min():,.0f}"
            )
        comparison = self.comparison().loc[:, :"imputed"]
        if (comparison["category"] == "").all():
            comparison = comparison.drop(columns="category")
        tables = [
            ("Variables", self.variables),
            ("The commonest gaps", patterns[patterns["missing"] != ""].head(_MOST_PATTERNS)),
            ("Observed and imputed values", comparison),
        ]
        return Summary(f"{len(self)} imputations for {self.formula}", facts, tables, self.notes)
