"""The crossed solver as the rest of the library sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mlstats.arrays import Floats
from mlstats.chunks import Part
from mlstats.compiled.matrices import map_rows
from mlstats.errors import InputError
from mlstats.model.conditioning import Basis, orthonormal_basis
from mlstats.model.crossed.copies import with_copies
from mlstats.model.crossed.curvature import measure_curvature, replicate_covariances
from mlstats.model.crossed.objective import DEVIANCE, Objective
from mlstats.model.crossed.problem import Problem
from mlstats.model.crossed.products import half_forms
from mlstats.model.crossed.records import Records
from mlstats.model.crossed.search import Optima, judge, search, search_afresh, tolerance_for
from mlstats.model.design import RESIDUAL, Design
from mlstats.model.estimate import (
    REPLICATE_TOLERANCE,
    Ability,
    Block,
    Cost,
    Covariance,
    Estimate,
    Refits,
    Residuals,
    Solver,
    Surface,
    search_notes,
    triangular_root,
)
from mlstats.model.nested.blocks import on_boundary
from mlstats.model.nested.layout import ZERO_VARIANCE

_NO_OUTERMOST = (
    "No level of the model holds all the others, so no units are independent of each other, to resample or "
    "delete. Use the parametric or residual bootstrap."
)


class CrossedSolver(Solver):
    """A design whose penalised equations are factored as a sparse matrix."""

    def __init__(self, design: Design, basis: Basis) -> None:
        if design.weighted or len(set(design.level_one.estimated)) > 1:
            raise InputError("Weights, and level-1 variances that are partly known, need nested levels.")
        self.problem = Problem(design, basis)
        self.design = design
        self.parameters = self.problem.parameters

    @property
    def refusals(self) -> Mapping[Ability, str]:  # type: ignore[override]
        sandwich = (
            "A sandwich needs nested levels and independent errors. Use the residual bootstrap instead."
        )
        refusals: dict[Ability, str] = {"scores": sandwich}
        if not self.design.outermost:
            refusals["counts"] = refusals["multipliers"] = _NO_OUTERMOST
        return refusals

    def estimate(self, reml: bool) -> Estimate:
        return CrossedEstimate(self, reml)

    def refit_cost(self, by_row: bool = False) -> Cost:
        problem = self.problem
        rows = len(self.design.response)
        doubles = rows * (2 + problem.rows.loadings.shape[1]) + 4 * (problem.size + problem.width) ** 2
        return Cost(2 * problem.work + 15 * rows + 200_000 * bool(problem.errors.count), doubles)


def _refits(problem: Problem, reml: bool, optima: Optima, origin: Floats) -> Refits:
    """Present some optima. `origin` are the user's coefficients that the responses lacked."""
    found = optima.records
    with np.errstate(all="ignore"):
        coefficients = origin + map_rows(found["coefficients"], problem.fixed_map)
        values = np.hstack([coefficients, problem.variances(found["point"], found["scale"])])
        fixed = found["scale"][:, None, None] * found["inverse"]
    return Refits(
        values=values,
        converged=optima.converged,
        singular=np.asarray(on_boundary(problem.layout.blocks, found["point"]).any(axis=1)),
        deviance=found["deviance"] + problem.deviance_offset(reml),
        curvature={"fixed": fixed, "random": replicate_covariances(problem, reml, found)},
    )


def _solve(problem: Problem, reml: bool, responses: Floats, start: Floats, tolerance: float) -> Optima:
    """Fit internal responses from one start; a search that fails is tried again as a single fit would be."""
    optima = search(Objective(problem, reml, responses), np.tile(start, (len(responses), 1)), tolerance)
    for fit in np.flatnonzero(~optima.converged):
        again = search_afresh(Objective(problem, reml, responses[fit : fit + 1]), tolerance)
        optima.records[fit] = again.records[0]
        optima.converged[fit] = again.converged[0]
    return optima


