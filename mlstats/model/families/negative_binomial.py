"""Counts of variance mean + mean² / theta.

The second predictor is the square root of 1 / theta. The Poisson distribution is then an ordinary point, at
zero, where theta itself would be infinite.
"""

import numpy as np
from scipy import special

from mlstats.arrays import Floats
from mlstats.model.families.poisson import LARGEST_MEAN, Poisson
from mlstats.model.family import Derivatives, Trials

_LEAST_EXCESS = 1e-8  # of 1 / theta
_LONGEST_TABLE = 2_000


def _rising_sums(counts: Floats, excess: float) -> tuple[Floats, Floats]:
    """The sum of log(1 + excess * i) over i below each count, and its derivative in `excess`."""
    largest = int(counts.max())
    if largest > _LONGEST_TABLE and excess * largest > 1:  # the differences then keep their digits
        theta = 1 / excess
        value = special.gammaln(counts + theta) - special.gammaln(theta) + counts * np.log(excess)
        return value, theta * (counts - theta * (special.digamma(counts + theta) - special.digamma(theta)))
    steps = np.maximum(np.arange(-1.0, largest), 0.0)
    positions = counts.astype(np.int64)
    return np.cumsum(np.log1p(excess * steps))[positions], np.cumsum(steps / (1 + excess * steps))[positions]


class NegativeBinomial(Poisson):
    """A Poisson count whose mean has a gamma multiplier, of shape theta, in each row."""

    name = "negative_binomial"
    dispersion = "theta"

    def derivatives(self, response: Floats, trials: Trials, predictors: Floats, curved: bool) -> Derivatives:
        root = float(predictors[1].flat[0])
        excess = root**2 + _LEAST_EXCESS
        mean = self.mean(predictors[0])
        ratio = excess * mean
        shrink = 1 / (1 + ratio)
        log_inflation = np.log1p(ratio)
        rising, rising_slope = _rising_sums(response, excess)
        value = rising + response * predictors[0] - (response + 1 / excess) * log_inflation

        series = mean**2 * (1 / 2 - ratio * (2 / 3 - ratio * 3 / 4))
        gap = np.where(ratio < 1e-4, series, (log_inflation - ratio * shrink) / excess**2)
        damped = mean * shrink
        by_root = 2 * root * (rising_slope - response * damped + gap)
        by_mean = (response - mean) * shrink
        score = np.array([by_mean, by_root])
        if not curved:
            return Derivatives(value, score)

        weight = damped * shrink * (1 + excess * response)
        shared = 2 * root * by_mean * damped
        curvature = np.array([[weight, shared], [shared, by_root**2]])
        weight_by_root = 2 * root * damped * (response * shrink - 2 * weight)
        slopes = np.array([weight * (1 - ratio) * shrink, weight_by_root])
        return Derivatives(value, score, curvature, slopes[:, None, None])

    def dispersion_of(self, predictor: float) -> tuple[float, float]:
        theta = 1 / (predictor**2 + _LEAST_EXCESS)
        return theta, -2 * predictor * theta**2

    def dispersion_predictor(self, dispersion: float) -> float:
        return float(np.sqrt(max(1 / dispersion - _LEAST_EXCESS, 0.0)))

    def moments(self, equations: Floats, trials: Trials, dispersion: float) -> tuple[Floats, Floats]:
        mean = self.mean(equations[0])
        return mean, mean + mean**2 / dispersion

    def chance_of_zero(self, equations: Floats, trials: Trials, dispersion: float) -> Floats | None:
        return np.exp(-dispersion * np.log1p(self.mean(equations[0]) / dispersion))

    def draw(
        self, generator: np.random.Generator, equations: Floats, trials: Trials, dispersion: float
    ) -> Floats:
        means = generator.gamma(dispersion, self.mean(equations[0]) / dispersion)
        return generator.poisson(np.minimum(means, LARGEST_MEAN)).astype(float)
