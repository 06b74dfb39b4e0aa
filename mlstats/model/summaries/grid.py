"""The reference grid: every combination of the factors' levels, with covariates at stated values.

A term's columns depend only on its own variables, so each term is averaged over a grid of those alone. The
whole grid, which can have millions of cells, is never formed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from mlstats.arrays import Floats, Ints
from mlstats.data.columns import Factor, as_factor
from mlstats.errors import InputError, listing, suggestion
from mlstats.formula.call import Variable
from mlstats.formula.group_means import AVERAGE_GROUP
from mlstats.formula.syntax import Node
from mlstats.formula.terms import Term
from mlstats.model.contrasts import categories_of, column_mean, fixed_columns, group_columns
from mlstats.model.summaries.columns import FixedPart, with_codes
from mlstats.options import require

Weighting = Literal["equal", "proportional"]
_MOST_CELLS = 100_000


@dataclass(frozen=True)
class Axis:
    """The values that one column takes in the grid; or one factor that the formula makes from covariates."""

    values: pd.Series
    rows: Ints | None = None  # for categories, each row's place among `values`, or -1
    variable: Node | None = None  # the factor that is made


def _chosen(name: str, axis: Axis, given: Any) -> Axis:
    """Keep some of the categories."""
    factor = as_factor(axis.values)
    wanted = list(given) if np.ndim(given) else [given]
    found = factor.find(wanted)
    if not wanted or any(code is None or code not in factor.codes for code in found):
        raise InputError(
            f"In at, '{name}' cannot be {given!r}. Its values are {listing(axis.values, most=12)}."
        )
    places = list(dict.fromkeys(factor.codes.tolist().index(code) for code in found))
    lookup = np.full(len(axis.values), -1)
    lookup[places] = np.arange(len(places))
    return replace(axis, values=axis.values.iloc[places], rows=lookup[axis.rows])


def _numbers(name: str, given: Any) -> Axis:
    values = list(given) if np.ndim(given) else [given]
    if not values or not all(isinstance(value, Real) and np.isfinite(float(value)) for value in values):
        raise InputError(f"In at, '{name}' must be a number or a list of numbers, not {given!r}.")
    return Axis(pd.Series(list(dict.fromkeys(values))))


def _column_axis(part: FixedPart, name: str, at: Mapping[str, Any]) -> Axis:
    """A covariate with two values is averaged as a factor, so that coding it 0 and 1 changes nothing."""
    column = part.design.data[name]
    categories = categories_of(part.design, name)
    if categories is None:
        if name in at and column.dtype.kind == "M":
            return Axis(pd.Series(list(at[name]) if np.ndim(at[name]) else [at[name]]))
        if name in at:
            return _numbers(name, at[name])
        if column.nunique() != 2:
            return Axis(pd.Series([column_mean(column, part.weights)]))
        categories = sorted(column.unique())
    codes = as_factor(column).codes
    first = [int(np.argmax((column == category).to_numpy(bool))) for category in categories]
    lookup = np.full(codes.max() + 1, -1)
    lookup[codes[first]] = np.arange(len(first))
    axis = Axis(column.iloc[first], lookup[codes])
    return _chosen(name, axis, at[name]) if name in at else axis


def _made_factors(part: FixedPart, axes: Mapping[str, Axis], at: Mapping[str, Any]) -> dict[str, Axis]:
    """Factors such as cut(age, ...). At the covariate's mean, everyone would be in one of their levels."""
    numeric = [each for each, value in part.variables.items() if not isinstance(value, Factor)]
    held = {*at, *(column for each in numeric for column in each.columns())}
    made = {}
    for variable, value in part.variables.items():
        columns = [column for column in variable.columns() if column not in group_columns(part.design)]
        from_covariate = any(axes[column].rows is None for column in columns)
        of_groups = len(columns) < len(variable.columns())
        if isinstance(value, Factor) and (of_groups or (from_covariate and not held & set(columns))):
            name = str(variable)
            axis = Axis(pd.Series(value.levels), value.codes, variable)
            made[name] = _chosen(name, axis, at[name]) if name in at else axis
    return made


