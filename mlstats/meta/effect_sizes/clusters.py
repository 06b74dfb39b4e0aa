"""Correct the effect of a cluster-randomised trial that was analysed as if pupils had been randomised.

A standardised difference is corrected as in Hedges (2007), equations 15 and 16, for clusters of one size. Any
other effect keeps its value, and has its variance multiplied by the design effect.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan, sqrt

import numpy as np

from mlstats.errors import InputError
from mlstats.meta.effect_sizes.conversions import Record, Row, annotated, small_sample_factor

_VARIANCES = ("v", "shared_variance", "null_variance")


@dataclass(frozen=True)
class Clustering:
    """The design of one comparison."""

    size: float  # pupils in a cluster
    icc: float
    pupils: float  # in all its arms
    arms: int
    assumed: tuple[str, ...] = ()

    @property
    def design_effect(self) -> float:
        """The multiple of the variance of a mean."""
        return 1 + (self.size - 1) * self.icc

    @property
    def _expected_squares(self) -> float:
        """The mean of the sum of squares within arms, at a total variance of 1."""
        return self.pupils - self.arms - self.arms * (self.size - 1) * self.icc

    @property
    def shrinkage(self) -> float:
        """The pooled SD over the total SD, which it falls short of."""
        return sqrt(self._expected_squares / (self.pupils - self.arms))

    @property
    def df(self) -> float:
        """The effective degrees of freedom of the pooled SD."""
        between = self.pupils - self.arms * self.size
        within = (self.pupils - self.arms) * (1 - self.icc) ** 2
        spread = within + between * self.icc * (self.size * self.icc + 2 * (1 - self.icc))
        return self._expected_squares**2 / spread


def _one(rows: Sequence[Row], name: str) -> float:
    values = {row[name] for row in rows if not isnan(row[name])}
    if len(values) > 1:
        raise InputError(f"{name} differs between the arms. Give one value for the comparison.")
    return values.pop() if values else np.nan


def _cluster_size(rows: Sequence[Row], pupils: float) -> tuple[float, list[str]]:
    sizes = [row["cluster_size"] for row in rows if not isnan(row["cluster_size"])]
    counts = [row["clusters"] for row in rows]
    if sizes or np.isnan(counts).all():
        return float(np.mean(sizes)) if sizes else np.nan, []
    if np.isnan(counts).any():
        raise InputError("clusters is given for some arms only. Give each arm's own number.")
    if isnan(pupils):
        raise InputError("clusters needs the numbers of pupils. Give n and n_reference, or cluster_size.")
    if len(rows) == 1 and isnan(rows[0]["clusters_reference"]):
        return pupils / counts[0], ["clusters counts those of both arms"]
    return pupils / (sum(counts) + (rows[0]["clusters_reference"] if len(rows) == 1 else 0)), []


def read_clustering(rows: Sequence[Row], assumed_icc: float | None) -> Clustering | None:
    """The design of a comparison's arms, or of one row; None unless it has both an ICC and a cluster size."""
    own = _one(rows, "icc")
    icc = assumed_icc if isnan(own) else own
    if icc is None:
        return None
    pupils = sum(row["n"] for row in rows) + (rows[0]["n_reference"] if len(rows) == 1 else 0)
    if len(rows) == 1 and isnan(pupils) and not isnan(rows[0]["r"]):
        pupils = rows[0]["n"]
    size, assumed = _cluster_size(rows, pupils)
    if isnan(size):
        return None
    arms = max(len(rows), 2)
    if size < 1 or size * arms > pupils:
        raise InputError(
            f"{pupils:g} pupils cannot be in clusters of {size:.3g}, with one or more in each arm. Correct "
            "cluster_size or clusters; n counts pupils."
        )
    return Clustering(size, icc, pupils, arms, (*assumed, *[f"ICC {icc:g}"] * isnan(own)))


def _corrected_difference(record: Record, design: Clustering) -> Record:
    """The effect over the total SD, and its variance. If it had Hedges' J, that is taken at the new df."""
    effect = record["effect"] * design.shrinkage
    if "df" in record:
        effect *= small_sample_factor(design.df) / small_sample_factor(record["df"])
    reported = record["effect_variance"]
    null = record.get(
        "null_variance", max(reported - record["effect"] ** 2 / (2 * design.pupils), reported / 2)
    )
    variance = null * design.design_effect + (effect * design.shrinkage) ** 2 / (2 * design.df)
    return {"effect": effect, "effect_variance": variance}


def corrected_for_clusters(record: Record, design: Clustering) -> Record:
    """Correct one row's record."""
    changes = {name: record[name] * design.design_effect for name in _VARIANCES if name in record}
    standardised = record["scale"] == "effects" and not isnan(design.pupils) and "from_counts" not in record
    if standardised and "y" in record:
        changes["y"] = record["y"] * design.shrinkage
    if "effect" in record and standardised:
        changes |= _corrected_difference(record, design)
    elif "effect" in record:
        changes["effect_variance"] = record["effect_variance"] * design.design_effect
    how = "corrected" if standardised else "variance inflated"
    return annotated(
        record | changes | {"design_effect": design.design_effect},
        f"{how} for clusters of {design.size:.3g} at an ICC of {design.icc:g}",
        *design.assumed,
    )
