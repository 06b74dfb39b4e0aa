"""The generalised solver as the rest of the library sees it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from mlstats.arrays import Flags, Floats
from mlstats.chunks import Part
from mlstats.model.design import Design
from mlstats.model.estimate import (
    REPLICATE_TOLERANCE,
    Ability,
    Cost,
    Covariance,
    Estimate,
    Population,
    Refits,
    Residuals,
    Simulator,
    Solver,
    Surface,
    triangular_root,
)
from mlstats.model.families.equations import dispersion_in, effect_equations, fixed_equations
from mlstats.model.family import Discrete
from mlstats.model.generalised.checks import Conditional, identified, notes_on
from mlstats.model.generalised.laplace import Likelihood
from mlstats.model.generalised.optimum import find_optimum, on_boundary, require_feasible, settled_point
from mlstats.model.generalised.problem import Problem, Sample
from mlstats.model.generalised.quadrature import count_nodes
from mlstats.model.generalised.search import (
    Curvature,
    Search,
    lifted,
    measure_curvature,
    minimise,
    rough_curvature,
)
from mlstats.model.generalised.surface import GeneralisedSurface

_SUSPICIOUS_STEPS = 12  # a refit that takes more may be chasing a coefficient to infinity


class GeneralisedSolver(Solver):
    """Maximum likelihood for a discrete response."""

    def __init__(self, design: Design, family: Discrete) -> None:
        self.design, basis = identified(design, family)
        self.problem = Problem(self.design, family, basis)
        self.parameters = self.problem.parameters
        self.refusals = _refusals(self.design)
        self._nodes = 1  # of the last fit; only the size of chunks depends on it
        require_feasible(self.problem)

    def estimate(self, reml: bool) -> Estimate:
        found = GeneralisedEstimate(self)
        self._nodes = count_nodes(self.problem.layout, found.optimum.points)
        return found

    def refit_cost(self, by_row: bool = False) -> Cost:
        layout = self.problem.layout
        rows = len(layout.order) * len(self.problem.sample.columns)
        return Cost(300_000 + 20 * layout.pattern.length + rows * (100 + 30 * self._nodes), 20 * rows)


def _refusals(design: Design) -> Mapping[Ability, str]:
    refusals: dict[Ability, str] = {
        "multipliers": (
            f"The wild bootstrap multiplies residuals, which would put the {design.family.name} response "
            "out of its range. Use the parametric, residual or cluster bootstrap."
        )
    }
    if design.weighted:
        refusals["draws"] = (
            "A weighted fit is not a model of how its data arose, so new responses cannot be drawn from it. "
            "Use method='cluster', or fit it without weights."
        )
    if not design.nested:
        refusals["counts"] = (
            "The model's levels are crossed, so no units are independent of each other, to resample or "
            "delete. Use the parametric or residual bootstrap."
        )
    if not (design.levels and design.nested):
        refusals["scores"] = "A sandwich needs a random term, and nested levels. Use a bootstrap instead."
    return refusals


class _Refit(NamedTuple):
    values: Floats
    converged: bool
    singular: bool
    deviance: float
    covariance: Callable[[], Floats]


class _LateCurvature(Mapping[str, Floats]):
    """Refits' covariances cost more than the refits, so they are found only if they are read."""

    def __init__(self, refits: Sequence[_Refit]) -> None:
        self._refits = refits

    def __getitem__(self, name: str) -> Floats:
        return np.array([refit.covariance() for refit in self._refits])

    def __iter__(self) -> Iterator[str]:
        return iter(["covariance"])

    def __len__(self) -> int:
        return 1


def _as_refits(refits: Sequence[_Refit]) -> Refits:
    values, converged, singular, deviance = (np.array([refit[i] for refit in refits]) for i in range(4))
    return Refits(values, converged, singular, deviance, cast(Part, _LateCurvature(refits)))


