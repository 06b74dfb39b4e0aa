"""Hypotheses, and the statistics that test them on any number of responses."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from mlstats.arrays import Floats, map_rows
from mlstats.errors import InputError, names_in, require_choice
from mlstats.model.comparison import require_nested
from mlstats.model.contrasts import term_rows
from mlstats.model.design import Design
from mlstats.model.optimum import Optimum, optimise
from mlstats.model.problem import Problem, cross_products
from mlstats.model.result import Fit
from mlstats.model.search import Solutions
from mlstats.model.solver import Solver
from mlstats.notes import Note
from mlstats.resampling.nulls import hold_coefficient, restrict


@dataclass(frozen=True)
class Hypothesis:
    """A null model, and the statistic to test it by."""

    text: str
    null: Design
    statistic: str
    random: bool  # whether it restricts the random part
    column: int = -1  # the coefficient of a t test
    value: float = 0.0


def _random_parameters(design: Design) -> int:
    sizes = [len(block.names) for level in design.levels for block in level.blocks]
    return sum(size * (size + 1) // 2 for size in sizes) + sum(design.level_one.estimated)


def state_hypothesis(
    problem: Problem, terms: str | Sequence[str] | Fit, statistic: str | None, value: float
) -> Hypothesis:
    """Read the arguments of `bootstrap_test`."""
    design, names = problem.design, list[str]()
    if statistic is not None:
        require_choice("statistic", statistic, ["t", "likelihood ratio"])
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"value must be a number, not {value!r}.")
    if isinstance(terms, Fit):
        require_nested(terms._optimum.problem, problem)
        null, text = terms._design, terms.formula
    else:
        names = names_in("terms", terms)
        null, text = restrict(problem, names), " = ".join([*names, f"{value:g}"])
    fixed = len(design.fixed.names) - len(null.fixed.names)
    random = _random_parameters(design) > _random_parameters(null)
    if not fixed and not random:
        raise InputError("The two models are the same, so there is nothing to test.")
    if names and fixed == 1 and not random and statistic != "likelihood ratio":
        column = int(term_rows(design, names).argmax())
        return Hypothesis(text, hold_coefficient(design, column, value), "t", False, column, value)
    if statistic == "t" or value != 0:
        raise InputError("A t test, and a value other than 0, are for one fixed coefficient, given by name.")
    return Hypothesis(text, null, "likelihood ratio", random)


def _solve(optimum: Optimum, responses: Floats) -> Solutions:
    """Fit (fits, rows) responses on the user's scale; a failed fit's deviance and scale are NaN."""
    problem = optimum.problem
    scaled = responses[:, problem.arrangement.order] * (problem.row_scale / problem.unit)
    products = cross_products(problem.layout, problem.rows, scaled)
    found = Solver(problem.layout, optimum.reml).solve(products, problem.weights, optimum.found.theta)
    failed = (found.converged == 0) | (found.rank < optimum.found.rank[0])
    found.deviance[failed] = found.scale[failed] = np.nan
    return found


@dataclass(frozen=True)
class Statistic:
    """A t ratio, or with `null` a likelihood ratio. Neither depends on the null model's fixed part."""

    observed: float
    df: int
    full: Optimum
    null: Optimum | None = None
    column: int = -1
    notes: tuple[Note, ...] = ()

    def of(self, responses: Floats) -> Floats:
        """The statistic of each of (fits, rows) responses."""
        if self.null is None:
            found, row = _solve(self.full, responses), self.full.problem.parameters.fixed_map[self.column]
            variance = map_rows(found.inverse.reshape(len(responses), -1), np.outer(row, row).reshape(1, -1))
            return (map_rows(found.coefficients, row[None]) / np.sqrt(variance * found.scale[:, None]))[:, 0]
        deviances = []
        for optimum in (self.null, self.full):
            found = _solve(optimum, responses)
            deviances.append(found.deviance + optimum.problem.deviance_offset(found.freedom, optimum.reml))
        return np.maximum(deviances[0] - deviances[1], 0.0)


def make_statistic(full: Optimum, null: Optimum, hypothesis: Hypothesis) -> Statistic:
    """Prepare the hypothesis's statistic, and compute it for the data."""
    if hypothesis.statistic == "t":
        row = full.problem.parameters.fixed_map[hypothesis.column]
        covariance = full.found.scale[0] * full.found.inverse[0]  # as a replicate's: without Knapp-Hartung
        ratio = (full.values[hypothesis.column] - hypothesis.value) / np.sqrt(row @ covariance @ row)
        return Statistic(float(ratio), 1, full, column=hypothesis.column)
    large, small, notes = full.problem.design, null.problem.design, []
    if full.reml and not np.array_equal(large.fixed.values, small.fixed.values):
        full, null = optimise(full.problem, reml=False), optimise(null.problem, reml=False)
        notes.append(
            Note("refitted", "The likelihood ratio is by ML, since REML cannot compare fixed parts.")
        )
        if not (full.found.converged[0] and null.found.converged[0]):
            notes.append(Note("not_converged", "A fit did not converge: do not rely on this test."))
    df = (
        len(large.fixed.names)
        - len(small.fixed.names)
        + _random_parameters(large)
        - _random_parameters(small)
    )
    return Statistic(max(null.deviance - full.deviance, 0.0), df, full, null, notes=tuple(notes))
