"""CR2 cluster-robust covariance, with Satterthwaite's degrees of freedom and the HTZ test.

A cluster's residuals are multiplied by the symmetric A for which A (V - XX') A = V, so that the sandwich is
unbiased if the fitted V is right. X is in a basis in which the model-based covariance is the identity.
The definitions are clubSandwich's; sums over pairs of clusters are rearranged into sums over clusters.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.errors import InputError, listing
from mlstats.model.corrections.clusters import (
    TooLarge,
    cluster_covariances,
    reduced_clusters,
    whitening_basis,
)
from mlstats.model.corrections.errors import error_covariances, row_kinds
from mlstats.model.estimate import Estimate
from mlstats.model.inference import Inference
from mlstats.notes import Note

_FULL_LEVERAGE = 1 - 1e-9
_UNSEEN = 1e-10  # of a model-based variance
_FEWEST_DF = 4


class Clusters(NamedTuple):
    """A batch of clusters, with their own rows or reduced ones."""

    covariances: Floats  # (clusters, rows, rows) V
    fixed: Floats  # (clusters, rows, p) X times `whitening_basis`
    departures: Floats  # (clusters, rows) from the fixed part


def _adjusted(batch: Clusters) -> tuple[Floats, Floats, Floats]:
    """Each cluster's score, and its `spreads` and `shared` as in `Sandwich`."""
    root = np.linalg.cholesky(batch.covariances)
    whitened = np.linalg.solve(root, batch.fixed)
    values, vectors = np.linalg.eigh(root.mT @ (batch.covariances - batch.fixed @ batch.fixed.mT) @ root)
    # Where one cluster alone determines a coefficient, its residuals have no variance to restore.
    for cluster in np.flatnonzero((whitened**2).sum(axis=(1, 2)) > _FULL_LEVERAGE):
        lost = (np.linalg.svdvals(whitened[cluster]) ** 2 > _FULL_LEVERAGE).sum()
        values[cluster, :lost] = np.inf
    powers = np.where(values > 0, values, np.inf) ** -0.5
    weights = root @ (vectors @ (powers[:, :, None] * (vectors.mT @ whitened)))  # A V⁻¹ X
    scores = (batch.departures[:, None, :] @ weights)[:, 0]
    return scores, weights.mT @ batch.covariances @ weights, weights.mT @ batch.fixed