class GeneralisedEstimate(Estimate):
    """The optimum of a `GeneralisedSolver`. Refits keep its number of points."""

    reml = False
    curvature_is_free = False

    def __init__(self, solver: GeneralisedSolver) -> None:
        problem = solver.problem
        self.solver = solver
        self.problem = problem
        self.optimum = find_optimum(problem)
        search = self.optimum.search
        self._point = settled_point(problem, search)
        self._jacobian = problem.jacobian(self._point)
        self._undetermined = self.optimum.curvature.undetermined(self._jacobian)
        self._undetermined |= np.isin(self.parameters.terms, self.design.unidentified)
        # A coefficient without a variance would spoil the others in any basis but the user's.
        separated = self._undetermined[: problem.n_fixed].any()
        self._basis = np.eye(problem.n_fixed) if separated else problem.to_user

        self.values = problem.values(self._point)
        self.deviance = 2 * (search.found.value + self.optimum.likelihood.constant())
        self.converged = search.converged
        self.singular = self._is_singular(search)
        self.quadrature = dict(zip(self.design.n_units, self.optimum.points[::-1], strict=True))
        self.curvature = {"covariance": self._covariance(self._point, self.optimum.curvature)[None]}
        self.covariance = self.covariance_of(self.curvature)
        self.notes = (*self.design.notes, *notes_on(self, problem, self.optimum, self._conditional))

    def _is_singular(self, search: Search) -> bool:
        return bool(on_boundary(self.problem, search)[self.problem.n_linear :].any())

    def _covariance(self, point: Floats, curvature: Curvature) -> Floats:
        """That of the coefficients in `_basis` and of the random part; NaN for what is undetermined."""
        p = self.problem.n_fixed
        jacobian = self.problem.jacobian(point)
        if self._basis is self.problem.to_user:
            jacobian[:p] = np.eye(p, len(point))
        covariance = jacobian @ curvature.inverse @ jacobian.T
        lost = curvature.undetermined(jacobian) | self._undetermined
        if self._basis is self.problem.to_user:
            lost[:p] = False  # a refit that lost a coefficient has no value for it
        covariance[lost] = covariance[:, lost] = np.nan
        return covariance

    def covariance_of(self, curvature: Part) -> Covariance:
        p = self.problem.n_fixed
        whole = curvature["covariance"]
        return Covariance(self._basis, whole[:, :p, :p], whole[:, p:, p:], whole[:, :p, p:])

    @property
    def unidentified(self) -> Flags:
        return self._undetermined

    @property
    def fixed_part(self) -> Floats:
        """With several equations, it is their mean."""
        return fixed_equations(self.design, self.values).mean(axis=0)

    def degrees_of_freedom(self, contrasts: Floats) -> Floats:
        return np.full(len(contrasts), np.inf)

    def _level_root(self, level: int) -> Floats:
        """The (q, q) map from a level's standardised effects to the user's."""
        tier = self.problem.layout.tiers[level]
        root = self.problem.layout.root(self._point[self.problem.n_linear :])
        return tier.to_user @ root[tier.entries, tier.entries]

    def covariance_root(self, level: int) -> Floats:
        root = self._level_root(level)
        if not (self.singular and root.any()):
            return triangular_root(root) if root.any() else root[:, :0]
        sds = np.linalg.norm(root, axis=1).clip(1e-300)[:, None]
        vectors, values, _ = np.linalg.svd(root / sds)
        return triangular_root(sds * (vectors * values)[:, values > 1e-8])

    @cached_property
    def _conditional(self) -> Conditional:
        """The effects' normal approximation, given the data."""
        likelihood = self.optimum.likelihood
        mode = self.optimum.search.found.mode
        inverse = mode.factor.reverse(likelihood.sample.weights.effects)
        return Conditional(mode, inverse, likelihood.leverages(mode, inverse)[0][0, 0])

    def residuals(self) -> Residuals:
        """The effects are conditional modes, and an error is the response less its mean at those."""
        layout = self.problem.layout
        mode, inverse, leverages = self._conditional
        equations = fixed_equations(self.design, self.values)
        effects: list[Floats] = []
        variances: list[Floats] = []
        for number, tier in enumerate(layout.tiers):
            root = self._level_root(number)
            by_design = np.argsort(tier.units)
            effects.append(mode.effects[tier.columns].reshape(len(tier.units), -1)[by_design] @ root.T)
            own = inverse[layout.unit_blocks(number)][by_design]
            variances.append(np.einsum("ab,ubc,ac->ua", root, own, root))
            equations += effect_equations(self.design, number, effects[-1])
        given = (self.design.trials, dispersion_in(self.parameters, self.values))
        mean = self.problem.family.moments(equations, *given)[0]
        slope = (self.problem.family.moments(equations + 1e-6, *given)[0] - mean) / 1e-6
        return Residuals(
            effects, variances, self.design.response - mean, slope**2 * leverages[np.argsort(layout.order)]
        )

    def _refit(self, sample: Sample, effects: Floats, tolerance: float, may_lose: bool) -> _Refit:
        problem = self.problem
        likelihood = replace(self.optimum.likelihood, sample=sample)
        start = lifted(self._point, problem.vanishing)
        usable = (start == self._point).all() and not self._undetermined.any()
        search = minimise(
            likelihood, start, effects, self.optimum.search.guide if usable else None, tolerance
        )
        if search is None or not search.converged:
            search = minimise(likelihood, problem.start(), np.zeros_like(effects), None, tolerance)
        blank = np.full(len(self.values), np.nan)
        if search is None or not search.converged:
            return _Refit(blank, False, False, np.nan, lambda: np.outer(blank, blank))
        point = settled_point(problem, search)
        values = problem.values(point)
        if may_lose or search.steps > _SUSPICIOUS_STEPS:
            values[self._lost(likelihood, search)] = np.nan
        deviance = 2 * (search.found.value + likelihood.constant())
        effects = search.found.mode.effects
        end = search.point

        def covariance() -> Floats:
            with np.errstate(all="ignore"):
                found = likelihood.evaluate(end, effects, np.inf)
            assert found is not None
            return self._covariance(point, measure_curvature(likelihood, found))

        return _Refit(values, True, self._is_singular(search), deviance, covariance)

    def _lost(self, likelihood: Likelihood, search: Search) -> Flags:
        """The coefficients that a refit has no rows for, or that separate its response."""
        p = self.problem.n_fixed
        with np.errstate(all="ignore"):
            information, effects = likelihood.slopes(search.found)
        lost = np.zeros(len(self.values), dtype=bool)
        lost[:p] = rough_curvature(information[:p, :p], effects).undetermined(self.problem.to_user)
        return lost

    def refit_responses(self, responses: Floats) -> Refits:
        start = np.zeros(self.problem.layout.pattern.size)
        samples = map(self.problem.with_response, responses)
        return _as_refits([self._refit(sample, start, REPLICATE_TOLERANCE, False) for sample in samples])

    def refit_counts(
        self, level: int, counts: Floats, tolerance: float = REPLICATE_TOLERANCE, afresh: bool = False
    ) -> Refits:
        self.solver.require("counts")
        problem = self.problem
        start = self.optimum.search.effects
        samples = (replace(problem.sample, weights=problem.weights(level, own)) for own in counts)
        return _as_refits([self._refit(sample, start, tolerance, True) for sample in samples])

    def simulator(self, population: Population) -> Simulator:
        roots = [self.covariance_root(level) for level in range(len(self.design.levels))]
        return _FamilySimulator(self, population, roots, fixed_equations(self.design, self.values))

    def unit_influences(self) -> Floats:
        self.solver.require("scores")
        scores = -self.optimum.likelihood.unit_gradients(self.optimum.search.found)
        influences = scores @ self.optimum.curvature.inverse @ self._jacobian.T
        return np.where(self._undetermined, np.nan, influences)

    def surface(self) -> Surface:
        return GeneralisedSurface(self.optimum)


