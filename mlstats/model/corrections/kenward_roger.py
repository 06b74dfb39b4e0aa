"""Kenward and Roger's covariance of the fixed effects, with its degrees of freedom and F tests.

V is linear in the variances and covariances, with derivatives G. The coefficients are taken in a basis in
which their model-based covariance, Φ, is the identity. The information is the expected one, as in pbkrtest.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from mlstats.arrays import Floats, Ints
from mlstats.errors import InputError
from mlstats.model.conditioning import orthonormal_basis
from mlstats.model.corrections.clusters import (
    Batch,
    TooLarge,
    cluster_covariances,
    independent_clusters,
    reduced_clusters,
    whitening_basis,
)
from mlstats.model.corrections.errors import error_covariances, row_kinds, same_within
from mlstats.model.design import Design, known_variances, variance_groups
from mlstats.model.estimate import Estimate
from mlstats.model.inference import Inference, model_based

_MOST_PRODUCTS = 100_000_000
_INSTEAD = "Use df='satterthwaite', or bootstrap_test."


class _RandomPart(NamedTuple):
    """A level in orthonormal columns. The method does not depend on that linear change of parameters."""

    columns: Floats  # (rows, effects)
    root: Floats  # of their covariance
    pairs: list[tuple[int, int]]  # the effects of each variance and covariance


def _random_part(estimate: Estimate, level: int) -> _RandomPart:
    blocks = estimate.design.levels[level].blocks
    roots = np.split(estimate.covariance_root(level), np.cumsum([len(block.names) for block in blocks[:-1]]))
    columns = list[Floats]()
    moved = []
    pairs = []
    for block, root in zip(blocks, roots, strict=True):
        basis = orthonormal_basis(block.values)
        own = basis.apply(block.values[:, basis.kept])
        first = sum(earlier.shape[1] for earlier in columns)
        pairs += [(first + a, first + b) for a in range(own.shape[1]) for b in range(a + 1)]
        columns.append(own)
        moved.append(own.T @ (block.values @ root) / len(own))
    return _RandomPart(np.hstack(columns), np.vstack(moved), pairs)


class _Sums(NamedTuple):
    """Sums over clusters, for each parameter i or pair of them."""

    slopes: Floats  # (i, p, p) X'V⁻¹ G_i V⁻¹X, the derivatives of Φ
    products: Floats  # (i, p, j, p) X'V⁻¹ G_i V⁻¹ G_j V⁻¹X
    traces: Floats  # (i, j) of V⁻¹ G_i V⁻¹ G_j


def _add_batch(
    sums: _Sums, batch: Batch, parts: list[_RandomPart], errors: Floats, free: list[Floats]
) -> None:
    """`errors` is the batch's R. Each of `free` is a derivative of it, or the diagonal of one."""
    loadings = [own @ part.root for own, part in zip(batch.random, parts, strict=True)]
    inverse = np.linalg.inv(cluster_covariances(loadings, errors))
    count, p = sums.slopes.shape[:2]
    pulled = np.empty((count, *inverse.shape))  # G_i V⁻¹
    slots = iter(pulled)
    for own, part in zip(batch.random, parts, strict=True):
        effects = np.ascontiguousarray(np.moveaxis(own, 3, 0))
        weighted = effects.mT @ inverse
        for a, b in part.pairs:
            slot = np.matmul(effects[a], weighted[b], out=next(slots))
            if a != b:
                slot += effects[b] @ weighted[a]
    for pattern in free:
        next(slots)[:] = pattern @ inverse if pattern.ndim == 3 else pattern[:, :, None] * inverse

    moved = np.concatenate(list(pulled @ batch.plain), axis=2)
    weighted = (inverse @ moved).reshape(-1, count * p)
    sums.slopes[:] += (weighted.T @ batch.plain.reshape(-1, p)).reshape(count, p, p)
    sums.products[:] += (weighted.T @ moved.reshape(-1, count * p)).reshape(count, p, count, p)
    for i, own in enumerate(pulled):
        sums.traces[i] += pulled.reshape(count, -1) @ own.mT.ravel()


def _patterns(design: Design, rows: Ints) -> list[Floats]:
    """The derivatives of R for (clusters, rows) `rows`: by any responses' covariances, then by variances."""
    group = variance_groups(design)[rows]
    diagonals = [(group == own).astype(float) for own in np.flatnonzero(design.level_one.estimated)]
    if not (responses := design.level_one.responses):
        return diagonals
    paired = same_within(responses.source[rows])
    halves = [paired * a[:, :, None] * b[:, None, :] for a, b in combinations(diagonals, 2)]
    return [*(half + half.mT for half in halves), *diagonals]