class ReferenceGrid:
    """Cells of the `shown` columns, each averaged over the others."""

    def __init__(
        self, part: FixedPart, shown: Sequence[str], at: Mapping[str, Any] | None, weights: str
    ) -> None:
        require("weights", weights, Weighting)
        if not isinstance(at, Mapping | None):
            raise InputError("at must map columns to values, as in {'pre': [-1, 0, 1]}.")
        at = dict(at or {})
        self._part = part
        self._proportional = weights == "proportional"
        self._groups = group_columns(part.design)
        columns = [name for name in fixed_columns(part.design) if name not in self._groups]
        self.axes = {name: _column_axis(part, name, at) for name in columns}
        self.axes |= _made_factors(part, self.axes, at)
        for name in at:
            self._require_known(name)
        self._shown = [self._axis_named(name, at) for name in shown]
        if len(set(self._shown)) < len(shown):
            raise InputError(f"A column is named twice among {listing(shown)}. Name each once.")
        self._places = self._product(self._shown[::-1])
        self.cells = pd.DataFrame(
            {
                name: self._values(own, self._places[own])
                for name, own in zip(shown, self._shown, strict=True)
            },
            index=pd.RangeIndex(prod(len(self.axes[own].values) for own in self._shown)),
        )

    def _require_known(self, name: str) -> None:
        if name not in self.axes:
            raise InputError(
                f"'{name}' is not a column of the fixed part.{suggestion(str(name), self.axes)} "
                f"They are {listing(self.axes, most=12) or 'none'}."
            )

    def _axis_named(self, name: str, at: Mapping[str, Any]) -> str:
        """A covariate that enters only through one factor names that factor; factor(x) names x."""
        written = [each.columns() for each in self._part.variables if str(each) == name]
        if name not in self.axes and written and len(written[0]) == 1:
            name = written[0][0]
        self._require_known(name)
        if self.axes[name].rows is not None or name in at:
            return name
        made = [own for own, axis in self.axes.items() if axis.variable and name in axis.variable.columns()]
        if len(made) != 1:
            raise InputError(
                f"'{name}' is a covariate, so it has no levels. Give its values, as in "
                f"at={{'{name}': [0, 1]}}, or ask for its slopes."
            )
        return made[0]

    def _values(self, name: str, places: Ints) -> pd.Series:
        return self.axes[name].values.iloc[places].reset_index(drop=True)

    def _product(self, names: Sequence[str]) -> dict[str, Ints]:
        """The places along each axis of every combination; the last changes fastest."""
        sizes = [len(self.axes[name].values) for name in names]
        if prod(sizes) > _MOST_CELLS:
            raise InputError(f"{listing(names)} have {prod(sizes):,} combinations. Ask for fewer.")
        return dict(zip(names, np.indices(sizes).reshape(len(sizes), prod(sizes)), strict=True))

    def _averaged(self, term: Term) -> tuple[str, ...]:
        """The axes that a term depends on, but for those shown."""
        names = set[str]()
        for variable in term:
            made = str(variable) in self.axes and self.axes[str(variable)].variable
            names |= {str(variable)} if made else set(variable.columns())
        return tuple(name for name in self.axes if name in names and name not in self._shown)

    def _shares(self, names: Sequence[str]) -> Floats:
        """The weight of each combination of some averaged axes."""
        shares = np.ones([len(self.axes[name].values) for name in names])
        rows = {name: axis.rows for name, axis in self.axes.items() if axis.rows is not None}
        if self._proportional and (counted := [name for name in names if name in rows]):
            used = np.all([own >= 0 for name, own in rows.items() if name not in self._shown], axis=0)
            if not used.any():
                raise InputError("No row has the values in at, to give proportions. Use weights='equal'.")
            counts = np.zeros([len(self.axes[name].values) for name in counted])
            np.add.at(counts, tuple(rows[name][used] for name in counted), self._part.weights[used])
            shares *= np.expand_dims(counts, [i for i, name in enumerate(names) if name not in rows])
        return shares.ravel() / shares.sum()

    def _columns(self, places: Mapping[str, Ints], count: int, moved: Mapping[str, float]) -> Floats:
        """The formula's columns at some places; an axis that is not among them is at its first."""
        frame = pd.DataFrame(dict.fromkeys(self._groups, AVERAGE_GROUP), index=pd.RangeIndex(count))
        given: dict[Node, Variable] = {}
        for name, axis in self.axes.items():
            values = self._values(name, places.get(name, np.zeros(count, dtype=np.int64)))
            if axis.variable is None:
                frame[name] = values + moved[name] if name in moved else values
            else:
                factor = self._part.factors((axis.variable,))[axis.variable]
                given[axis.variable] = with_codes(factor, pd.Index(factor.levels).get_indexer(values))
        return self._part.at(frame, given).values

    def rows(self, moved: Mapping[str, float] | None = None) -> Floats:
        """Each cell's average of the formula's columns, with some covariates `moved` by a step."""
        part = self._part
        rows = np.zeros((len(self.cells), len(self._part.matrix.names)))
        averaged = {term: self._averaged(term) for term in part.terms}
        for names in dict.fromkeys(averaged.values()):
            shares = self._shares(names)
            places = self._product([*self._shown[::-1], *names])
            columns = self._columns(places, len(rows) * len(shares), moved or {})
            own = np.any([part.columns_of(term) for term in part.terms if averaged[term] == names], axis=0)
            rows[:, own] = shares @ columns[:, own].reshape(len(rows), len(shares), -1)
        return rows

    def step(self, name: str) -> float:
        """A small change in a covariate, for its slope."""
        self._require_known(name)
        variables = self._part.variables.items()
        smooth = any(name in each.columns() and not isinstance(value, Factor) for each, value in variables)
        if not smooth or categories_of(self._part.design, name) is not None:
            raise InputError(f"'{name}' enters the model as categories, so it has no slope. Use pairwise.")
        column = self._part.design.data[name]
        if column.dtype.kind in "mM":
            raise InputError(
                f"'{name}' holds dates or durations, so its slope has no one unit. Fit a column of numbers, "
                "such as years, and ask for the slope of that."
            )
        return 1e-4 * float(column.std())
