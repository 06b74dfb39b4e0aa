"""Correlations and linear regressions within cells, from weighted cross-products."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.columns import Factor
from mlstats.data.frames import complete_rows, require_columns
from mlstats.data.units import of_units
from mlstats.errors import InputError
from mlstats.formula.call import Call, Value
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.matrix import Matrix, build_matrix
from mlstats.formula.syntax import Node
from mlstats.formula.terms import Formula, Term, parse_formula
from mlstats.notes import Note
from mlstats.survey.columns import Coded, nested, rows_named
from mlstats.survey.design.weights import Totals, Weights
from mlstats.survey.tables.cells import Block, Cells, below_minimum, make_cells


@dataclass(frozen=True)
class Categories:
    """The crossed factors of one term of a formula."""

    of_row: Ints  # (rows,) -1 in incomplete rows
    needed: Flags  # (categories, coefficients) whether the coefficient describes or compares the category

    def too_few(self, cells: Cells, minimum: Ints) -> Flags:
        """Mark (cells, coefficients) that rest on a category below the minimum."""
        parts = make_cells([cells.cell, self.of_row], cells.cell >= 0, cells.counter)
        cell, category = parts.keys[below_minimum(parts.counts, minimum)].T
        marked = np.zeros((len(cells), self.needed.shape[1]), dtype=bool)
        np.logical_or.at(marked, cell, self.needed[category])
        return marked


def _codes(value: Value) -> Ints | None:
    """A factor's codes, of which 0 is the reference. A number with two values is a factor too."""
    if isinstance(value, Factor):
        return value.codes
    if isinstance(value, np.ndarray) and ((high := value == value.max()) | (value == value.min())).all():
        return high.astype(np.int64)
    return None


def find_categories(
    terms: Sequence[Term], on: Evaluator, matrix: Matrix, used: Flags
) -> Iterator[Categories]:
    """A coefficient rests on its own levels and on the reference levels, in each term that contains it."""
    codes = {each: own for term in terms for each in term if (own := _codes(on.variable(each))) is not None}
    titled = {":".join(map(str, term)) or "Intercept": set(term) for term in terms}
    for term in terms:
        if not (factors := [each for each in term if each in codes]):
            continue
        category = nested(*(codes[each] for each in factors))
        needed = np.zeros((category.max() + 1, len(matrix.names)), dtype=bool)
        for column, title in enumerate(matrix.terms):
            if set(term) - set(factors) <= titled[title] <= set(term):
                needed[:, column] = True
                rows = matrix.values[:, column] != 0
                for each in factors:
                    levels = np.append(codes[each][rows], 0) if each in titled[title] else [0]
                    needed[:, column] &= np.isin(of_units(category, codes[each]), levels)
        of_row = np.full(len(used), -1)
        of_row[used] = category
        yield Categories(of_row, needed)


R_SQUARED = "R-squared"
_LOST_PIVOT = 1e-11


@dataclass(frozen=True)
class Predictors:
    """Columns besides the intercept, as (plausible values or 1, rows, columns); NaN in incomplete rows."""

    values: Floats
    terms: tuple[str, ...]  # none for a correlation
    categories: tuple[Categories, ...] = ()
    owners: tuple[str, ...] = ()  # the formula's term that each column came from
    event: Floats | None = None  # (plausible values or 1, rows) a logistic regression's own response
    notes: tuple[Note, ...] = ()

    def take(self, rows: Ints) -> "Predictors":
        """Keep some rows."""
        categories = tuple(replace(each, of_row=each.of_row[rows]) for each in self.categories)
        event = None if self.event is None else self.event[:, rows]
        return replace(self, values=self.values[:, rows], categories=categories, event=event)

    def too_few(self, cells: Cells, minimum: Ints) -> Flags:
        """Mark (cells, coefficients) that rest on a category below the minimum."""
        marked = np.zeros((len(cells), 1 + len(self.terms)), dtype=bool)
        for each in self.categories if minimum.any() else ():
            marked |= each.too_few(cells, minimum)
        return marked


def regression_formula(terms: str) -> Formula:
    """Parse what stands in `regression(...)`."""
    formula = parse_formula(f"outcome ~ {terms}")
    if formula.random or () not in formula.fixed or len(formula.fixed) < 2:
        raise InputError(
            f"regression({terms}) takes predictors and keeps its intercept. For random terms use "
            "survey_model."
        )
    return formula


def regression_columns(terms: str) -> list[str]:
    """The columns that a regression's predictors read."""
    return list(regression_formula(terms).columns[1:])


Cutter = Callable[[str, Node], Coded]  # evaluates a call of quantile_groups with the survey's weights


class _Weighted(Evaluator):
    """Evaluates on the rows that are `used`, but cuts quantile groups as `by` does."""

    def __init__(self, frame: pd.DataFrame, used: Flags, cut: Cutter) -> None:
        super().__init__(frame, {})
        self.used = used
        self.cut = cut

    def value(self, node: Node) -> Value:
        if (node.kind, node.value) != ("call", "quantile_groups"):
            return super().value(node)
        call = Call(self, node)
        groups = self.cut(str(node), node)
        factor = Factor(groups.codes[self.used], tuple(map(str, groups.values)))
        return call.with_reference(factor, call.arguments("x", "groups", "ref").get("ref"))