class CrossedEstimate(Estimate):
    """The optimum of a `CrossedSolver`."""

    def __init__(self, solver: CrossedSolver, reml: bool) -> None:
        problem = self._problem = solver.problem
        objective = Objective(problem, reml, problem.response[None])
        found, converged = search_afresh(objective, tolerance_for(problem))
        singularities = judge(objective, found)
        self._found = found
        self._curvature = measure_curvature(objective, found)
        self._residuals: Residuals | None = None

        self.solver = solver
        self.reml = reml
        coefficients = problem.origin + problem.fixed_map @ found["coefficients"][0]
        self.values = np.concatenate([coefficients, problem.variances(found["point"], found["scale"])[0]])
        self.covariance = Covariance(
            problem.fixed_map, self._curvature.fixed[None], self._curvature.variances[None]
        )
        self.deviance = float(found["deviance"][0] + problem.deviance_offset(reml))
        self.converged = bool(converged[0])
        self.singular = bool(singularities)
        self.notes = (*problem.design.notes, *singularities, *search_notes(self))

    @property
    def curvature(self) -> Part:  # type: ignore[override]
        random = replicate_covariances(self._problem, self.reml, self._found)
        return {"fixed": self.covariance.fixed, "random": random}

    def degrees_of_freedom(self, contrasts: Floats) -> Floats:
        return self._curvature.degrees_of_freedom(contrasts @ self._problem.fixed_map)

    def residuals(self) -> Residuals:
        self._residuals = self._residuals or self._shrink()
        return self._residuals

    def _shrink(self) -> Residuals:
        problem = self._problem
        point = self._found["point"][0]
        scale = self._found["scale"][0]
        given = Objective(problem, self.reml, problem.response[None]).conditional(point)
        effects, variances = [], []
        for level, size in enumerate(problem.layout.sizes):
            units = problem.units_of(level)
            to_user = np.zeros((size, size))
            for block in problem.blocks:
                if block.level == level and point[block.where].any():
                    own = slice(block.column, block.column + len(block.effects))
                    to_user[own, own] = block.to_user
            effects.append(given.effects[problem.rows.first[units, None] + np.arange(size)] @ to_user.T)
            matrices = given.blocks[given.diagonal[units, None] + np.arange(size**2)].reshape(-1, size, size)
            variances.append(scale * (to_user @ matrices * to_user).sum(axis=2))
        halves = half_forms(problem.rows, problem.pairs, problem.pattern, given.blocks)
        leverages = 2 * halves[problem.errors.entries[1][:, -1, -1]]
        return Residuals(effects, variances, problem.unit * given.errors, problem.unit**2 * scale * leverages)

    def covariance_root(self, level: int) -> Floats:
        size = self._problem.layout.sizes[level]
        roots = []
        for block in self._problem.blocks:
            if block.level == level:
                values, vectors = np.linalg.eigh(block.matrices(self._found["point"][0]))
                kept = values > ZERO_VARIANCE * max(values[-1], 1.0)
                root = np.zeros((size, kept.sum()))
                own = block.to_user @ vectors[:, kept] * np.sqrt(values[kept] * self._found["scale"][0])
                root[block.column : block.column + len(own)] = own
                roots.append(root)
        return triangular_root(np.hstack(roots))

    def covariance_of(self, curvature: Part) -> Covariance:
        return Covariance(self._problem.fixed_map, curvature["fixed"], curvature["random"])

    def refit_responses(self, responses: Floats) -> Refits:
        problem = self._problem
        departures = (responses - self.fixed_part) / problem.unit
        optima = _solve(problem, self.reml, departures, self._found["point"][0], REPLICATE_TOLERANCE)
        return _refits(problem, self.reml, optima, self.values[: problem.width - 1])

    def refit_counts(
        self, level: int, counts: Floats, tolerance: float = REPLICATE_TOLERANCE, afresh: bool = False
    ) -> Refits:
        self.solver.require("counts")
        if level != len(self.design.levels) - 1 or (counts % 1).any():
            raise InputError("This model can be refitted only to whole copies of its top-level units.")
        *columns, curvatures = zip(
            *(self._refit_copies(own, tolerance, afresh) for own in counts), strict=True
        )
        curvature = {name: np.concatenate([own[name] for own in curvatures]) for name in curvatures[0]}
        values, converged, singular, deviance = map(np.concatenate, columns)
        return Refits(values, converged, singular, deviance, curvature)

    def _failure(self) -> Refits:
        lost = {name: np.full_like(values, np.nan) for name, values in self.curvature.items()}
        no = np.zeros(1, dtype=bool)
        return Refits(np.full((1, len(self.values)), np.nan), no, no, np.full(1, np.nan), lost)

    def _refit_copies(self, counts: Floats, tolerance: float, afresh: bool) -> Refits:
        """Fit the data with each top-level unit copied. A coefficient that it cannot estimate is NaN."""
        design = with_copies(self.design, counts.astype(np.int64))
        p = self.parameters.n_fixed
        groups = design.level_one.groups
        columns = design.fixed.values
        if groups is not None and np.bincount(groups, minlength=len(design.level_one.terms)).min() < 2:
            return self._failure()
        basis = orthonormal_basis(columns)
        try:
            problem = Problem(replace(design, fixed=design.fixed.select(basis.kept)), basis)
        except InputError:
            return self._failure()
        if problem.parameters.terms[len(basis.kept) :] != self.parameters.terms[p:]:
            return self._failure()
        if afresh:
            optima = search_afresh(Objective(problem, self.reml, problem.response[None]), tolerance)
        else:
            start = problem.locate(self.values[p:][np.array(self.parameters.kinds[p:]) != "icc"])
            optima = _solve(problem, self.reml, problem.response[None], start, tolerance)
        found = _refits(problem, self.reml, optima, problem.origin)

        placed = np.eye(p)[:, basis.kept]
        coefficients = placed @ found.values[0, : len(basis.kept)]
        if len(basis.kept) < p:
            lengths = np.linalg.norm(self.design.fixed.values, axis=0)
            null = np.linalg.eigh((columns / lengths).T @ (columns / lengths))[1][:, : p - len(basis.kept)]
            coefficients[np.abs(null).max(axis=1) > 1e-6] = np.nan
        change = np.linalg.solve(self._problem.fixed_map, placed @ problem.fixed_map)
        return found._replace(
            values=np.concatenate([coefficients, found.values[0, len(basis.kept) :]])[None],
            curvature=found.curvature | {"fixed": change @ found.curvature["fixed"] @ change.T},
        )

    def surface(self) -> Surface:
        return _CrossedSurface(self, self._problem, self._found)


