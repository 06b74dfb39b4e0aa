"""The distribution of a response given its linear predictor."""

from dataclasses import dataclass
from typing import Protocol

from mlstats.arrays import Floats


class Family(Protocol):
    """What code outside the solvers needs to know of a response's distribution."""

    @property
    def name(self) -> str:
        """As users write it."""

    def mean(self, predictor: Floats) -> Floats:
        """The inverse link."""


@dataclass(frozen=True)
class Gaussian:
    """Normal errors, with the identity link. Their variance is the design's `level_one`."""

    name = "gaussian"

    def mean(self, predictor: Floats) -> Floats:
        return predictor


GAUSSIAN = Gaussian()
