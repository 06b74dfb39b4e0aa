"""The result of a bootstrap."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mlstats.chunks import Runner
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError
from mlstats.model.contrasts import Contrast, contrast_rows, curve_grid, prediction_rows
from mlstats.model.result import Fit
from mlstats.notes import Note
from mlstats.resampling.quantities import Function, Functions, Named, Quantities, Sums, Terms, choose_terms
from mlstats.resampling.sample import Sample


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Displayed):
    """Replicates of a fit. Make one with `mlstats.bootstrap`.

    `interval` is always one of "percentile", "normal", "basic", "bc", "bca" and "studentised".
    A table of intervals has the columns estimate, bias, std_error, lower, upper, lower_mcse,
    upper_mcse (the Monte Carlo errors of the ends), reason (why it is missing) and caution.
    """

    fit: Fit
    method: str
    seed: int
    replicates: pd.DataFrame
    """a row per replicate and a column per term; a failed replicate, or a lost term, is NaN"""
    status: pd.DataFrame
    """converged and singular, for each replicate"""
    notes: tuple[Note, ...]
    _sample: Sample

    @property
    def n_failed(self) -> int:
        """The number of replicates that did not converge."""
        return int((~self.status["converged"]).sum())

    @property
    def n_singular(self) -> int:
        """The number of replicates on the boundary; they are kept."""
        return int(self.status["singular"].sum())

    @property
    def estimates(self) -> pd.DataFrame:
        """term, estimate, bias and std_error."""
        return pd.DataFrame({"term": self.replicates.columns, **self._sample.moments(self._terms(None))})

    def intervals(
        self, interval: str = "percentile", level: float = 0.95, terms: Terms = None
    ) -> pd.DataFrame:
        """Intervals for the fit's terms, or for those named.

        Names may be SDs and correlations, as `sd(Intercept | school)` and
        `cor(Intercept, size | school)`; "all" adds every one of them to the fit's terms.
        """
        chosen = self._terms(terms)
        return pd.DataFrame({"term": chosen.names, **self._columns(chosen, interval, level)})

    def contrast(
        self, contrasts: Contrast | Mapping[str, Contrast], interval: str = "percentile", level: float = 0.95
    ) -> pd.DataFrame:
        """Intervals for the sums of `Fit.contrast`."""
        names, rows = contrast_rows(self.fit._design, contrasts)
        return pd.DataFrame({"term": names, **self._columns(Sums(rows), interval, level)})

    def curve(
        self,
        x: str,
        at: Mapping[str, Any] | None = None,
        points: int = 50,
        interval: str = "percentile",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The curve of `Fit.curve`, with a pointwise bootstrap band."""
        grid = curve_grid(self.fit._design, x, at, points)
        columns = self._columns(Sums(prediction_rows(self.fit._design, grid)), interval, level)
        return pd.concat([grid, pd.DataFrame(columns)], axis=1)

    def function(
        self, functions: Function | Mapping[str, Function], interval: str = "percentile", level: float = 0.95
    ) -> pd.DataFrame:
        """Intervals for a function of the parameters, or for several by name.

        A function gets a mapping from each term, SD and correlation to its value, and returns
        a number, as in `lambda p: p["size"] / p["sd(Residual)"]`.
        """
        named = functions if isinstance(functions, Mapping) else {"function": functions}
        if not named or not all(map(callable, named.values())):
            raise InputError("Give a function of the parameters, such as lambda p: p['size'] / p['pre'].")
        quantities = Functions(list(named.values()), self._terms("all"))
        return pd.DataFrame({"term": list(named), **self._columns(quantities, interval, level)})

    def _terms(self, terms: Terms) -> Named:
        return choose_terms(self.fit._optimum.problem.parameters, terms)

    def _columns(self, quantities: Quantities, interval: str, level: float) -> dict[str, Any]:
        limits = self._sample.limits(quantities, interval, level)
        names = ("lower", "upper", "lower_mcse", "upper_mcse", "reason", "caution")
        columns = (*limits.ends, *limits.mcse, limits.reason, limits.caution)
        return {**self._sample.moments(quantities), **dict(zip(names, columns, strict=True))}

    def _summary(self) -> Summary:
        counts = (
            f"{len(self.replicates):,} replicates, {self.n_failed:,} failed, {self.n_singular:,} on "
            "the boundary"
        )
        table = self.intervals(level=self.fit.level).loc[:, :"upper"]
        return Summary(
            f"{self.method.capitalize()} bootstrap of {self.fit.formula}",
            [f"{counts}; seed {self.seed}"],
            [(f"Estimates, with {100 * self.fit.level:g}% percentile intervals", table)],
            self.notes,
        )


def with_runner(boot: Bootstrap, runner: Runner) -> Bootstrap:
    """The same result, whose further refits will be run by `runner`."""
    return replace(boot, _sample=replace(boot._sample, runner=runner))