def with_each_value(
    data: pd.DataFrame, columns: Sequence[str], plausible: Mapping[str, Sequence[str]]
) -> Iterator[pd.DataFrame]:
    """The data, once for each plausible value if `columns` name any."""
    varied = {name: plausible[name] for name in columns if name in plausible}
    require_columns(data, [name for name in columns if name not in varied])
    fixed = data[[name for name in dict.fromkeys(columns) if name not in varied]]
    for value in range(max(map(len, varied.values()), default=1)):
        yield fixed.assign(**{name: data[names[value % len(names)]].array for name, names in varied.items()})


def build_predictors(
    data: pd.DataFrame, terms: str, plausible: Mapping[str, Sequence[str]], cut: Callable[..., Coded]
) -> Predictors:
    """Evaluate the terms. `cut` is a `Cutter` that takes the data too."""
    formula = regression_formula(terms)
    columns = regression_columns(terms)
    matrices = []
    for own in with_each_value(data, columns, plausible):
        frame, used, _ = complete_rows(own, columns)
        on = _Weighted(frame, used, partial(cut, data=own))
        matrix = build_matrix(formula.fixed, on)
        if (bad := ~np.isfinite(matrix.values.sum(axis=1))).any():
            raise InputError(f"regression({terms}) is infinite or undefined in {rows_named(frame, bad)}.")
        matrices.append(np.full((len(data), len(matrix.names) - 1), np.nan))
        matrices[-1][used] = matrix.values[:, 1:]
    categories = tuple(find_categories(formula.fixed, on, matrix, used))
    notes = tuple(on.notes)
    return Predictors(
        np.array(matrices), tuple(matrix.names[1:]), categories, tuple(matrix.terms[1:]), notes=notes
    )


def _sweep(products: Totals) -> tuple[Totals, Floats]:
    """Sweep all but the last column out of (size, size, ...) products; mark the columns that are lost."""
    swept = products.copy()
    size = len(products)
    lost = np.zeros((size - 1, *products.shape[2:]))
    for column in range(size - 1):
        lost[column] = ~(swept[column, column].real > _LOST_PIVOT * products[column, column].real)
        row = np.where(lost[column], 0.0, swept[column] / swept[column, column])
        swept -= swept[:, column, None] * row
        swept[column] += row
    return swept, lost


class Regression:
    """The outcome on some predictors; if they have no terms, only its correlation with the one predictor."""

    def __init__(
        self, weights: Weights, outcome: Floats, given: Predictors, outputs: Sequence[int], minimum: Ints
    ) -> None:
        self.weights = weights
        self.outputs = outputs
        self.correlation = not given.terms
        self.minimum = minimum
        self.given = given
        predictors = given.values
        self.complete = ~np.isnan(predictors.sum(axis=(0, 2)))
        count = max(len(outcome), len(predictors))
        columns = [*np.moveaxis(predictors, 2, 0), outcome]
        some = self.complete.any()
        self.centres = np.array([column[0, self.complete].mean() if some else 0.0 for column in columns])
        columns = [
            np.nan_to_num(column - centre) for column, centre in zip(columns, self.centres, strict=True)
        ]
        columns.insert(0, np.ones((1, outcome.shape[1])))
        self.spreads = np.array([np.sqrt(np.mean(column**2)) or 1.0 for column in columns[:-1]])
        # Products that do not involve plausible values are totalled once.
        self.place = np.zeros((len(columns), len(columns), count), dtype=np.int64)
        parts = []
        at = 0
        for i, j in zip(*np.tril_indices(len(columns)), strict=True):
            parts.append(columns[i] * columns[j] * weights.base)
            self.place[i, j] = self.place[j, i] = at + np.arange(len(parts[-1]))
            at += len(parts[-1])
        self.values = np.ascontiguousarray(np.concatenate(parts).T)

    def _uncentred(self, coefficients: Totals) -> Totals:
        shift = (coefficients[1:].T * self.centres[:-1]).sum(axis=-1).T
        return np.concatenate([coefficients[:1] - shift, coefficients[1:]])

    def _coefficients(self, swept: Totals, lost: Floats) -> Totals:
        """A coefficient that a lost column could stand in for is not estimable."""
        found = self._uncentred(np.where(lost, 0.0, swept[:-1, -1]))
        found[0] += self.centres[-1]
        for column in np.flatnonzero(lost.reshape(len(lost), -1).any(axis=1)):
            direction = np.where(lost, 0.0, swept[:-1, column].real)
            direction[column] = -1.0
            size = (np.abs(self._uncentred(direction)).T * self.spreads / self.spreads[column]).T
            found[~(size <= 1e-6) & (lost[column] > 0)] = (
                complex(np.nan, np.nan) if found.dtype.kind == "c" else np.nan
            )
        return found

    def __call__(self, cells: Cells) -> Iterator[Block]:
        cells = cells.among(self.complete)
        totals = self.weights.totals(cells.cell, len(cells), self.values)
        products = np.moveaxis((totals / totals[:, :1])[:, self.place], 0, 2)
        spread = products[1:, 1:] - products[0, 1:, None] * products[0, 1:]
        for column in range(len(spread)):
            own = spread[column, column]
            own[own.real <= _LOST_PIVOT * products[column + 1, column + 1].real] *= np.nan
        if self.correlation:
            found = (spread[0, 1] / np.sqrt(spread[0, 0] * spread[1, 1]))[None]
        else:
            swept, lost = _sweep(products)
            found = np.concatenate([self._coefficients(swept, lost), [1 - swept[-1, -1] / spread[-1, -1]]])
        too_few = np.zeros((len(cells), len(self.outputs)), dtype=bool)
        if not self.correlation:
            too_few[:, :-1] = self.given.too_few(cells, self.minimum)
        yield Block(self.outputs, cells, self.weights.deviations(np.moveaxis(found, 0, 1)), too_few=too_few)
