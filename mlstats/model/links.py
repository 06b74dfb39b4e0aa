"""Link functions. Those of probabilities are distribution functions of a latent error."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from mlstats.arrays import Floats

LARGEST = 300.0  # a predictor is capped here before its exponential is taken
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Link:
    """The identity, and the base of the others."""

    name: ClassVar[str] = "identity"

    def __call__(self, mean: Floats) -> Floats:
        """The predictor that gives a mean."""
        return mean

    def inverse(self, predictor: Floats) -> Floats:
        """The mean."""
        return predictor

    def slope(self, predictor: Floats) -> Floats:
        """The derivative of the mean."""
        return np.ones_like(predictor)


class Log(Link):
    """Coefficients are logs of rate ratios."""

    name = "log"

    def __call__(self, mean: Floats) -> Floats:
        return np.log(mean)

    def inverse(self, predictor: Floats) -> Floats:
        return np.exp(np.minimum(predictor, LARGEST))

    def slope(self, predictor: Floats) -> Floats:
        return self.inverse(predictor)


class LatentLink(Link):
    """The mean is the chance that a latent error falls below the predictor."""

    variance: ClassVar[float]  # of that error

    def log_success(self, predictor: Floats) -> Floats:
        """The log of the mean and its first three derivatives, stacked."""
        raise NotImplementedError

    def log_failure(self, predictor: Floats) -> Floats:
        """Likewise for one less the mean. This default is for a symmetric error."""
        mirrored = self.log_success(-predictor)
        mirrored[1::2] *= -1
        return mirrored

    def slope_derivatives(self, predictor: Floats) -> tuple[Floats, Floats]:
        """The first two derivatives of `slope`."""
        raise NotImplementedError


class Logit(LatentLink):
    """Coefficients are logs of odds ratios."""

    name = "logit"
    variance = np.pi**2 / 3

    def __call__(self, mean: Floats) -> Floats:
        return special.logit(mean)

    def inverse(self, predictor: Floats) -> Floats:
        return 1 / (1 + np.exp(np.minimum(-predictor, LARGEST)))

    def slope(self, predictor: Floats) -> Floats:
        odds = np.exp(-np.abs(predictor))
        return odds / (1 + odds) ** 2

    def slope_derivatives(self, predictor: Floats) -> tuple[Floats, Floats]:
        slope = self.slope(predictor)
        return -slope * np.tanh(predictor / 2), slope * (1 - 6 * slope)


class Probit(LatentLink):
    """Coefficients are in SDs of a normal latent error."""

    name = "probit"
    variance = 1.0

    def __call__(self, mean: Floats) -> Floats:
        return special.ndtri(mean)

    def inverse(self, predictor: Floats) -> Floats:
        return special.ndtr(predictor)

    def slope(self, predictor: Floats) -> Floats:
        return np.exp(-0.5 * predictor**2 - _LOG_ROOT_TWO_PI)

    def slope_derivatives(self, predictor: Floats) -> tuple[Floats, Floats]:
        slope = self.slope(predictor)
        return -predictor * slope, (predictor**2 - 1) * slope

    def log_success(self, predictor: Floats) -> Floats:
        value = special.log_ndtr(predictor)
        first = np.exp(-0.5 * predictor**2 - _LOG_ROOT_TWO_PI - value)  # the inverse of Mills's ratio
        second = -first * (predictor + first)
        third = -second * (predictor + 2 * first) - first
        return np.array([value, first, second, third])


class ComplementaryLogLog(LatentLink):
    """Coefficients are logs of hazard ratios."""

    name = "cloglog"
    variance = np.pi**2 / 6

    def __call__(self, mean: Floats) -> Floats:
        return np.log(-np.log1p(-mean))

    def inverse(self, predictor: Floats) -> Floats:
        return -np.expm1(-_hazard(predictor))

    def slope(self, predictor: Floats) -> Floats:
        hazard = _hazard(predictor)
        return hazard * np.exp(-hazard)

    def log_success(self, predictor: Floats) -> Floats:
        hazard = _hazard(predictor)
        mean = -np.expm1(-hazard)
        first = hazard * np.exp(-hazard) / mean
        second = first * (1 - hazard - first)
        third = second * (1 - hazard - 2 * first) - first * hazard
        return np.array([np.log(mean), first, second, third])

    def log_failure(self, predictor: Floats) -> Floats:
        return np.array([-_hazard(predictor)] * 4)


def _hazard(predictor: Floats) -> Floats:
    return np.exp(np.clip(predictor, -LARGEST, LARGEST))


LINKS = {link.name: link for link in (Link(), Log(), Logit(), Probit(), ComplementaryLogLog())}
