"""Replicate weights, supplied with the data or built from strata and PSUs; or a linearisation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.columns import label
from mlstats.data.units import of_units
from mlstats.errors import InputError, listing
from mlstats.notes import Note
from mlstats.survey.columns import Coded
from mlstats.survey.design.specification import SurveyDesign
from mlstats.survey.design.variance import VarianceRule
from mlstats.survey.design.weights import Linearised, Replicated, Weights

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
    zones = int(zone.max()) + 1
    scale = float(worth.max())
    _require_room(len(psus.stratum), zones, design)
    sign = (np.where(psus.second, 1.0, -1.0) * (worth > 0)[psus.stratum])[:, None]
    if design.method == "brr":
        shrink = 1.0 - (design.fay or 0.0)
        moves = sign * shrink * hadamard(zones)[1 + zone[psus.stratum]]
        scale = scale / (moves.shape[1] * shrink**2)
        step = 1
    else:
        moves = sign * (zone[psus.stratum, None] == np.arange(zones))
        step = 1
    if design.method == "jk2-full":
        moves = np.stack([moves, -moves], axis=2).reshape(len(moves), -1)
        scale = scale / 2
        step = 2
    first = np.arange(0, moves.shape[1], step)
    design_df = float(min(zones, (psus.sizes - 1).sum()))
    return 1.0 + moves, VarianceRule(np.full(moves.shape[1], scale), first, np.ones(len(first)), design_df)


def _delete_one(psus: Psus, worth: Floats) -> Floats:
    size = psus.sizes[psus.stratum]
    factors = np.where(psus.stratum[:, None] == psus.stratum, size / np.maximum(size - 1, 1), 1.0)
    np.fill_diagonal(factors, worth[psus.stratum] == 0)
    return factors


def build_scheme(psus: Psus, design: SurveyDesign, weight: Floats) -> tuple[Weights, VarianceRule]:
    """Make the weights and the rule of `design.method`."""
    sizes = psus.sizes
    single = psus.sizes == 1
    worth = np.where(single, float(design.single_psu == "adjust"), 1.0)  # of each stratum's variance
    if design.single_psu == "average":
        worth *= len(sizes) / (~single).sum()
    stratum_df = np.maximum(sizes - 1.0, 1.0)
    size = sizes[psus.stratum]
    correction = (sizes / stratum_df)[psus.stratum]
    design_df = float((sizes - 1).sum())
    if design.method == "taylor":
        rule = VarianceRule(worth[psus.stratum] * correction, psus.first, stratum_df, design_df)
        return Linearised(weight, psus.of_row, psus.first, (size > 1) / size), rule
    if design.method in ("jk1", "jkn"):
        _require_room(len(size), len(size), design)
        factors = _delete_one(psus, worth)
        rule = VarianceRule(worth[psus.stratum] / correction, psus.first, stratum_df, design_df)
    else:
        factors, rule = _paired(psus, design, worth)
    return Replicated(weight, psus.of_row, np.column_stack([np.ones(len(size)), factors])), rule


_PIAAC_METHODS = {"1": "jk1", "jk1": "jk1", "2": "jk2-half", "jk2": "jk2-half", "3": "brr", "brr": "brr"}
_PIAAC_METHODS |= {"4": "fay", "fay": "fay"}
# The replicates' mean total over the full weight's, or its inverse, from which there is a note or an error.
_DOUBTFUL, _IMPOSSIBLE = 1.05, 2.0


def share_patterns(columns: Sequence[Floats]) -> tuple[Replicated, Ints]:
    """Keep each distinct row of weights once. The full-sample weights come first.

    Also number the rows whose weights are in proportion, and so behave as one PSU.
    """
    key = np.zeros(len(columns[0]))
    for mixer, column in zip(np.sqrt(np.arange(len(columns)) + np.pi), columns, strict=True):
        key += mixer * column
    pattern = pd.factorize(key)[0].astype(np.int64)
    example = of_units(pattern, np.arange(len(key)))
    twin = example[pattern]
    if not all(np.array_equal(column.take(twin), column) for column in columns):
        pattern = example = np.arange(len(key))
    factors = np.ascontiguousarray(np.array([column.take(example) for column in columns]).T)
    shape = np.round(key[example] / np.maximum(factors[:, 0], 1e-100), 2)
    return Replicated(np.ones(len(key)), pattern, factors), pd.factorize(shape)[0][pattern]


def check_totals(
    weights: Replicated, rule: VarianceRule, design: SurveyDesign, country: Coded | None
) -> tuple[Note, ...]:
    """Refuse, or note, replicates that do not total about what the full weight does in each country."""
    used = rule.scales > 0
    group = np.zeros_like(weights.pattern) if country is None else country.codes.astype(int) + 1
    typical = weights.factors[:, 1:] @ (used / used.sum())
    full, mean = (np.bincount(group, own) for own in (weights.full, weights.base * typical[weights.pattern]))
    ratios = np.divide(mean, full, out=np.ones_like(full), where=full > 0)
    distance = np.maximum(ratios, 1 / np.maximum(ratios, 1e-100))
    worst = int(distance.argmax())
    if distance[worst] < _DOUBTFUL:
        return ()
    where = f" in {country.name} {country.label(worst - 1)}" if country and worst else ""
    message = (
        f"On average the replicate weights total {ratios[worst]:.3g} times what '{design.weight}' "
        f"does{where}. They must be whole weights on its scale: if it was rescaled, rescale them alike, and "
        "if they are factors, multiply them by it."
    )
    if distance[worst] > _IMPOSSIBLE:
        raise InputError(message)
    return (Note("replicate_totals", message),)


def _stated(stated: Mapping[str, pd.Series], name: str) -> str | None:
    values = [label(value).lower() for value in stated[name].dropna().unique()] if name in stated else []
    if len(values) > 1:
        raise InputError(
            f"{name} differs between countries ({listing(values)}), so they cannot be pooled. Put the "
            "country column in by."
        )
    return values[0] if values else None


def _piaac_method(stated: Mapping[str, pd.Series], count: int) -> tuple[str, float, int]:
    """A country's method, Fay's factor and number of replicates in use."""
    text = _stated(stated, "VEMETHODN")
    method = _PIAAC_METHODS.get(str(text)[:3].strip(" -:"))
    fay = _stated(stated, "VEFAYFAC") if method == "fay" else "0"
    if method is None or fay is None:
        raise InputError(
            "The PIAAC preset needs VEMETHODN (1 to 4) and, where that is 4, VEFAYFAC, but VEMETHODN is "
            f"{text or 'missing'}. Restore them, or give the design's scale."
        )
    used = int(_stated(stated, "VENREPS") or count) if method == "jk1" else count
    return "brr" if method == "fay" else method, float(fay), min(used, count)


def supplied_rule(design: SurveyDesign, stated: Mapping[str, pd.Series]) -> VarianceRule:
    """The rule for supplied weights; `stated` holds the columns in which PIAAC gives its method."""
    count = len(design.replicate_weights or ())
    if design.scale is not None:
        scales = np.array(design.scale, dtype=float).ravel()
        if len(scales) not in (1, count) or not (np.all(scales >= 0) and 0 < scales.max() < np.inf):
            raise InputError(f"scale must be a number above 0, or one for each of the {count} replicates.")
    else:
        method, fay, used = (
            (design.method, design.fay or 0.0, count) if design.method else _piaac_method(stated, count)
        )
        by_method = {
            "jk1": 1 - 1 / used,
            "jk2-half": 1.0,
            "jk2-full": 0.5,
            "brr": 1 / (used * (1 - fay) ** 2),
        }
        scales = by_method[method] * (np.arange(count) < used)
    # The order of a full jackknife's columns is unknown, so each counts for half a degree of freedom.
    stratum_df = np.full(count, 0.5 if design.method == "jk2-full" else 1.0)
    design_df = float(stratum_df.sum()) - (design.method == "jk1")
    return VarianceRule(np.broadcast_to(scales, count).copy(), np.arange(count), stratum_df, design_df)
