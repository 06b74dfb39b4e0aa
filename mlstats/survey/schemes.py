"""Build replicate weights, or a linearisation, from strata and PSUs."""

from dataclasses import dataclass

import numpy as np

from mlstats.arrays import Flags, Floats, Ints
from mlstats.errors import InputError
from mlstats.survey.design import SurveyDesign
from mlstats.survey.variance import VarianceRule
from mlstats.survey.weights import Linearised, Replicated, Weights

_MOST_FACTORS = 25_000_000


@dataclass(frozen=True)
class Psus:
    """The PSUs of a sample, numbered stratum by stratum."""

    of_row: Ints  # (rows,)
    stratum: Ints  # (PSUs,)
    second: Flags  # (PSUs,) the half of a pair that the paired jackknife doubles
    zone: Ints | None = None  # (strata,) given if pooled countries share their zones' replicates

    @property
    def sizes(self) -> Ints:
        """The number of PSUs in each stratum."""
        return np.bincount(self.stratum)

    @property
    def first(self) -> Ints:
        """Each stratum's first PSU."""
        return np.cumsum(self.sizes) - self.sizes


def _is_prime(number: int) -> bool:
    return number > 2 and all(number % divisor for divisor in range(2, int(number**0.5) + 1))


def _of_order(order: int) -> Floats | None:
    if order == 1:
        return np.ones((1, 1))
    half = _of_order(order // 2) if order % 2 == 0 else None
    if half is not None:
        return np.block([[half, half], [half, -half]])  # Sylvester's doubling
    if order % 4 or not _is_prime(prime := order - 1):
        return None
    character = np.full(prime, -1.0)  # Paley's construction, from the quadratic residues
    character[np.arange(1, prime) ** 2 % prime] = 1.0
    matrix = np.ones((order, order))
    matrix[1:, 1:] = character[np.subtract.outer(np.arange(prime), np.arange(prime)) % prime]
    return matrix


def hadamard(strata: int) -> Floats:
    """A small Hadamard matrix with a first row of ones, and a further row for each stratum."""
    order = strata // 4 * 4 + 4
    while (matrix := _of_order(order)) is None:
        order += 4
    return matrix


def _require_room(psus: int, replicates: int, design: SurveyDesign) -> None:
    if psus * replicates > _MOST_FACTORS:
        raise InputError(f"{psus:,} PSUs are too many for the method {design.method}. Use taylor.")


def _paired(psus: Psus, design: SurveyDesign, worth: Floats) -> tuple[Floats, VarianceRule]:
    zone = np.arange(len(worth)) if psus.zone is None else psus.zone
    zones, scale = int(zone.max()) + 1, float(worth.max())
    _require_room(len(psus.stratum), zones, design)
    sign = (np.where(psus.second, 1.0, -1.0) * (worth > 0)[psus.stratum])[:, None]
    if design.method == "brr":
        shrink = 1.0 - (design.fay or 0.0)
        moves = sign * shrink * hadamard(zones)[1 + zone[psus.stratum]]
        scale, step = scale / (moves.shape[1] * shrink**2), 1
    else:
        moves, step = sign * (zone[psus.stratum, None] == np.arange(zones)), 1
    if design.method == "jk2-full":
        moves, scale, step = np.stack([moves, -moves], axis=2).reshape(len(moves), -1), scale / 2, 2
    first, design_df = np.arange(0, moves.shape[1], step), float(min(zones, (psus.sizes - 1).sum()))
    return 1.0 + moves, VarianceRule(np.full(moves.shape[1], scale), first, np.ones(len(first)), design_df)


def _delete_one(psus: Psus, worth: Floats) -> Floats:
    size = psus.sizes[psus.stratum]
    factors = np.where(psus.stratum[:, None] == psus.stratum, size / np.maximum(size - 1, 1), 1.0)
    np.fill_diagonal(factors, worth[psus.stratum] == 0)
    return factors


def build_scheme(psus: Psus, design: SurveyDesign, weight: Floats) -> tuple[Weights, VarianceRule]:
    """Make the weights and the rule of `design.method`."""
    sizes, single = psus.sizes, psus.sizes == 1
    worth = np.where(single, float(design.single_psu == "adjust"), 1.0)  # of each stratum's variance
    if design.single_psu == "average":
        worth *= len(sizes) / (~single).sum()
    freedom, size = np.maximum(sizes - 1.0, 1.0), sizes[psus.stratum]
    correction = (sizes / freedom)[psus.stratum]
    design_df = float((sizes - 1).sum())
    if design.method == "taylor":
        rule = VarianceRule(worth[psus.stratum] * correction, psus.first, freedom, design_df)
        return Linearised(weight, psus.of_row, psus.first, (size > 1) / size), rule
    if design.method in ("jk1", "jkn"):
        _require_room(len(size), len(size), design)
        factors = _delete_one(psus, worth)
        rule = VarianceRule(worth[psus.stratum] / correction, psus.first, freedom, design_df)
    else:
        factors, rule = _paired(psus, design, worth)
    return Replicated(weight, psus.of_row, np.column_stack([np.ones(len(size)), factors])), rule
