"""Ordered grades, by a cumulative link.

Equation j gives the chance of a grade above j: the linear predictor less threshold j. A row's likelihood
needs only the two equations around its grade, so its predictors are the first of those and their gap.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mlstats.arrays import Flags, Floats
from mlstats.errors import InputError
from mlstats.formula.matrix import Matrix
from mlstats.model.families.categories import Categorical
from mlstats.model.family import Derivatives, Trials
from mlstats.model.links import LatentLink

THRESHOLDS = "thresholds"  # the formula term that they belong to
_BEYOND = 200.0  # stands for the infinite threshold beyond the first or the last grade


def _side_by_side(first: Matrix, second: Matrix) -> Matrix:
    values = np.asfortranarray(np.hstack([first.values, second.values]))
    return Matrix(values, first.names + second.names, first.terms + second.terms)


class Ordinal(Categorical):
    """Thresholds such as `C|B` take the place of the intercept. A positive effect raises the grade."""

    name = "ordinal"
    links = ("logit", "probit")
    link: LatentLink

    @property
    def equation_names(self) -> list[str]:
        return [f"{low}|{high}" for low, high in pairwise(self.categories)]

    def fixed_columns(self, matrix: Matrix) -> Matrix:
        if "Intercept" not in matrix.names:
            raise InputError("An ordinal model's thresholds are its intercepts. Remove the 0 or -1 after ~.")
        ones = np.ones((len(matrix.values), self.n_equations))
        thresholds = Matrix(ones, tuple(self.equation_names), (THRESHOLDS,) * self.n_equations)
        others = [i for i, name in enumerate(matrix.names) if name != "Intercept"]
        return _side_by_side(thresholds, matrix.select(others))

    def relaxed(self, matrix: Matrix, chosen: Flags) -> Matrix:
        """Give each of the chosen columns a coefficient at every threshold."""
        kept = matrix.select(np.flatnonzero(~chosen).tolist())
        return _side_by_side(kept, self.for_each_equation(matrix.select(np.flatnonzero(chosen).tolist())))

    def loadings(self, names: Sequence[str]) -> Floats:
        thresholds = set(self.equation_names)
        return super().loadings(names) * [-1.0 if name in thresholds else 1.0 for name in names]

    def mixing(self, response: Floats) -> Floats:
        numbers = np.arange(self.n_equations)[:, None]
        first = numbers == np.maximum(response - 1, 0)
        second = numbers == np.minimum(response, self.n_equations - 1)
        return np.array([first, first.astype(float) - second])

    def derivatives(self, response: Floats, trials: Trials, predictors: Floats, curved: bool) -> Derivatives:
        link = self.link
        upper = predictors[0] + _BEYOND * (response == 0)
        lower = predictors[0] - predictors[1] - _BEYOND * (response == self.n_equations)
        side = np.copysign(1.0, -upper - lower)  # the tail in which the difference keeps its digits
        chance = side * (link.inverse(side * upper) - link.inverse(side * lower))
        chance = np.where(predictors[1] < 0, np.nan, np.maximum(chance, 1e-300))  # thresholds may not cross
        by_gap = link.slope(lower) / chance
        first = link.slope(upper) / chance - by_gap
        value = np.log(chance)
        score = np.array([first, by_gap])
        if not curved:
            return Derivatives(value, score)

        # These are derivatives of the chance, over the chance.
        upper_second, upper_third = np.array(link.slope_derivatives(upper)) / chance
        lower_second, lower_third = np.array(link.slope_derivatives(lower)) / chance
        second = upper_second - lower_second
        weight = first**2 - second
        shared = first * by_gap - lower_second
        curvature = np.array([[weight, shared], [shared, by_gap**2 + lower_second]])
        weight_by_first = first * (second - 2 * weight) - (upper_third - lower_third)
        weight_by_gap = second * by_gap - 2 * first * shared - lower_third
        return Derivatives(value, score, curvature, np.array([weight_by_first, weight_by_gap])[:, None, None])

    def rough_equations(self, response: Floats, trials: Trials) -> Floats:
        above = 1 - np.cumsum(self.shares(response))[:-1]
        return np.repeat(self.link(above)[:, None], len(response), axis=1)

    def expected(self, equations: Floats) -> Floats:
        """Where relaxed thresholds cross, the model gives no probabilities."""
        chances = -np.diff(self.mean(equations), axis=0, prepend=1.0, append=0.0)
        return np.where((chances < 0).any(axis=0), np.nan, chances)

    def draw(
        self, generator: np.random.Generator, equations: Floats, trials: Trials, dispersion: float
    ) -> Floats:
        return (generator.random(equations.shape[1]) < self.mean(equations)).sum(axis=0).astype(float)
