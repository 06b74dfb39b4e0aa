"""The categories that a regression's terms rest on, so that the reporting minimum applies to them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mlstats.arrays import Flags, Ints
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.matrix import Matrix
from mlstats.formula.terms import Term
from mlstats.formula.values import Factor, Value
from mlstats.survey.cells import Cells, below_minimum, make_cells
from mlstats.survey.columns import nested, of_units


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
                needed[:, column], rows = True, matrix.values[:, column] != 0
                for each in factors:
                    levels = np.append(codes[each][rows], 0) if each in titled[title] else [0]
                    needed[:, column] &= np.isin(of_units(category, codes[each]), levels)
        of_row = np.full(len(used), -1)
        of_row[used] = category
        yield Categories(of_row, needed)
