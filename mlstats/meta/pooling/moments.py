"""The between-study variance from Cochran's Q: DerSimonian-Laird, Paule-Mandel and Q-profile intervals.

All need one independent effect for each study. Arrays have a row for each fit, so that a bootstrap's refits
are made together.
"""

from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from mlstats.arrays import Floats
from mlstats.chunks import Part
from mlstats.errors import InputError
from mlstats.meta.pooling.evidence import TABLE, Evidence
from mlstats.model.design import Design, known_variances
from mlstats.model.estimate import REPLICATE_TOLERANCE, Cost, Covariance, Estimate, Refits, Residuals, Solver
from mlstats.model.identification import identify
from mlstats.model.parameters import describe_parameters
from mlstats.model.solvers import solve
from mlstats.notes import Note

Moments = Literal["dl", "pm"]
MOMENT_NAMES = {"dl": "DerSimonian-Laird", "pm": "Paule-Mandel"}
_MOST_STEPS = 200


def is_univariate(evidence: Evidence) -> bool:
    """Whether the rows are independent, and vary about the fixed part by one variance."""
    design = evidence.plain
    rows = len(design.response)
    return bool(
        [(level.grouping.units, level.effects) for level in design.levels] == [(rows, ["Intercept"])]
        and (evidence.source == TABLE).all()
        and (design.levels[0].columns ** 2 == evidence.weight[:, None]).all()
        and evidence.decorrelator.nnz == rows
        and not any(design.level_one.estimated)
    )


def require_univariate(evidence: Evidence, method: str, instead: str) -> None:
    """Refuse any other model."""
    if not is_univariate(evidence):
        raise InputError(
            f"{method} is defined for one independent effect from each study, with the random term "
            f"(1 | study) and no pupils, study weights or estimated multiple. {instead}"
        )


class _Regression(NamedTuple):
    """Weighted least squares, for each fit."""

    coefficients: Floats
    covariance: Floats
    residuals: Floats
    q: Floats


