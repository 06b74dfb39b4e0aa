"""What every scheme gives back, and how refits are batched, chunked and stacked."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Flags, Floats
from mlstats.chunks import Part, split
from mlstats.errors import InputError
from mlstats.model.optimum import Optimum
from mlstats.model.problem import Problem
from mlstats.model.result import Fit
from mlstats.model.search import Solutions
from mlstats.model.solver import Solver, on_boundary
from mlstats.resampling.uncertainty import shape_of

_BATCH_DOUBLES = 1_000_000  # of inputs and outputs held at once


class Refits(NamedTuple):
    """Solutions, and their reported parameters: NaN for a term that a resample lost."""

    found: Solutions
    values: Floats  # (fits, terms)


def require_converged(fit: Fit, action: str) -> None:
    """Refuse anything but a converged fit."""
    if not isinstance(fit, Fit):
        raise InputError(f"{action} takes the result of mlstats.fit, not {type(fit).__name__}.")
    if not fit.converged:
        raise InputError("The fit did not converge, so it cannot be resampled. Simplify its random part.")


def unidentified(optimum: Optimum) -> Flags:
    """The terms along which the likelihood is flat: a refit leaves them wherever it started."""
    return np.concatenate(
        [np.zeros(len(optimum.curvature.fixed), bool), np.isnan(np.diag(optimum.curvature.variances))]
    )


def refit_responses(optimum: Optimum, solver: Solver, responses: Floats) -> Refits:
    """Fit responses that were drawn without the fitted fixed part, and add that back."""
    problem = optimum.problem
    found = solver.solve(responses, problem.weights, optimum.found.theta)
    found.converged[found.rank < optimum.found.rank[0]] = 0
    shifted = found._replace(coefficients=found.coefficients + optimum.found.coefficients)
    return Refits(found, problem.parameters.values(shifted))


def refit_cost(problem: Problem, by_row: bool = False) -> int:
    """The rough cost of drawing and fitting one replicate; 80 million is a quarter of a second."""
    layout, rows = problem.layout, len(problem.residual)
    search = 2 * (len(layout.parent) + 20) * layout.width**2
    return 8 * search + rows * layout.width**2 + 50_000 if by_row else rows + search


def plan_chunks(count: int, cost: int) -> list[range]:
    """Chunks of about a quarter of a second; a small job still gets four."""
    return split(count, max(32, min(80_000_000 // cost, -(-count // 4))))


def batches(problem: Problem, chunk: range, by_row: bool = False) -> list[range]:
    """Cut a chunk into ranges whose arrays stay small."""
    layout = problem.layout
    size = problem.response.size + layout.width**2 + (len(problem.residual) if by_row else 0)
    most = min(max(8, _BATCH_DOUBLES // size), 1024)
    return [chunk[part.start : part.stop] for part in split(len(chunk), most)]


def stack(parts: Sequence[Part]) -> Part:
    """Join parts end to end."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def run_refits(
    optimum: Optimum, ranges: Sequence[range], refit: Callable[[Solver, range], Refits], keep_shape: bool
) -> Part:
    """Refit each range: `values`, `converged`, `singular` and, if asked, what standard errors need."""
    layout, parts = optimum.problem.layout, []
    solver = Solver(layout, optimum.reml)
    for batch in ranges:
        found, values = refit(solver, batch)
        converged = found.converged == 1
        values[~converged] = values[:, unidentified(optimum)] = np.nan
        singular = on_boundary(layout, found.theta).any(axis=1) & converged
        shape = shape_of(found) if keep_shape else {}
        parts.append({"values": values, "converged": converged, "singular": singular, **shape})
    return stack(parts)
