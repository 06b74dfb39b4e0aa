"""Unordered categories: an equation for the log-odds of each against the first."""

import numpy as np

from mlstats.arrays import Floats
from mlstats.formula.matrix import Matrix
from mlstats.model.families.categories import Categorical
from mlstats.model.family import Derivatives, Trials
from mlstats.model.links import LARGEST


class Multinomial(Categorical):
    """Every equation has its own coefficients and its own random effects."""

    name = "multinomial"
    links = ("logit",)

    @property
    def equation_names(self) -> list[str]:
        return list(self.categories[1:])

    @property
    def n_random(self) -> int:
        return self.n_equations

    def fixed_columns(self, matrix: Matrix) -> Matrix:
        return self.for_each_equation(matrix)

    def random_columns(self, matrix: Matrix) -> Matrix:
        return self.for_each_equation(matrix)

    def derivatives(self, response: Floats, trials: Trials, predictors: Floats, curved: bool) -> Derivatives:
        count = self.n_equations
        between = (1,) * (predictors.ndim - 2)
        chosen = (np.arange(1, count + 1)[:, None] == response).reshape(count, *between, -1).astype(float)
        predictors = np.minimum(predictors, LARGEST)
        odds = np.exp(predictors)
        total = 1 + odds.sum(axis=0)
        chances = odds / total
        value = (chosen * predictors).sum(axis=0) - np.log(total)
        if not curved:
            return Derivatives(value, chosen - chances)

        departures = np.eye(count).reshape(count, count, *between, 1) - chances  # [a, b]: (a is b) - p_b
        curvature = chances[:, None] * departures
        slopes = curvature[:, :, None] * departures - chances[:, None] * curvature[:, None]
        return Derivatives(value, chosen - chances, curvature, slopes)

    def rough_equations(self, response: Floats, trials: Trials) -> Floats:
        shares = self.shares(response)
        return np.repeat(np.log(shares[1:, None] / shares[0]), len(response), axis=1)

    def expected(self, equations: Floats) -> Floats:
        logits = np.concatenate([np.zeros_like(equations[:1]), equations])
        odds = np.exp(logits - logits.max(axis=0))
        return odds / odds.sum(axis=0)
