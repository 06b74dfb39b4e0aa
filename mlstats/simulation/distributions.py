"""Distributions of simulated effects and errors, scaled to a given covariance matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from mlstats.arrays import Floats
from mlstats.errors import InputError, require_choice, require_count

OPTIONS = {"normal": (), "chi-square": ("df",), "t": ("df",), "log-normal": ("shape", "centred")}
_DEFAULT_DF = {"chi-square": 1, "t": 5}


def is_covariance(matrix: Floats) -> bool:
    """Whether a matrix with a diagonal near 1 is positive semi-definite."""
    return bool(np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > -1e-8)


def correlation_of(covariance: Floats) -> tuple[Floats, Floats]:
    """SDs and correlations; an effect without variance is uncorrelated."""
    sds = np.sqrt(np.diag(covariance).clip(0))
    scales = np.where(sds > 0, sds, 1.0)
    return sds, covariance / np.outer(scales, scales) + np.diag(sds == 0)


def _root(correlation: Floats) -> Floats:
    values, vectors = np.linalg.eigh(correlation)
    return np.asarray(vectors * np.sqrt(values.clip(0)) @ vectors.T)


@dataclass(frozen=True)
class Distribution:
    """A family of transformed normal vectors."""

    name: str
    df: float = 0.0
    shape: float = 1.0  # the SD of a log-normal's logarithm
    centred: bool = True  # if not, a log-normal's logarithm has the given covariance

    def __str__(self) -> str:
        if self.name == "log-normal":
            return f"log-normal (shape {self.shape:g})" if self.centred else "uncentred log-normal"
        return f"{self.name} ({self.df:g} df)" if self.df else self.name

    def draw(self, generator: np.random.Generator, correlation: Floats, sds: Floats) -> Floats:
        """Draw a vector for each row of (units, q) `sds`."""
        if not self.centred:
            return np.exp(sds * (generator.standard_normal(sds.shape) @ _root(correlation)))
        latent = self._latent(correlation)
        if is_covariance(latent):
            return sds * self._standard(generator, len(sds), latent)
        # No transformed normal vector has these correlations, so mix independent draws.
        return sds * (self._standard(generator, len(sds), np.eye(len(latent))) @ _root(correlation))

    def _latent(self, correlation: Floats) -> Floats:
        """The normal correlations that become `correlation`; NaN if there are none."""
        with np.errstate(invalid="ignore", divide="ignore"):
            if self.name == "log-normal":
                return np.asarray(np.log1p(correlation * np.expm1(self.shape**2)) / self.shape**2)
            return np.sqrt(correlation) if self.name == "chi-square" else correlation

    def _standard(self, generator: np.random.Generator, units: int, latent: Floats) -> Floats:
        """Vectors whose elements have mean 0 and variance 1."""
        copies = int(self.df) if self.name == "chi-square" else 1
        normal = generator.standard_normal((copies, units, len(latent))) @ _root(latent)
        if self.name == "chi-square":  # Carpenter et al., section 4
            return np.asarray(((normal**2).sum(axis=0) - self.df) / np.sqrt(2 * self.df))
        if self.name == "t":
            return np.asarray(normal[0] * np.sqrt((self.df - 2) / generator.chisquare(self.df, (units, 1))))
        if self.name == "log-normal":
            square = self.shape**2
            return np.asarray(np.expm1(self.shape * normal[0] - square / 2) / np.sqrt(np.expm1(square)))
        return np.asarray(normal[0])


def read_distribution(setting: str, given: str | Mapping[str, Any]) -> Distribution:
    """Read a name, or `{"distribution": name, ...}` with that family's options."""
    options: dict[str, Any] = dict(given) if isinstance(given, Mapping) else {"distribution": given}
    name = options.pop("distribution", None)
    require_choice(f"The distribution of {setting}", name, OPTIONS)
    for key in options.keys() - set(OPTIONS[name]):
        raise InputError(f"A {name} distribution has no '{key}'. Remove it from {setting}.")
    df, shape = options.get("df", _DEFAULT_DF.get(name, 0)), options.get("shape", 1.0)
    if name == "chi-square":
        require_count(
            f"The df of {setting}", int(df) if isinstance(df, float) and df.is_integer() else df, 1, 100
        )
    if name == "t" and not (isinstance(df, Real) and 2 < float(df) < np.inf):
        raise InputError(f"A t distribution has a variance only if its df is above 2; {setting} has {df!r}.")
    if not (isinstance(shape, Real) and 0 < float(shape) <= 3):
        raise InputError(f"The shape of {setting} must be above 0 and at most 3, not {shape!r}.")
    if not options.get("centred", True) and "shape" in options:
        raise InputError(
            f"An uncentred log-normal takes its shape from the stated SD. Remove it from {setting}."
        )
    return Distribution(name, float(df), float(shape), bool(options.get("centred", True)))
