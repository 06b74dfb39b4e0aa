"""The result of fitting a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mlstats.display import Displayed, Summary
from mlstats.errors import require_choice
from mlstats.model.contrasts import Contrast, contrast_rows, curve_grid, prediction_rows, term_rows
from mlstats.model.design import RESIDUAL, Design
from mlstats.model.inference import estimates_table, linear_combinations, wald_f
from mlstats.model.optimum import Optimum
from mlstats.model.residuals import Shrunken, row_table, shrink, unit_table
from mlstats.notes import Note

INTERVAL_COLUMNS = ["estimate", "std_error", "lower", "upper"]


@dataclass(frozen=True)
class Test:
    """A hypothesis test: chi-square on `df`, or F if `denominator_df` is finite."""

    name: str
    statistic: float
    df: int
    denominator_df: float
    p_value: float
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Displayed):
    """A fitted model. Make one with `mlstats.fit`."""

    estimates: pd.DataFrame
    """term, estimate, std_error, lower, upper, df, statistic, p_value, kind"""
    formula: str
    method: str
    deviance: float
    """-2 log-likelihood, or the REML criterion, with lme4's constants"""
    converged: bool
    singular: bool
    """whether a variance is zero or a covariance matrix is singular"""
    n_obs: int
    n_dropped: int
    n_units: Mapping[str, int]
    """the number of units at each level, from the top"""
    n_parameters: int
    level: float
    """the confidence level of the intervals"""
    notes: tuple[Note, ...]
    _optimum: Optimum

    @property
    def aic(self) -> float:
        """Akaike's criterion. Under REML it compares only models with the same fixed part."""
        return self.deviance + 2 * self.n_parameters

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with the number of rows as the sample size."""
        return self.deviance + float(np.log(self.n_obs)) * self.n_parameters

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of the fixed effects."""
        to_user, names = self._optimum.problem.parameters.fixed_map, list(self._design.fixed.names)
        return pd.DataFrame(to_user @ self._optimum.curvature.fixed @ to_user.T, index=names, columns=names)

    def residuals(self, level: str = RESIDUAL) -> pd.DataFrame:
        """Shrunken residuals with their standard errors, for a level's units or for the rows."""
        names = [own.name for own in self._design.levels]
        require_choice("level", level, [*names, RESIDUAL])
        if level == RESIDUAL:
            return row_table(self._optimum, self._shrunken)
        return unit_table(self._optimum, self._shrunken, names.index(level))

    def contrast(self, contrasts: Contrast | Mapping[str, Contrast]) -> pd.DataFrame:
        """Estimate `{term: multiplier}`, or several such sums of fixed effects by name."""
        names, rows = contrast_rows(self._design, contrasts)
        return pd.DataFrame({"term": names, **linear_combinations(self._optimum, rows, self.level)})

    def predict(self, data: pd.DataFrame) -> pd.DataFrame:
        """Predict the mean for each row, in an average unit, by the fitted transforms.

        A row that lacks a value, or needs a coefficient dropped as collinear, is NaN.
        """
        columns = linear_combinations(self._optimum, prediction_rows(self._design, data), self.level)
        return pd.DataFrame({name: columns[name] for name in INTERVAL_COLUMNS}, index=data.index)

    def curve(self, x: str, at: Mapping[str, Any] | None = None, points: int = 50) -> pd.DataFrame:
        """Predict along `x`. Columns not in `at` are held at their mean or reference level."""
        grid = curve_grid(self._design, x, at, points)
        return pd.concat([grid, self.predict(grid)], axis=1)

    def wald_test(self, terms: str | Sequence[str] | Mapping[str, Any]) -> Test:
        """Test that the named terms or coefficients, or the given contrasts, are all zero."""
        if isinstance(terms, Mapping):
            rows = contrast_rows(self._design, terms)[1]
        else:
            rows = term_rows(self._design, terms)
        return Test("Wald F", *wald_f(self._optimum, rows))

    @property
    def _design(self) -> Design:
        return self._optimum.problem.design

    @cached_property
    def _shrunken(self) -> Shrunken:
        return shrink(self._optimum)

    def _summary(self) -> Summary:
        table, kind = self.estimates.drop(columns="kind"), self.estimates["kind"]
        counts = ", ".join(
            [f"{self.n_obs:,} rows", *(f"{n:,} {name} units" for name, n in self.n_units.items())]
        )
        criterion = "REML criterion" if self.method == "reml" else "Deviance"
        return Summary(
            f"{'Multilevel model' if self.n_units else 'Regression'} by {self.method.upper()}: "
            f"{self.formula}",
            [counts, f"{criterion} {self.deviance:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"],
            [
                (f"Fixed effects, with {100 * self.level:g}% intervals", table[kind == "fixed"]),
                ("Random part", table.loc[kind != "fixed", ["term", *INTERVAL_COLUMNS]]),
            ],
            self.notes,
        )


def package(optimum: Optimum, level: float) -> Fit:
    """Present an optimum as a result."""
    design = optimum.problem.design
    return Fit(
        estimates=estimates_table(optimum, level),
        formula=design.formula.text,
        method="reml" if optimum.reml else "ml",
        deviance=optimum.deviance,
        converged=bool(optimum.found.converged[0]),
        singular=optimum.singular,
        n_obs=len(design.response),
        n_dropped=int((~design.used).sum()),
        n_units={own.name: own.grouping.units for own in reversed(design.levels)},
        n_parameters=sum(parameter.kind != "icc" for parameter in optimum.problem.parameters.all),
        level=level,
        notes=optimum.notes,
        _optimum=optimum,
    )
