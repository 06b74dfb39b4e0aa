"""The bootstrap as a job of chunks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mlstats.chunks import Part, run_job, split
from mlstats.compiled.streams import resolve_seed
from mlstats.errors import InputError, require_choice, require_count
from mlstats.model.result import Fit
from mlstats.model.solver import Solver, on_boundary
from mlstats.notes import Note
from mlstats.resampling.result import Bootstrap
from mlstats.resampling.schemes import SCHEMES, Scheme

MOST_REPLICATES = 10_000_000
_BATCH_DOUBLES = 1_000_000  # of drawn cross-products held at once


@dataclass(frozen=True)
class BootstrapJob:
    """Refit `replicates` draws of a scheme, each from the original estimates."""

    fit: Fit
    method: str
    scheme: Scheme
    replicates: int
    seed: int

    def chunks(self) -> list[range]:
        """Chunks of about a quarter of a second; a small job still gets four."""
        layout = self.fit._optimum.problem.layout
        work = self.fit.n_obs + 2 * (len(layout.parent) + 20) * layout.width**2
        return split(self.replicates, max(32, min(80_000_000 // work, -(-self.replicates // 4))))

    def run(self, chunk: range) -> Part:
        """Draw and refit one range of replicates."""
        optimum = self.fit._optimum
        problem, parts = optimum.problem, []
        solver = Solver(problem.layout, optimum.reml)
        for batch in split(len(chunk), min(max(8, _BATCH_DOUBLES // problem.response.size), 1024)):
            responses, weights = self.scheme.draw(problem, self.seed, chunk[batch.start : batch.stop])
            found = solver.solve(responses, weights, optimum.found.theta)
            values = problem.parameters.values(
                found._replace(coefficients=found.coefficients + self.scheme.shift)
            )
            converged = (found.converged == 1) & (found.rank == len(self.scheme.shift))
            values[~converged] = np.nan
            parts.append(
                (values, converged, on_boundary(problem.layout, found.theta).any(axis=1) & converged)
            )
        return dict(
            zip(
                ("values", "converged", "singular"),
                map(np.concatenate, zip(*parts, strict=True)),
                strict=True,
            )
        )

    def combine(self, parts: Sequence[Part]) -> Bootstrap:
        """Stack the chunks, and count the trouble."""
        whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        replicates = pd.DataFrame(whole.pop("values"), columns=self.fit._optimum.problem.parameters.terms)
        failed, singular, notes = int((~whole["converged"]).sum()), int(whole["singular"].sum()), []
        if failed:
            message = (
                f"{failed:,} of {self.replicates:,} replicates failed. They are missing, and "
                "intervals use the rest."
            )
            notes.append(Note("failed_replicates", message))
        if singular:
            message = (
                f"{singular:,} of {self.replicates:,} replicates are on the boundary (a variance of zero, "
                "or a perfect correlation). They are kept."
            )
            notes.append(Note("singular_replicates", message))
        if self.fit.singular:
            message = (
                "The fit is singular, so no replicate is drawn with the variance it lacks: intervals "
                "for that variance may be too short."
            )
            notes.append(Note("singular_source", message))
        return Bootstrap(self.fit, self.method, self.seed, replicates, pd.DataFrame(whole), tuple(notes))


def plan_bootstrap(fit: Fit, method: str, replicates: int, seed: int | None) -> BootstrapJob:
    """Check the settings and prepare the scheme."""
    if not isinstance(fit, Fit):
        raise InputError(f"bootstrap takes the result of mlstats.fit, not {type(fit).__name__}.")
    require_choice("method", method, SCHEMES)
    require_count("replicates", replicates, 2, MOST_REPLICATES)
    if not fit.converged:
        raise InputError("The fit did not converge, so it cannot be bootstrapped. Simplify its random part.")
    return BootstrapJob(fit, method, SCHEMES[method](fit._optimum), int(replicates), resolve_seed(seed))


def bootstrap(
    fit: Fit, method: str = "residual", replicates: int = 999, seed: int | None = None, workers: int = 1
) -> Bootstrap:
    """Bootstrap a fitted model.

    Args:
        fit: The result of `mlstats.fit`.
        method: "residual" resamples reflated residuals at every level; "parametric" draws
            normal ones.
        replicates: How many to draw.
        seed: Fixes the result, whatever `workers` is. If None, one is drawn and recorded.
        workers: The number of threads.
    """
    return run_job(plan_bootstrap(fit, method, replicates, seed), workers)
