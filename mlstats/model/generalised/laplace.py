"""Minus the log-likelihood and its exact gradient, by Laplace's approximation or by quadrature.

Both start from the effects' joint mode and the factor of their precision there, and both depend on the
parameters directly, through that factor, and through the mode. The gradient runs back along all three paths
in one pass, whatever the number of parameters.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats
from mlstats.model.family import Derivatives
from mlstats.model.generalised import kernels
from mlstats.model.generalised.factor import Factor
from mlstats.model.generalised.problem import Columns, Problem, Sample
from mlstats.model.generalised.quadrature import Integral, Rule, integrate

_MOST_STEPS = 100
_ROUNDING = 1e-11


class Mode(NamedTuple):
    """The standardised effects that are likeliest at a point, to within `step`."""

    point: Floats
    root: Floats
    effects: Floats
    predictors: Floats  # (predictors, rows)
    rows: Derivatives  # weighted
    cell_scores: Floats  # (entries, cells)
    grams: Floats  # (pairs of entries, cells)
    factor: Factor
    penalised: float  # minus the joint log-density
    pull: Floats  # minus its gradient
    step: Floats  # Newton's next


class Evaluation(NamedTuple):
    """Minus the log-likelihood, less its constant."""

    mode: Mode
    value: float
    gradient: Floats
    by_row: Floats  # (predictors, rows) derivatives in the fixed part
    by_cell: Floats  # (elements, cells) derivatives in the root's free elements


class Slopes(NamedTuple):
    """What guides a search from one point."""

    information: Floats  # roughly the Hessian
    effects: Floats  # (coordinates, effects) the exact derivatives of the mode


@dataclass(frozen=True)
class Likelihood:
    """That of one sample; without a rule, by Laplace's approximation."""

    problem: Problem
    sample: Sample
    rule: Rule | None = None

    def constant(self) -> float:
        """What `Evaluation.value` leaves out."""
        sample = self.sample
        terms = self.problem.family.constant(sample.response, sample.trials)
        return -float(terms.sum() if sample.weights.rows is None else terms @ sample.weights.rows)

    def _add_effects(self, root: Floats, effects: Floats, predictors: Floats) -> Floats:
        own = self.problem.layout
        kernels.add_effects(own.bounds, own.columns, own.z, own.owner, own.first, root, effects, predictors)
        return predictors

    def _gather(self, root: Floats, by_row: Floats, target: Floats) -> Floats:
        """Add root' Z' by_row to `target`, and return each cell's Z' by_row."""
        own = self.problem.layout
        by_cell = np.empty(own.columns.shape[::-1])
        kernels.gather_rows(
            own.bounds, own.columns, own.z, own.owner, own.first, root, by_row, by_cell, target
        )
        return by_cell

    def _factor(self, root: Floats, curvature: Floats, prior: Floats) -> tuple[Floats, Factor]:
        own = self.problem.layout
        pattern = own.pattern
        values = np.zeros(pattern.length)
        grams = np.empty((len(root) * (len(root) + 1) // 2, len(own.columns)))
        structure = (own.bounds, pattern.pairs, own.z, own.owner, own.first)
        kernels.add_precision(*structure, root, curvature, grams, values)
        values[pattern.pivots] = 2 * values[pattern.pivots] + prior
        return grams, Factor(pattern, values)

    def _prior(self) -> Floats:
        """The effects' prior precision. A unit of weight zero keeps a pivot, which counts for nothing."""
        weights = self.sample.weights
        return (
            weights.effects if weights.rows is None else np.where(weights.effects > 0, weights.effects, 1.0)
        )

    def find_mode(self, point: Floats, effects: Floats, tolerance: float) -> Mode | None:
        """Newton's method from `effects`, with halving; None where the likelihood is not finite."""
        sample = self.sample
        weights = sample.weights
        fixed = sample.predictors(point)
        root = self.problem.layout.root(point[self.problem.n_linear :])
        prior = self._prior()
        allowed = float(np.finfo(float).max)
        step = None
        for _ in range(_MOST_STEPS):
            predictors = self._add_effects(root, effects, fixed.copy())
            rows = self.problem.family.derivatives(sample.response, sample.trials, predictors, True)
            if weights.rows is not None:
                rows = Derivatives(*(part * weights.rows for part in rows))
            pull = -weights.effects * effects
            penalised = -0.5 * float(pull @ effects) - float(rows.value.sum())
            if not penalised <= allowed:
                if step is None:
                    return None
                step *= 0.5
                effects = effects - step
                continue
            cell_scores = self._gather(root, rows.score, pull)
            grams, factor = self._factor(root, rows.curvature, prior)
            step = factor.solve(pull)
            length = np.abs(step).max(initial=0.0)
            if length <= tolerance:
                return Mode(
                    point, root, effects, predictors, rows, cell_scores, grams, factor, penalised, pull, step
                )
            if not length < np.inf:
                return None
            allowed = penalised + _ROUNDING * (1 + abs(penalised))
            effects = effects + step
        return None

    def leverages(self, mode: Mode, slopes: Floats) -> tuple[Floats, Floats]:
        """Carry derivatives in the precision back to the rows' curvatures, and to each cell's root."""
        own = self.problem.layout
        count = self.problem.family.n_random
        by_curvature = np.zeros((count, count, len(own.order)))
        by_root = np.zeros((*mode.root.shape, len(own.columns)))
        structure = (own.bounds, own.pattern.pairs, own.z, own.owner, own.first)
        kernels.reverse_precision(
            *structure, mode.root, mode.grams, slopes, np.empty(len(own.columns)), by_curvature, by_root
        )
        return by_curvature, by_root

    def evaluate(self, point: Floats, effects: Floats, tolerance: float) -> Evaluation | None:
        """Evaluate at the mode, which is sought from `effects`; None where the likelihood is not finite."""
        mode = self.find_mode(point, effects, tolerance)
        if mode is None:
            return None
        problem = self.problem
        layout = problem.layout
        rows = mode.rows
        weights = self.sample.weights.effects
        if self.rule is None:
            direct = Integral(mode.penalised, -rows.score, weights * mode.effects, None, None)
        else:
            centre = (mode.root, mode.effects, mode.predictors)
            direct = integrate(problem, self.sample, self.rule, mode.factor, *centre)
        value = direct.value + 0.5 * float(weights @ np.log(mode.factor.pivots() / self._prior()))

        # Through the factor, which depends on the root and on the rows' curvatures.
        by_curvature, by_root = self.leverages(mode, mode.factor.reverse(0.5 * weights, direct.by_factor))
        by_row = direct.by_row + np.einsum("kabn,abn->kn", rows.curvature_slope, by_curvature)
        if direct.by_root is not None:
            by_root += direct.by_root

        # Through the mode, by the implicit function theorem.
        by_effects = direct.by_effects
        self._gather(mode.root, by_row, by_effects)
        adjoint = mode.factor.solve(by_effects)
        count = problem.family.n_random
        moved = self._add_effects(mode.root, adjoint, np.zeros((count, len(layout.order))))
        by_row -= np.einsum("kan,an->kn", rows.curvature[:, :count], moved)
        value += float((by_effects + 0.5 * mode.pull) @ mode.step)  # for what is left of the way to the mode

        entry, column, parameter = layout.places
        sums = self._gather(mode.root, by_row, np.zeros(len(adjoint)))
        where = layout.element_columns
        by_cell = by_root[entry, column]
        by_cell += sums[entry] * mode.effects.take(where)
        by_cell += mode.cell_scores[entry] * adjoint.take(where)
        gradient = np.bincount(parameter + problem.n_linear, by_cell.sum(axis=1), len(point)).astype(float)
        for own in self.sample.columns:
            gradient[own.coordinates] += own.values @ by_row[own.predictor]
        if not np.isfinite(value + gradient.sum()):
            return None
        return Evaluation(mode, value, gradient, by_row, by_cell)

    def unit_gradients(self, found: Evaluation) -> Floats:
        """The (units, coordinates) parts of the gradient, for the top units of nested levels."""
        layout = self.problem.layout
        top = layout.tiers[-1]
        parts = np.zeros((len(found.gradient), len(top.units)))
        for own in self.sample.columns:
            by_row = own.values * found.by_row[own.predictor]
            parts[own.coordinates] += np.add.reduceat(by_row, layout.bounds[top.cells[:-1]], axis=1)
        parts[layout.places[2] + self.problem.n_linear] = np.add.reduceat(
            found.by_cell, top.cells[:-1], axis=1
        )
        return parts.T[np.argsort(top.units)]

    def slopes(self, found: Evaluation) -> Slopes:
        """The average information, with the effects taken as data, and how the mode moves."""
        problem = self.problem
        mode = found.mode
        size = len(mode.point)
        count = problem.family.n_random
        curvature = mode.rows.curvature
        roots = slice(problem.n_linear, size)
        variates = np.zeros((size - problem.n_linear, count, len(problem.layout.order)))
        direct = np.zeros((size, len(mode.effects)))
        for variate, target, unit in zip(variates, direct[roots], np.eye(len(variates)), strict=True):
            root = problem.layout.root(unit)
            self._add_effects(root, mode.effects, variate)
            self._gather(root, mode.rows.score, target)

        columns = [*self.sample.columns, *(Columns(k, roots, variates[:, k]) for k in range(count))]
        information = np.zeros((size, size))
        shared = np.zeros_like(direct)
        for own in columns:
            for other in columns:
                weighted = other.values * curvature[own.predictor, other.predictor]
                information[own.coordinates, other.coordinates] += own.values @ weighted.T
            for values, target in zip(own.values, shared[own.coordinates], strict=True):
                self._gather(mode.root, curvature[own.predictor, :count] * values, target)
        moves = np.array([mode.factor.solve(own) for own in shared]).reshape(shared.shape)
        information -= shared @ moves.T
        moves *= -1
        for move, own in zip(moves[roots], direct[roots], strict=True):
            move += mode.factor.solve(own)

        # An SD has twice the information of a coefficient of its effects, and bends as a square root does.
        scale = np.ones(size)
        scale[roots][problem.layout.diagonal] = np.sqrt(2)
        bend = np.divide(
            found.gradient, mode.point, out=np.zeros(size), where=problem.vanishing & (mode.point != 0)
        )
        return Slopes(information * scale * scale[:, None] + np.diag(bend.clip(0)), moves)