class MomentSolver(Solver):
    """A univariate meta-analysis whose variance is found by the method of moments."""

    def __init__(self, design: Design, method: Moments) -> None:
        self.design, self.basis = identify(design)
        self.method = method
        self.parameters = describe_parameters(self.design)
        self.columns = self.basis.apply(self.design.fixed.values)
        self.known = known_variances(design)
        self.df = len(self.known) - self.columns.shape[1]
        if self.df < 1:
            raise InputError(
                f"{len(self.known)} studies are too few for {self.columns.shape[1]} coefficients and a "
                "variance. Remove a moderator."
            )
        reason = f"A {MOMENT_NAMES[method]} fit has no likelihood to {{}}. Use method='reml'."
        self.refusals = {"profiles": reason.format("profile"), "scores": reason.format("take scores from")}

    def estimate(self, reml: bool) -> Estimate:
        """The moment estimate, which like REML allows for the coefficients; or else ML, for tests."""
        return MomentEstimate(self) if reml else solve(self.design, reml=False)

    def refit_cost(self, by_row: bool = False) -> Cost:
        return Cost(200 * self.columns.size, 4 * self.columns.size + 4 * len(self.known))

    def products(self, weights: Floats) -> Floats:
        """X'WX of each fit."""
        return np.asarray((weights[:, None, :] * self.columns.T) @ self.columns)

    def regress(self, responses: Floats, weights: Floats) -> _Regression:
        """Fit (fits, rows) responses."""
        covariance = np.linalg.pinv(self.products(weights), hermitian=True)
        coefficients = np.einsum(
            "fab,fb->fa", covariance, np.einsum("fn,na->fa", weights * responses, self.columns)
        )
        residuals = responses - np.einsum("fa,na->fn", coefficients, self.columns)
        return _Regression(coefficients, covariance, residuals, (weights * residuals**2).sum(axis=1))

    def variance_at(self, target: Floats, responses: Floats, counts: Floats) -> Floats:
        """The variance at which Q falls to `target`. Q is convex, so Newton's steps from zero rise to it."""
        variance = np.zeros(len(responses))
        for _ in range(_MOST_STEPS):
            precision = 1 / (self.known + variance[:, None])
            found = self.regress(responses, counts * precision)
            moving = found.q > target * (1 + 1e-13)
            if not moving.any():
                break
            slope = (counts * (precision * found.residuals) ** 2).sum(axis=1)
            variance[moving] += (found.q - target)[moving] / slope[moving]
        return variance

    def variance(self, responses: Floats, counts: Floats) -> Floats:
        """Each fit's between-study variance, with each study counted `counts` times."""
        df = counts.sum(axis=1) - self.columns.shape[1]
        if self.method == "pm":
            return self.variance_at(df.clip(1e-3), responses, counts)
        weights = counts / self.known
        found = self.regress(responses, weights)
        trace = weights.sum(axis=1) - (found.covariance * self.products(weights / self.known)).sum(
            axis=(1, 2)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.nan_to_num((found.q - df) / trace).clip(0))

    def refit(self, responses: Floats, counts: Floats) -> Refits:
        """Estimate everything. The deviance is the REML criterion at the moment estimate."""
        variance = self.variance(responses, counts)
        total = self.known + variance[:, None]
        found = self.regress(responses, counts / total)
        width = self.columns.shape[1]
        information = self.products(counts / total)
        df = counts.sum(axis=1) - width
        log_information = np.linalg.slogdet(information)[1] - 2 * np.linalg.slogdet(self.basis.to_user)[1]
        return Refits(
            values=np.column_stack(
                [np.einsum("fa,ba->fb", found.coefficients, self.basis.to_user), variance]
            ),
            converged=(np.linalg.matrix_rank(information, hermitian=True) == width) & (df > 0),
            singular=variance == 0,
            deviance=df * np.log(2 * np.pi)
            + (counts * np.log(total)).sum(axis=1)
            + log_information
            + found.q,
            curvature={"fixed": found.covariance, "random": self._uncertainty(total, counts)[:, None, None]},
        )

    def _uncertainty(self, total: Floats, counts: Floats) -> Floats:
        """The variance of the estimate: that of Q, over the square of Q's slope."""
        weights = 1 / total if self.method == "pm" else np.broadcast_to(1 / self.known, total.shape)
        inverse = np.linalg.pinv(self.products(counts * weights), hermitian=True)
        spread = weights * total
        once = inverse @ self.products(counts * weights * spread)
        twice = inverse * self.products(counts * weights * spread**2)
        squares = (
            (counts * spread**2).sum(axis=1) - 2 * twice.sum(axis=(1, 2)) + (once * once.mT).sum(axis=(1, 2))
        )
        slope = (counts * weights).sum(axis=1) - (inverse * self.products(counts * weights**2)).sum(
            axis=(1, 2)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(2 * squares.clip(0) / slope**2)


class MomentEstimate(Estimate):
    """The estimate of a `MomentSolver`."""

    solver: MomentSolver

    def __init__(self, solver: MomentSolver) -> None:
        self.solver = solver
        self.reml = True
        found = self.refit_responses(solver.design.response[None])
        self.values = found.values[0]
        self.curvature = found.curvature
        self.covariance = self.covariance_of(found.curvature)
        self.deviance = float(found.deviance[0])
        self.converged = bool(found.converged[0])
        self.singular = bool(found.singular[0])
        message = (
            f"{self.parameters.terms[-1]} is estimated as zero: Q is no larger than sampling error implies."
        )
        self.notes = (*solver.design.notes, *[Note("singular", message)] * self.singular)

    @property
    def plain_deviance(self) -> float:
        """-2 log-likelihood at this estimate, which is what a fit reports."""
        total = self.solver.known + self.values[-1]
        return float(
            (np.log(2 * np.pi * total) + (self.design.response - self.fixed_part) ** 2 / total).sum()
        )

    def degrees_of_freedom(self, contrasts: Floats) -> Floats:
        return np.full(len(contrasts), np.inf)

    def residuals(self) -> Residuals:
        known = self.solver.known
        units = self.design.levels[0].grouping
        share = self.values[-1] / (self.values[-1] + known)
        departures = self.design.response - self.fixed_part
        effects = units.of_units(share * departures)[:, None]
        return Residuals(
            [effects], [units.of_units(share * known)[:, None]], (1 - share) * departures, share * known
        )

    def covariance_root(self, level: int) -> Floats:
        return np.full((1, int(not self.singular)), self.values[-1] ** 0.5)

    def covariance_of(self, curvature: Part) -> Covariance:
        return Covariance(self.solver.basis.to_user, curvature["fixed"], curvature["random"])

    def refit_responses(self, responses: Floats) -> Refits:
        return self.solver.refit(responses, np.ones(responses.shape))

    def refit_counts(
        self, level: int, counts: Floats, tolerance: float = REPLICATE_TOLERANCE, afresh: bool = False
    ) -> Refits:
        by_row = counts[:, self.design.levels[0].grouping.codes] if level == 0 else counts
        return self.solver.refit(np.broadcast_to(self.design.response, by_row.shape), by_row.astype(float))


def q_profile_limits(design: Design, level: float) -> Floats:
    """The variances at which the generalised Q reaches the two quantiles of its chi-square distribution."""
    solver = MomentSolver(design, "pm")
    quantiles = special.chdtri(solver.df, np.array([0.5 - level / 2, 0.5 + level / 2]))
    responses = np.tile(design.response, (2, 1))
    return solver.variance_at(quantiles, responses, np.ones(responses.shape))
