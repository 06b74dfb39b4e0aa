"""The distribution of a response given its linear predictors.

A model has one *equation*, or with ordered or unordered categories one for each category but the first.
A row's log-density is a function of a few *predictors*, which are the equations unless the family mixes them
or adds a dispersion. Random effects enter only the leading predictors. In every array here the equations or
predictors come first and the rows last, with any number of axes between.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats
from mlstats.data.columns import Factor
from mlstats.errors import InputError, listing
from mlstats.formula.matrix import Matrix
from mlstats.model.links import LatentLink, Link

Trials = Floats | None  # of each row; None for one each


@dataclass(frozen=True)
class Family:
    """What code outside the solvers knows of a response's distribution."""

    name: ClassVar[str]  # as users write it
    links: ClassVar[tuple[str, ...]]  # the first is the default
    dispersion: ClassVar[str | None] = None  # the name of its own parameter, if it has one

    link: Link
    categories: tuple[str, ...] = ()  # in order: a failure before a success, a reference before the rest

    @property
    def n_equations(self) -> int:
        """How many linear predictors a row has."""
        return max(len(self.categories) - 1, 1)

    @property
    def latent_variance(self) -> float | None:
        """The level-1 variance of the continuous response that a category is cut from."""
        return self.link.variance if isinstance(self.link, LatentLink) else None

    def mean(self, predictor: Floats) -> Floats:
        """The inverse link."""
        return self.link.inverse(predictor)

    def mean_slope(self, predictor: Floats) -> Floats:
        """The derivative of `mean`."""
        return self.link.slope(predictor)


class Gaussian(Family):
    """Normal errors, with the identity link. Their variance is the design's `level_one`."""

    name = "gaussian"
    links = ("identity",)


GAUSSIAN = Gaussian(Link())


class Observed(NamedTuple):
    """A response as the formula gives it."""

    name: str
    columns: Sequence[Floats | Factor]  # several for cbind(...)
    index: pd.Index

    def refuse(self, bad: Flags, values: Floats, wanted: str) -> None:
        """Refuse the rows that are `bad`, if there are any."""
        if bad.any():
            rows = listing(self.index[bad], int(bad.sum()))
            raise InputError(
                f"The response '{self.name}' is {values[bad][0]:g} in row {self.index[bad][0]}"
                + (f", and out of range in rows {rows}" if bad.sum() > 1 else "")
                + f". {wanted}"
            )

    def counts(self, column: int, wanted: str) -> Floats:
        """A column of whole numbers from zero up."""
        values = self.columns[column]
        numbers = values.numbers() if isinstance(values, Factor) else values
        if numbers is None:
            raise InputError(f"The response '{self.name}' is text. {wanted}")
        whole = np.rint(numbers)
        with np.errstate(invalid="ignore"):
            self.refuse(~((whole >= 0) & (np.abs(numbers - whole) < 1e-8)), numbers, wanted)
        return whole


class Derivatives(NamedTuple):
    """Rows' log-densities, less `Discrete.constant`, with their derivatives in the predictors."""

    value: Floats
    score: Floats  # (predictors, ...)
    curvature: Floats = np.zeros(0)  # (predictors, predictors, ...) minus the second derivatives
    curvature_slope: Floats = np.zeros(0)  # (predictors, random predictors, random predictors, ...)


class Discrete(Family, ABC):
    """What the generalised solver needs. The defaults suit a family of one equation."""

    # From data to a design

    @abstractmethod
    def read(self, observed: Observed) -> tuple[Self, Floats, Trials]:
        """Check a response; return the family with its categories, a number for each row, and trials."""

    def with_categories(self, categories: Sequence[str]) -> Self:
        """The same family, for these categories."""
        return replace(self, categories=tuple(categories))

    def fixed_columns(self, matrix: Matrix) -> Matrix:
        """A column for each coefficient, from the formula's columns."""
        return matrix

    def random_columns(self, matrix: Matrix) -> Matrix:
        """A column for each random effect."""
        return matrix

    def source_column(self, name: str) -> str:
        """The formula's column from which a coefficient's or an effect's was made."""
        return name

    def loadings(self, names: Sequence[str]) -> Floats:
        """The (equations, columns) multipliers, 0, 1 or -1, with which named columns enter each equation."""
        return np.ones((self.n_equations, len(names)))

    # The likelihood

    @property
    def plain(self) -> bool:
        """Whether the formula's columns, as they are, make the one equation."""
        return True

    @property
    def n_random(self) -> int:
        """How many predictors have random effects."""
        return 1

    def mixing(self, response: Floats) -> Floats | None:
        """The (predictors, equations, rows) sums that make each row's predictors, if it has its own."""
        return None

    @abstractmethod
    def derivatives(self, response: Floats, trials: Trials, predictors: Floats, curved: bool) -> Derivatives:
        """The log-density and its score; if `curved`, its exact second and third derivatives too.

        The curvature between two predictors that have no random effects only guides the search, so it may
        be approximate.
        """

    def constant(self, response: Floats, trials: Trials) -> Floats:
        """The part of each row's log-density that no parameter changes."""
        return np.zeros(len(response))

    @abstractmethod
    def rough_equations(self, response: Floats, trials: Trials) -> Floats:
        """(equations, rows) values, to which least squares gives the start of a search."""

    def dispersion_of(self, predictor: float) -> tuple[float, float]:
        """The reported dispersion and its derivative. Its predictor is 0 on the boundary, of either sign."""
        raise NotImplementedError

    def dispersion_predictor(self, dispersion: float) -> float:
        """The inverse of `dispersion_of`."""
        raise NotImplementedError

    # What the model implies

    def expected(self, equations: Floats) -> Floats:
        """The mean of one trial, as (1, ...), or the (categories, ...) probabilities."""
        return self.mean(equations)

    @abstractmethod
    def moments(self, equations: Floats, trials: Trials, dispersion: float) -> tuple[Floats, Floats]:
        """The mean and the variance of the response."""

    def chance_of_zero(self, equations: Floats, trials: Trials, dispersion: float) -> Floats | None:
        """That of each count; None if the response is not a count."""
        return None

    @abstractmethod
    def draw(
        self, generator: np.random.Generator, equations: Floats, trials: Trials, dispersion: float
    ) -> Floats:
        """Draw a response for each row of (equations, rows)."""