@dataclass(frozen=True)
class _FamilySimulator:
    """Effects from the population, and then level 1 from the family."""

    estimate: GeneralisedEstimate
    population: Population
    roots: Sequence[Floats]
    fixed: Floats  # (equations, rows)

    def _effects(self, level: int, generator: np.random.Generator) -> Floats:
        units = self.estimate.design.levels[level].grouping.units
        if self.population.effects is None:
            root = self.roots[level]
            return generator.standard_normal((units, root.shape[1])) @ root.T
        pool = self.population.effects[level]
        if self.population.held:
            return pool
        pool = pool[~np.isnan(pool[:, 0])]
        return pool[generator.integers(len(pool), size=units)]

    def _response(self, seed: int, replicate: int) -> Floats:
        estimate = self.estimate
        generator = np.random.default_rng([seed, replicate])
        equations = self.fixed.copy()
        for level in range(len(self.roots)):
            equations += effect_equations(estimate.design, level, self._effects(level, generator))
        dispersion = dispersion_in(estimate.parameters, estimate.values)
        return estimate.problem.family.draw(generator, equations, estimate.design.trials, dispersion)

    def responses(self, seed: int, replicates: range) -> Floats:
        return np.array([self._response(seed, replicate) for replicate in replicates])

    def refit(self, seed: int, replicates: range) -> Refits:
        return self.estimate.refit_responses(self.responses(seed, replicates))
