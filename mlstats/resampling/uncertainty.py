"""The standard errors of many fits at once, for studentising.

Those of the random part come from the average information, which the search has already
computed and which, unlike the observed information, stays positive on the boundary.
"""

from dataclasses import dataclass

import numpy as np

from mlstats.arrays import Floats
from mlstats.chunks import Part
from mlstats.model.problem import Problem
from mlstats.model.search import Solutions

_RIDGE = 1e-12  # a direction without information gets a vast standard error, not an exception


def shape_of(found: Solutions) -> Part:
    """What `measure_uncertainty` needs from a search."""
    names = ("theta", "scale", "inverse", "information", "quadratic", "freedom")
    return {name: getattr(found, name) for name in names}


@dataclass(frozen=True)
class Uncertainty:
    """The covariance of each fit's estimates. The fixed and random parts are uncorrelated."""

    fixed_map: Floats  # (p, p) from the internal scale, on which sums lose no digits
    fixed: Floats  # (fits, p, p) on the internal scale
    random: Floats  # (fits, terms - p, terms - p)

    def of_sums(self, rows: Floats) -> Floats:
        """The (fits, sums) standard errors of sums of fixed effects."""
        internal = rows @ self.fixed_map
        return np.sqrt(np.column_stack([self.fixed @ row @ row for row in internal]).clip(0))

    def of_terms(self) -> Floats:
        """The (fits, terms) standard errors of the parameters."""
        fixed = (self.fixed_map @ self.fixed * self.fixed_map).sum(axis=2)
        return np.sqrt(np.hstack([fixed, np.diagonal(self.random, axis1=1, axis2=2)]).clip(0))

    def of_function(self, gradients: Floats) -> Floats:
        """The (fits,) standard errors of a function with (fits, terms) gradients."""
        p = len(self.fixed_map)
        parts = ((gradients[:, :p] @ self.fixed_map, self.fixed), (gradients[:, p:], self.random))
        variance = np.sum([np.einsum("fa,fab,fb->f", own, matrix, own) for own, matrix in parts], axis=0)
        return np.asarray(np.sqrt(variance.clip(0)))


def _invert(information: Floats) -> Floats:
    information = np.nan_to_num(information, nan=0.0, posinf=0.0, neginf=0.0)
    roots = np.sqrt(np.diagonal(information, axis1=1, axis2=2).clip(1e-30))
    scales = roots[:, :, None] * roots[:, None, :]
    values, vectors = np.linalg.eigh(information / scales)
    return np.asarray(vectors / values.clip(_RIDGE)[:, None, :] @ vectors.mT / scales)


def measure_uncertainty(problem: Problem, shape: Part) -> Uncertainty:
    """Apply the delta method to each fit of `shape`."""
    parameters, scale, freedom = problem.parameters, shape["scale"][:, None], shape["freedom"][:, None]
    with np.errstate(all="ignore"):  # a failed fit may hold anything
        reported = parameters.variances(shape["theta"], shape["scale"])
        variances, iccs = np.hsplit(reported, [len(parameters.variance_map)])
        slopes = scale[:, :, None] * parameters.variance_map[:, :-1]
        covariance = np.zeros((*variances.shape, variances.shape[1]))
        if problem.layout.profiled:  # the scale moves with theta, and has a chi-square error of its own
            slopes -= variances[:, :, None] * (shape["quadratic"] / (scale * freedom))[:, None, :]
            covariance += variances[:, :, None] * (2.0 * variances / freedom)[:, None, :]
        covariance += 2.0 * slopes @ _invert(shape["information"]) @ slopes.mT
        total = (variances @ parameters.icc_total)[:, None, None]
        to_iccs = (parameters.icc_parts - iccs[:, :, None] * parameters.icc_total) / total
        to_all = np.hstack([np.broadcast_to(np.eye(variances.shape[1]), covariance.shape), to_iccs])
        fixed, random = scale[:, :, None] * shape["inverse"], to_all @ covariance @ to_all.mT
    return Uncertainty(parameters.fixed_map, fixed, random)
