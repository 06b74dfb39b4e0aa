"""Pick the solver for a design. No other module imports a solver's folder."""

from typing import Protocol

from mlstats.arrays import Flags, Floats, Ints
from mlstats.model.conditioning import Basis
from mlstats.model.design import Design
from mlstats.model.estimate import Estimate, Solver
from mlstats.model.family import Discrete
from mlstats.model.identification import identify
from mlstats.model.nested.estimate import NestedSolver
from mlstats.model.nested.intercepts import InterceptSearch
from mlstats.progress import Wait


class SolverClass(Protocol):
    """What `SOLVERS` holds."""

    def accepts(self, design: Design) -> bool:
        """Whether the model is of its kind."""

    def __call__(self, design: Design, basis: Basis) -> Solver:
        """Set up for a design that has no collinear columns; `basis` makes them orthonormal."""


SOLVERS: list[SolverClass] = [NestedSolver]  # tried in turn, before the crossed solver


def solver_for(design: Design) -> Solver:
    """Check a design, and set up the solver that suits it."""
    if isinstance(design.family, Discrete):
        from mlstats.model.generalised.estimate import GeneralisedSolver  # Gaussian fits never load it

        return GeneralisedSolver(design, design.family)
    for solver in SOLVERS:
        if solver.accepts(design):
            return solver(*identify(design))
    from mlstats.model.crossed.estimate import CrossedSolver  # nested fits never load it

    return CrossedSolver(*identify(design))


def solve(design: Design, reml: bool) -> Estimate:
    """Fit a design."""
    with Wait("Fitting"):
        return solver_for(design).estimate(reml)


class TotalsSolver(Protocol):
    """Fits nested random intercepts by ML to clusters' totals, with no rows at hand."""

    def variances(self, weight: Floats, sums: Floats) -> tuple[Floats, Flags]:
        """The (fits, levels + 1) variances, level 1's last, and whether each fit converged.

        `weight` is (clusters,), and `sums` (fits, clusters) are of scores with a weighted mean square of 1.
        """


def totals_solver(levels: list[Ints]) -> TotalsSolver:
    """Set up for `levels`, which number each cluster's units in order, lowest first."""
    return InterceptSearch(levels)
