"""The formula's own columns at stated values, and which sums of them the data can estimate."""

from collections.abc import Mapping, Sequence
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
from mlstats.model.families.categories import Categorical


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


def row_counts(design: Design) -> Floats:
    """How many people each row stands for, by its weights and its trials."""
    weights = overall_weights(design)
    counts = np.ones(len(design.response)) if weights is None else weights
    return counts if design.trials is None else counts * design.trials


def _equation_names(design: Design) -> Sequence[str]:
    if responses := design.level_one.responses:
        return responses.names
    return design.family.equation_names if isinstance(design.family, Categorical) else [""]


def _coefficient(design: Design, equation: str, column: str) -> tuple[str, float]:
    """The coefficient that multiplies a column in an equation, and its sign."""
    own = f"{equation}:{column}" if equation else column
    if design.family.name != "ordinal" or own in design.fixed.names:
        return own, 1.0
    return (equation, -1.0) if column == "Intercept" else (column, 1.0)


class FixedPart:
    """The formula's columns, and every coefficient of them, including any that the fit dropped as collinear.

    A model has one equation, or one for each response, or one for each category but the first. A *sum* is
    a row of multipliers for all the coefficients.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        self.terms = design.formula.fixed
        on = Evaluator(design.data, dict(design.memory))
        self.matrix = build_matrix(self.terms, on)
        self.variables = {variable: on.variable(variable) for term in self.terms for variable in term}
        self.equations = _equation_names(design)
        self._entries = [
            [_coefficient(design, equation, column) for column in self.matrix.names]
            for equation in self.equations
        ]
        self._names = list(dict.fromkeys(name for own in self._entries for name, _ in own))
        self._kept = np.isin(self._names, design.fixed.names)

    @cached_property
    def weights(self) -> Floats:
        """How much each row of the data counts. A row with several responses counts once in all."""
        if responses := self.design.level_one.responses:
            return np.asarray(1 / np.bincount(responses.source)[responses.source])
        return row_counts(self.design)[: len(self.design.data)]

    def weights_in(self, equation: int) -> Floats:
        """How much each row of the data counts in one equation."""
        responses = self.design.level_one.responses
        return (responses.which == equation).astype(float) if responses else self.weights

    def factors(self, term: Term) -> dict[Node, Factor]:
        """The variables of a term that are factors."""
        return {each: value for each in term if isinstance(value := self.variables[each], Factor)}

    def columns_of(self, term: Term) -> Flags:
        """Which columns a term brings."""
        return np.array(self.matrix.terms, dtype=str) == title_of(term)

    def at(self, data: pd.DataFrame, given: Mapping[Node, Variable]) -> Matrix:
        """The columns for new rows, with some variables given directly."""
        return build_matrix(self.terms, Stated(self.design, data, given))

    def sums(self, rows: Floats, equation: int) -> Floats:
        """The sums that give an equation's value at some rows of the formula's columns."""
        sums = np.zeros((len(rows), len(self._names)))
        for column, (name, sign) in zip(rows.T, self._entries[equation], strict=True):
            sums[:, self._names.index(name)] = sign * column
        return sums

    @cached_property
    def _aliases(self) -> tuple[Floats, Floats]:
        """The dropped coefficients' columns in terms of the kept ones, and the size of each column."""
        own = [self.matrix.values[self.weights_in(equation) > 0] for equation in range(len(self.equations))]
        values = np.vstack([self.sums(rows, equation) for equation, rows in enumerate(own)])
        scales = np.abs(values).max(axis=0)
        scales[scales == 0] = 1.0
        kept = values[:, self._kept] / scales[self._kept]
        dropped = values[:, ~self._kept]
        aliases = np.linalg.lstsq(kept, dropped)[0]
        # Where the fitted rows are differences between arms, a column is dropped because it cancels.
        aliases[:, np.abs(kept @ aliases - dropped).max(axis=0) > 1e-5 * scales[~self._kept]] = 0.0
        return aliases / scales[self._kept, None], scales

    def unestimable_part(self, sums: Floats) -> Floats:
        """What each sum needs of the dropped coefficients, for their size; zero if it is estimable."""
        aliases, scales = self._aliases
        return np.asarray((sums[:, ~self._kept] - sums[:, self._kept] @ aliases) / scales[~self._kept])

    def estimable(self, sums: Floats) -> Flags:
        """Whether each sum has an estimate."""
        finite = np.isfinite(sums).all(axis=1)
        if self._kept.all():
            return np.asarray(finite)
        sizes = np.abs(sums / self._aliases[1]).max(axis=1, keepdims=True)
        return np.asarray(finite & (np.abs(self.unestimable_part(sums)) <= 1e-6 * sizes).all(axis=1))

    def contrasts(self, sums: Floats) -> Floats:
        """Sums as multipliers of the coefficients that the fit has."""
        names = self.design.fixed.names
        rows = np.zeros((len(sums), len(names)))
        rows[:, [names.index(name) for name in self._names if name in names]] = sums[:, self._kept]
        return rows
