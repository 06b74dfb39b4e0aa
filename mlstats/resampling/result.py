"""The result of a bootstrap."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.display import Displayed, Summary
from mlstats.errors import require_choice, require_level
from mlstats.model.contrasts import curve_grid, prediction_rows
from mlstats.model.result import Fit
from mlstats.notes import Note
from mlstats.resampling.intervals import percentile_limits


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Displayed):
    """Replicates of a fit. Make one with `mlstats.bootstrap`."""

    fit: Fit
    method: str
    seed: int
    replicates: pd.DataFrame
    """a row per replicate and a column per term; a failed replicate is a row of NaN"""
    status: pd.DataFrame
    """converged and singular, for each replicate"""
    notes: tuple[Note, ...]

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
        estimate = self.fit._optimum.values
        return pd.DataFrame(
            {
                "term": self.replicates.columns,
                "estimate": estimate,
                "bias": self.replicates.mean().to_numpy() - estimate,
                "std_error": self.replicates.std().to_numpy(),
            }
        )

    def intervals(self, interval: str = "percentile", level: float = 0.95) -> pd.DataFrame:
        """An interval for every term; `reason` says why one is missing."""
        limits = self._limits(self.fit._optimum.values, self.replicates.to_numpy(), interval, level)
        return pd.DataFrame({"term": self.replicates.columns, **limits})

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
        rows = prediction_rows(self.fit._design, grid)
        p = rows.shape[1]
        estimate, curves = rows @ self.fit._optimum.values[:p], self.replicates.to_numpy()[:, :p] @ rows.T
        return pd.concat([grid, pd.DataFrame(self._limits(estimate, curves, interval, level))], axis=1)

    def _limits(self, estimate: Floats, replicates: Floats, interval: str, level: float) -> dict[str, Any]:
        require_choice("interval", interval, ["percentile"])
        require_level(level)
        lower, upper = percentile_limits(replicates, level)
        reason = np.where(np.isnan(lower), "too few replicates for this level", "")
        return {"estimate": estimate, "lower": lower, "upper": upper, "reason": reason}

    def _summary(self) -> Summary:
        counts = (
            f"{len(self.replicates):,} replicates, {self.n_failed:,} failed, {self.n_singular:,} on "
            "the boundary"
        )
        table = self.estimates.join(self.intervals(level=self.fit.level)[["lower", "upper"]])
        return Summary(
            f"{self.method.capitalize()} bootstrap of {self.fit.formula}",
            [f"{counts}; seed {self.seed}"],
            [(f"Estimates, with {100 * self.fit.level:g}% percentile intervals", table)],
            self.notes,
        )