@dataclass(frozen=True)
class Sandwich:
    """Under the model, the scores of clusters i and j have covariance δ spreads_i - shared_i shared_j'."""

    basis: Floats
    spreads: Floats  # (clusters, p, p)
    shared: Floats  # (clusters, p, p)

    def _moments(self, rows: Floats) -> Floats:
        """The mean and half the variance of the robust variance of each internal contrast."""
        shared = (rows @ self.shared).swapaxes(0, 1)
        lengths = (shared**2).sum(axis=2)
        own = (rows @ self.spreads * rows).sum(axis=2).T - lengths
        pairs = ((shared.mT @ shared) ** 2).sum(axis=(1, 2))
        return np.array([own.sum(axis=1), (own**2 - lengths**2).sum(axis=1) + pairs])

    def degrees_of_freedom(self, contrasts: Floats) -> Floats:
        """Those of each row's t statistic; NaN if the sandwich sees none of its variance."""
        rows = contrasts @ self.basis
        batches = np.array_split(rows, len(rows) // (len(self.basis) + 50) + 1)
        means, spreads = np.hstack([self._moments(batch) for batch in batches])
        seen = means > _UNSEEN * (rows**2).sum(axis=1)
        return np.asarray(means**2 / np.where(seen, spreads, np.nan))

    def seen(self, contrasts: Floats) -> Floats:
        """The share of each row's model-based variance that the sandwich can see."""
        rows = contrasts @ self.basis
        expected = (self.spreads - self.shared @ self.shared.mT).sum(axis=0)
        return np.asarray((rows @ expected * rows).sum(axis=1) / (rows**2).sum(axis=1))

    def joint(self, contrasts: Floats) -> tuple[float, float]:
        """The multiple of the Wald F and its df, by the Wishart distribution of the same total variance."""
        q = len(contrasts)
        rows = np.linalg.qr((contrasts @ self.basis).T)[0].T
        shared = rows @ self.shared
        values, vectors = np.linalg.eigh((rows @ self.spreads @ rows.T - shared @ shared.mT).sum(axis=0))
        if values[0] < _UNSEEN:
            return np.nan, np.nan
        rows = (vectors / np.sqrt(values)).T @ rows
        shared = rows @ self.shared
        squares = shared @ shared.mT
        own = rows @ self.spreads @ rows.T - squares
        total = _wishart_variance(own) - _wishart_variance(squares)
        for one in range(q):
            pairs = np.tensordot(shared[:, one], shared, (0, 0))
            total += np.sum(pairs * (pairs + pairs.T))
        df = q * (q + 1) / total - q + 1
        return float(df / (df + q - 1)), float(df)


def _wishart_variance(matrices: Floats) -> float:
    return float((matrices**2).sum() + (np.trace(matrices, axis1=1, axis2=2) ** 2).sum())


def _clusters(estimate: Estimate, cluster: Ints, basis: Floats) -> Iterator[Clusters]:
    design = estimate.design
    variances = estimate.parameters.row_variances(estimate.values, design)
    if not variances.all():
        raise InputError("CR2 needs every level-1 variance to be above zero. Simplify the random part.")
    kind = row_kinds(design, variances)
    loadings = [own.columns @ estimate.covariance_root(level) for level, own in enumerate(design.levels)]
    plain = np.column_stack([design.fixed.values @ basis, design.response - estimate.fixed_part])
    for batch in reduced_clusters(design, cluster, kind, loadings, plain, squares=8):
        covariances = cluster_covariances(batch.random, error_covariances(estimate, variances, batch.sources))
        yield Clusters(covariances, batch.plain[:, :, :-1], batch.plain[:, :, -1])


def sandwich_inference(estimate: Estimate, batches: Iterable[Clusters]) -> tuple[Inference, list[Note]]:
    """CR2 from clusters whose covariance matrices are given, with any cautions."""
    basis = whitening_basis(estimate)
    scores, spreads, shared = map(np.concatenate, zip(*map(_adjusted, batches), strict=True))
    sandwich = Sandwich(basis, spreads, shared)
    inference = Inference(
        estimate.parameters,
        estimate.values,
        replace(estimate.covariance, basis=basis, fixed=(scores.T @ scores)[None]),
        sandwich.degrees_of_freedom,
        method="CR2",
        joint=sandwich.joint,
    )
    return inference, _cautions(sandwich, np.array(estimate.design.fixed.names))


def _cautions(sandwich: Sandwich, names: np.ndarray) -> list[Note]:
    notes = []
    each = np.eye(len(names))
    if (blind := sandwich.seen(each) < 0.99).any():
        message = (
            f"One cluster alone informs {listing(names[blind])}, wholly or in part. A sandwich cannot see "
            "that cluster's error, so these robust standard errors are too small, or missing. Use the "
            "model-based ones."
        )
        notes.append(Note("single_cluster", message))
    if (few := ~blind & (sandwich.degrees_of_freedom(each) < _FEWEST_DF - 1e-6)).any():
        message = (
            f"The robust tests of {listing(names[few])} have fewer than {_FEWEST_DF} degrees of freedom: a "
            "few clusters carry them, and their p-values are rough. Compare them with the model-based tests."
        )
        notes.append(Note("few_robust_df", message))
    return notes


def cluster_robust(estimate: Estimate, cluster: Ints) -> tuple[Inference, list[Note]]:
    """CR2 for a Gaussian fit. `cluster` numbers each row's cluster from 0; no unit may be in two."""
    try:
        return sandwich_inference(estimate, _clusters(estimate, cluster, whitening_basis(estimate)))
    except TooLarge as size:
        raise InputError(
            f"CR2 would need too much memory: in one cluster, {size}. Use the cluster or wild bootstrap."
        ) from None