class _CrossedSurface(Surface):
    def __init__(self, estimate: Estimate, problem: Problem, found: Records) -> None:
        self._problem = problem
        self._found = found
        self._objective = Objective(problem, estimate.reml, problem.response[None])
        self.scale = problem.unit**2
        self.blocks = [
            Block(
                problem.design.levels[block.level].name,
                block.effects,
                block.to_user,
                block.matrices(found["point"][0]) * found["scale"][0],
                block.matrices(found["trace"][0]) * (1 + np.eye(len(block.effects))) / 2 / found["scale"][0],
            )
            for block in problem.blocks
        ]
        columns = problem.design.level_one.log_variance
        steps = []
        for parameter in problem.parameters.all:
            if parameter.level == RESIDUAL:
                steps.append(len(problem.response) ** -0.5)
            if parameter.kind == "log_variance" and columns is not None:
                name = parameter.term.removeprefix("log_variance(")[:-1]
                steps[-1] /= columns.values[:, columns.names.index(name)].std()
        self.level_one_steps = np.array(steps)

    def rise(
        self, covariances: Sequence[Floats], level_one: Floats, held: tuple[int, float] | None
    ) -> Floats:
        problem = self._problem
        residual_df = self._problem.residual_df(self._objective.reml)
        points = np.zeros((len(level_one), problem.size))
        scales = np.zeros(len(level_one))
        for position, values in enumerate(level_one):
            points[position, problem.bounded :], scales[position] = problem.errors.locate(values)
        for block, matrices in zip(problem.blocks, covariances, strict=True):
            points[:, block.where] = matrices[:, block.lower] / scales[:, None]
        found = self._objective.at(points, DEVIANCE)
        squares = found["squares"]
        if held:
            row = problem.fixed_map[held[0]]
            gap = problem.origin[held[0]] + found["coefficients"] @ row - held[1]
            squares = squares + gap**2 / (found["inverse"] @ row @ row)
        deviance = found["log_determinant"] + residual_df * np.log(2 * np.pi * scales) + squares / scales
        return np.asarray(deviance - self._found["deviance"][0])
