"""What the families of several categories share."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from mlstats.arrays import Floats
from mlstats.data.columns import Factor, as_factor
from mlstats.errors import InputError
from mlstats.formula.matrix import Matrix
from mlstats.model.family import Discrete, Observed, Trials

_MOST_CATEGORIES = 50


class Categorical(Discrete):
    """A response that is the number of its category, from 0."""

    @property
    @abstractmethod
    def equation_names(self) -> list[str]:
        """What the names of each equation's own coefficients start with."""

    def read(self, observed: Observed) -> tuple[Self, Floats, Trials]:
        if len(observed.columns) > 1:
            raise InputError(f"The {self.name} family takes one column of categories, not {observed.name}.")
        factor = observed.columns[0]
        if not isinstance(factor, Factor):
            observed.refuse(~np.isfinite(factor), factor, "Correct it, or make it missing.")
            factor = as_factor(factor)
        observed.refuse(factor.codes < 0, np.full(len(factor.codes), np.nan), "Leave those rows out.")
        categories = factor.used()
        if len(categories) > _MOST_CATEGORIES:
            raise InputError(
                f"The response '{observed.name}' has {len(categories):,} different values, and the "
                f"{self.name} family takes at most {_MOST_CATEGORIES}. Merge them, or model it as a score."
            )
        codes = factor.recoded(categories, observed.name).codes
        return self.with_categories(categories), codes.astype(float), None

    def for_each_equation(self, matrix: Matrix) -> Matrix:
        """Repeat columns for each equation, as in `vocational:sex[M]`."""
        names = tuple(f"{own}:{name}" for own in self.equation_names for name in matrix.names)
        values = np.asfortranarray(np.tile(matrix.values, self.n_equations))
        return Matrix(values, names, matrix.terms * self.n_equations)

    def equation_of(self, name: str) -> int | None:
        """The equation that a coefficient or an effect belongs to; None if all share it."""
        names = self.equation_names
        owners = [i for i, own in enumerate(names) if name == own or name.startswith(f"{own}:")]
        return max(owners, key=lambda i: len(names[i]), default=None)

    def source_column(self, name: str) -> str:
        own = self.equation_of(name)
        return name if own is None else name[len(self.equation_names[own]) + 1 :] or "Intercept"

    @property
    def plain(self) -> bool:
        return False

    def loadings(self, names: Sequence[str]) -> Floats:
        loadings = np.ones((self.n_equations, len(names)))
        for column, name in enumerate(names):
            if (own := self.equation_of(name)) is not None:
                loadings[:, column] = np.arange(self.n_equations) == own
        return loadings

    def shares(self, response: Floats) -> Floats:
        """Each category's share of the rows, kept above zero."""
        counts = np.bincount(response.astype(np.int64), minlength=len(self.categories)) + 0.5
        return counts / counts.sum()

    def moments(self, equations: Floats, trials: Trials, dispersion: float) -> tuple[Floats, Floats]:
        chances = self.expected(equations)
        numbers = np.arange(len(self.categories))
        mean = np.tensordot(numbers, chances, 1)
        return mean, np.tensordot(numbers**2, chances, 1) - mean**2

    def draw(
        self, generator: np.random.Generator, equations: Floats, trials: Trials, dispersion: float
    ) -> Floats:
        below = np.cumsum(self.expected(equations)[:-1], axis=0)
        return (generator.random(below.shape[1]) > below).sum(axis=0).astype(float)
