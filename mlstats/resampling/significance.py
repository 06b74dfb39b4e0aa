"""Bootstrap tests, whose replicates are drawn with the null hypothesis imposed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.chunks import Part, join_parts, run_job
from mlstats.compiled.streams import resolve_seed
from mlstats.data.origin import recorded
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError
from mlstats.model.estimate import Simulator
from mlstats.model.result import Fit
from mlstats.model.solvers import solve
from mlstats.notes import Note
from mlstats.options import Replicates, require
from mlstats.resampling.hypotheses import (
    Hypothesis,
    Statistic,
    StatisticName,
    make_statistic,
    state_hypothesis,
)
from mlstats.resampling.refits import (
    batches,
    identification_notes,
    plan_chunks,
    require_converged,
)
from mlstats.resampling.schemes import response_scheme

NullScheme = Literal["parametric", "residual", "wild"]
_TIE = 1e-6  # statistics this close are equal, as are the many zeros of a variance's test


@dataclass(frozen=True, repr=False, eq=False)
class BootstrapTest(Displayed):
    """A test by simulation from the null model. Make one with `mlstats.bootstrap_test`."""

    name: str
    hypothesis: str
    method: str
    seed: int
    statistic: float
    df: int
    """the number of parameters that the hypothesis fixes"""
    p_value: float
    mcse: float
    """the Monte Carlo error of the p-value"""
    replicates: Floats
    """the statistic of each replicate; NaN if it failed"""
    notes: tuple[Note, ...]

    def _summary(self) -> Summary:
        table = pd.DataFrame([{name: getattr(self, name) for name in ("statistic", "p_value", "mcse")}])
        facts = [f"{len(self.replicates):,} replicates under the null hypothesis; seed {self.seed}"]
        return Summary(f"{self.name.capitalize()} test", facts, [(self.hypothesis, table)], self.notes)


@dataclass(frozen=True)
class SignificanceJob:
    """Draw responses from the null model, and compute the statistic of each."""

    hypothesis: Hypothesis
    statistic: Statistic
    method: str
    scheme: Simulator
    replicates: int
    seed: int

    def chunks(self) -> list[range]:
        """Ranges of replicates."""
        return plan_chunks(self.replicates, 4 * self.statistic.full.solver.refit_cost().work)

    def run(self, chunk: range) -> Part:
        """The statistics of one range."""
        ranges = batches(chunk, self.statistic.full.solver.refit_cost(by_row=True))
        drawn = (self.scheme.responses(self.seed, batch) for batch in ranges)
        return {"statistics": np.concatenate([self.statistic.of(responses) for responses in drawn])}

    def combine(self, parts: Sequence[Part]) -> BootstrapTest:
        """The p-value counts the observed statistic among the replicates, so it is never zero."""
        drawn = join_parts(parts)["statistics"]
        observed = self.statistic.observed
        notes = list(self.statistic.notes)
        usable = drawn[~np.isnan(drawn)]
        p_value = (1 + int((np.abs(usable) >= abs(observed) - _TIE).sum())) / (1 + len(usable))
        if failed := len(drawn) - len(usable):
            message = f"{failed:,} of the test's {len(drawn):,} replicates failed. The p-value uses the rest."
            notes.append(Note("failed_replicates", message))
        return BootstrapTest(
            name=f"{self.method} bootstrap {self.hypothesis.statistic}",
            hypothesis=self.hypothesis.text,
            method=self.method,
            seed=self.seed,
            statistic=observed,
            df=self.statistic.df,
            p_value=p_value if len(usable) else np.nan,
            mcse=float(np.sqrt(p_value * (1 - p_value) / len(usable))) if len(usable) else np.nan,
            replicates=drawn,
            notes=(*identification_notes(self.statistic.full), *self.hypothesis.notes, *notes),
        )


def require_null_scheme(method: str, hypothesis: Hypothesis) -> None:
    """Refuse a scheme that cannot impose the hypothesis."""
    if method not in get_args(NullScheme):
        raise InputError(
            f"A test draws its replicates from the null model, so its method is parametric, residual or "
            f"wild, not {method!r}."
        )
    if method == "wild" and hypothesis.random:
        raise InputError(
            "The wild bootstrap keeps the data's own random effects, so it cannot impose a hypothesis about "
            "their variances. Use method='parametric' or 'residual'."
        )


def plan_test(
    fit: Fit, hypothesis: Hypothesis, method: str, replicates: int, seed: int | None
) -> SignificanceJob:
    """Fit the null model, and prepare to draw from it."""
    require_null_scheme(method, hypothesis)
    require("replicates", replicates, Replicates)
    null = solve(hypothesis.null, fit._estimate.reml)
    if not null.converged:
        raise InputError("The null model did not converge, so nothing can be drawn from it. Simplify it.")
    scheme = response_scheme(null, method, "webb")
    statistic = make_statistic(fit._estimate, null, hypothesis)
    return SignificanceJob(hypothesis, statistic, method, scheme, int(replicates), resolve_seed(seed))


@recorded
def bootstrap_test(
    fit: Fit,
    terms: str | Sequence[str] | Fit,
    method: NullScheme = "parametric",
    replicates: Replicates = 999,
    seed: int | None = None,
    workers: int = 1,
    *,
    statistic: StatisticName | None = None,
    value: float = 0.0,
) -> BootstrapTest:
    """Test a hypothesis against replicates drawn from the model that it leaves.

    Args:
        fit: The result of `mlstats.fit`.
        terms: The coefficients, formula terms, variances or covariances that are zero under the
            hypothesis; or the fit of a smaller model, nested in `fit`.
        method: "parametric", "residual", or (for fixed terms) "wild".
        replicates: How many to draw.
        seed: Fixes the result, whatever `workers` is. If None, one is drawn and recorded.
        workers: The number of threads.
        statistic: "t", the default for one coefficient, or "likelihood ratio".
        value: The coefficient's value under the hypothesis of a t test.

    Examples:
        >>> fit = mlstats.fit("read ~ size + pre + (1 | school)", mlstats.example("star"))
        >>> mlstats.bootstrap_test(fit, "var(Intercept | school)", replicates=99, seed=1).p_value
        0.01
    """
    require_converged(fit, "bootstrap_test")
    hypothesis = state_hypothesis(fit._estimate.solver, terms, statistic, value)
    return run_job(plan_test(fit, hypothesis, method, replicates, seed), workers)
