"""The formula's own columns at stated values, and which sums of them the data can estimate."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.columns import Factor
from mlstats.formula.call import Variable
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.matrix import Matrix, build_matrix
from mlstats.formula.syntax import Node
from mlstats.formula.terms import Term
from mlstats.model.design import Design, overall_weights


class Stated(Evaluator):
    """Takes some variables as given, and evaluates the rest."""

    def __init__(self, design: Design, data: pd.DataFrame, given: Mapping[Node, Variable]) -> None:
        super().__init__(data, dict(design.memory))
        self._given = given

    def variable(self, node: Node) -> Variable:
        return self._given[node] if node in self._given else super().variable(node)


def with_codes(factor: Factor, codes: Ints) -> Factor:
    """The same factor, for other rows."""
    return replace(factor, codes=codes)


def title_of(term: Term) -> str:
    """A term's name, as in `Matrix.terms`."""
    return ":".join(map(str, term)) or "Intercept"


class FixedPart:
    """Every column that the formula makes, including those that the fit dropped as collinear."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.terms = design.formula.fixed
        on = Evaluator(design.data, dict(design.memory))
        self.matrix = build_matrix(self.terms, on)
        self.variables = {variable: on.variable(variable) for term in self.terms for variable in term}
        self.kept = np.isin(self.matrix.names, design.fixed.names)

    @cached_property
    def weights(self) -> Floats:
        """How much each row of the data counts."""
        weights = overall_weights(self.design)
        return np.ones(len(self.design.data)) if weights is None else weights[: len(self.design.data)]

    def factors(self, term: Term) -> dict[Node, Factor]:
        """The variables of a term that are factors."""
        return {each: value for each in term if isinstance(value := self.variables[each], Factor)}

    def columns_of(self, term: Term) -> Flags:
        """Which columns a term brings."""
        return np.array(self.matrix.terms, dtype=str) == title_of(term)

    def at(self, data: pd.DataFrame, given: Mapping[Node, Variable]) -> Matrix:
        """The columns for new rows, with some variables given directly."""
        return build_matrix(self.terms, Stated(self.design, data, given))

    @cached_property
    def _aliases(self) -> tuple[Floats, Floats]:
        """The dropped columns as sums of the kept ones, and the size of each."""
        values = self.matrix.values[self.weights > 0]
        scales = np.abs(values).max(axis=0)
        scales[scales == 0] = 1.0
        sums = np.linalg.lstsq(values[:, self.kept] / scales[self.kept], values[:, ~self.kept])[0]
        return sums / scales[self.kept, None], scales

    def unestimable_part(self, rows: Floats) -> Floats:
        """What each row needs of the dropped columns, for its size; zero if it is estimable."""
        if self.kept.all():
            return np.zeros((len(rows), 0))
        sums, scales = self._aliases
        return np.asarray((rows[:, ~self.kept] - rows[:, self.kept] @ sums) / scales[~self.kept])

    def estimable(self, rows: Floats) -> Flags:
        """Whether each sum of the formula's columns has an estimate."""
        finite = np.isfinite(rows).all(axis=1)
        if self.kept.all():
            return np.asarray(finite)
        sizes = np.abs(rows / self._aliases[1]).max(axis=1, keepdims=True)
        return np.asarray(finite & (np.abs(self.unestimable_part(rows)) <= 1e-6 * sizes).all(axis=1))

    def coefficients(self, rows: Floats) -> Floats:
        """Turn sums of the formula's columns into sums of the fit's coefficients."""
        names = self.design.fixed.names
        sums = np.zeros((len(rows), len(names)))
        sums[:, [names.index(name) for name in self.matrix.names if name in names]] = rows[:, self.kept]
        return sums