def _sums(estimate: Estimate, basis: Floats) -> _Sums:
    design = estimate.design
    parts = [_random_part(estimate, level) for level in range(len(design.levels))]
    group = variance_groups(design)
    estimated = np.flatnonzero(design.level_one.estimated)
    covariances = comb(len(estimated), 2) if design.level_one.responses else 0
    count = sum(len(part.pairs) for part in parts) + covariances + len(estimated)
    p = len(basis)
    if (count * p) ** 2 > _MOST_PRODUCTS:
        raise TooLarge(f"there are {p:,} coefficients and {count:,} variances and covariances")
    sums = _Sums(np.zeros((count, p, p)), np.zeros((count, p, count, p)), np.zeros((count, count)))

    sds = np.sqrt(known_variances(design))[:, None]
    variances = estimate.parameters.row_variances(estimate.values, design) / sds[:, 0] ** 2
    if not variances.all():
        raise InputError(f"Kenward-Roger needs every level-1 variance to be above zero. {_INSTEAD}")
    random = [part.columns / sds for part in parts]
    fixed = design.fixed.values @ basis / sds
    groups = len(design.level_one.terms)
    left_out = np.bincount(group, variances**-2, groups)  # the rows that reduction leaves as zeros
    cluster = independent_clusters(design)
    kind = row_kinds(design, group)
    for batch in reduced_clusters(design, cluster, kind, random, fixed, squares=count + 6):
        rows = batch.sources
        _add_batch(sums, batch, parts, error_covariances(estimate, variances, rows), _patterns(design, rows))
        left_out -= np.bincount(group[rows].ravel(), variances[rows].ravel() ** -2, groups)
    sums.traces[:] += block_diag(np.zeros((count - len(estimated),) * 2), np.diag(left_out[estimated]))
    return sums


def _parameter_covariance(sums: _Sums) -> Floats:
    """W, the inverse of the expected information. A direction without information is left out."""
    twice = sums.traces - 2 * np.einsum("iaja->ij", sums.products)
    twice += np.einsum("iab,jab->ij", sums.slopes, sums.slopes)
    scales = np.sqrt(np.outer(sums.traces.diagonal(), sums.traces.diagonal()))
    return np.asarray(2 * np.linalg.pinv(twice / scales, rtol=1e-11, hermitian=True) / scales)


@dataclass(frozen=True)
class KenwardRoger:
    """The reference distributions of contrasts."""

    basis: Floats
    slopes: Floats  # as in `_Sums`
    weights: Floats  # W

    def degrees_of_freedom(self, contrasts: Floats) -> Floats:
        """Those of each row's t statistic."""
        rows = contrasts @ self.basis
        slopes = ((rows @ self.slopes) * rows).sum(axis=2)
        spread = (self.weights @ slopes * slopes).sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(spread > 0, 2 * (rows**2).sum(axis=1) ** 2 / spread, np.inf)

    def joint(self, contrasts: Floats) -> tuple[float, float]:
        """The multiple of the Wald F that has an F distribution's first two moments, and its df."""
        q = len(contrasts)
        directions = np.linalg.qr((contrasts @ self.basis).T)[0]
        slopes = directions.T @ self.slopes @ directions
        traces = np.trace(slopes, axis1=1, axis2=2)
        a1 = traces @ self.weights @ traces
        a2 = np.sum(self.weights * np.einsum("iab,jab->ij", slopes, slopes))
        if a2 <= 0:
            return 1.0, np.inf
        if (
            abs(a1 - q * a2) < 1e-9 * a1
        ):  # one error stratum: the test is exact, and the moments may not exist
            return 1.0, float(2 * q / a2)
        b = (a1 + 6 * a2) / (2 * q)
        g = ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
        c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
        with np.errstate(divide="ignore", invalid="ignore"):
            rho = ((1 - a2 / q) / (1 - c2 * b)) ** 2 * (1 + c1 * b) / (1 - c3 * b) / q
            df = 4 + (q + 2) / (q * rho - 1)
            return float((1 - a2 / q) / (1 - 2 / df)), float(df)


def kenward_roger(estimate: Estimate) -> Inference:
    """The inference of a Gaussian REML fit."""
    basis = whitening_basis(estimate)
    if not len(basis) or len(estimate.values) == len(basis):  # nothing to adjust, or no variance estimated
        return model_based(estimate)
    try:
        sums = _sums(estimate, basis)
    except TooLarge as size:
        raise InputError(f"Kenward-Roger would need too much memory: {size}. {_INSTEAD}") from None
    weights = _parameter_covariance(sums)
    bias = np.einsum("ij,iajb->ab", weights, sums.products)
    bias -= (sums.slopes @ np.tensordot(weights, sums.slopes, 1)).sum(axis=0)
    covariance = replace(estimate.covariance, basis=basis, fixed=(np.eye(len(basis)) + bias + bias.T)[None])
    rule = KenwardRoger(basis, sums.slopes, weights)
    return Inference(
        estimate.parameters,
        estimate.values,
        covariance,
        rule.degrees_of_freedom,
        method="Kenward-Roger",
        joint=rule.joint,
    )
