"""Counts whose variance is their mean."""

from typing import Self

import numpy as np
from scipy import special

from mlstats.arrays import Floats
from mlstats.errors import InputError
from mlstats.model.family import Derivatives, Discrete, Observed, Trials

LARGEST_MEAN = 1e15  # that can be drawn from


class Poisson(Discrete):
    """An exposure enters as `offset(log(days))`."""

    name = "poisson"
    links = ("log",)

    def read(self, observed: Observed) -> tuple[Self, Floats, Trials]:
        if len(observed.columns) > 1:
            raise InputError(f"The {self.name} family takes one column of counts, not {observed.name}.")
        wanted = (
            "A count is a whole number from 0 up. For a rate, model the count and add its exposure, as in "
            "+ offset(log(days))."
        )
        return self, observed.counts(0, wanted), None

    def derivatives(self, response: Floats, trials: Trials, predictors: Floats, curved: bool) -> Derivatives:
        mean = self.mean(predictors[0])
        value = response * predictors[0] - mean
        return Derivatives(value, (response - mean)[None], mean[None, None], mean[None, None, None])

    def constant(self, response: Floats, trials: Trials) -> Floats:
        return -special.gammaln(response + 1)

    def rough_equations(self, response: Floats, trials: Trials) -> Floats:
        return np.log(response[None] + min(0.5, response.mean() + 1e-4))

    def moments(self, equations: Floats, trials: Trials, dispersion: float) -> tuple[Floats, Floats]:
        mean = self.mean(equations[0])
        return mean, mean

    def chance_of_zero(self, equations: Floats, trials: Trials, dispersion: float) -> Floats | None:
        return np.exp(-self.mean(equations[0]))

    def draw(
        self, generator: np.random.Generator, equations: Floats, trials: Trials, dispersion: float
    ) -> Floats:
        return generator.poisson(np.minimum(self.mean(equations[0]), LARGEST_MEAN)).astype(float)
