"""`PooledFit`: one model, fitted to each imputation and pooled by Rubin's rules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.data.conversion import any_frame
from mlstats.display import Summary
from mlstats.errors import InputError, listing
from mlstats.imputation import cautions
from mlstats.imputation.compatibility import compatibility_notes, require_family
from mlstats.imputation.designs import designs_alike, with_mean_groups
from mlstats.imputation.result import Imputations
from mlstats.imputation.rubin import mean_covariance, pool, pool_tables
from mlstats.model.contrasts import curve_grid
from mlstats.model.design import RESIDUAL
from mlstats.model.estimate import Covariance, Estimate
from mlstats.model.fitting import Specification
from mlstats.model.result import Fit, FittedModel, describe
from mlstats.model.summaries.columns import FixedPart
from mlstats.model.summaries.effect_size import Denominator, Unadjusted
from mlstats.model.summaries.grid import ReferenceGrid
from mlstats.model.summaries.means import Means
from mlstats.options import Method


class _NoCriterion(InputError, AttributeError):
    """So that `hasattr` is false, and whoever asks outright is told why."""


class _MeanGrid(ReferenceGrid):
    """The imputations' reference grids averaged, so that a covariate is at its mean over them all."""

    def __init__(self, grids: Sequence[ReferenceGrid]) -> None:
        vars(self).update(vars(grids[0]))
        self._grids = grids

    def rows(self, moved: Mapping[str, float] | None = None) -> Floats:
        return np.asarray(np.mean([grid.rows(moved) for grid in self._grids], axis=0))


def _mean_of(tables: Sequence[pd.DataFrame], columns: Sequence[str]) -> dict[str, Floats]:
    return {name: np.mean([table[name] for table in tables], axis=0) for name in columns}


@dataclass(frozen=True, repr=False, eq=False)
class PooledFit(FittedModel):
    """A model pooled over imputations. Make one by giving `mlstats.fit` imputations, or a list of frames.

    Estimates are means over the imputations, and standard errors add the variance between them. Degrees of
    freedom are Barnard and Rubin's, from each fit's own. `wald_test` and `anova` give the D1 test, with
    Reiter's degrees of freedom. Tables gain `fmi`, the fraction of missing information.

    There is no one likelihood: `deviance` is NaN, and AIC, BIC, likelihood-ratio tests and profiles are
    refused.
    """

    method: Method
    fits: tuple[Fit, ...]
    """the fit to each imputation, for checking residuals"""
    _model: Specification
    _imputed: Imputations | None  # None for a plain list of frames

    @property
    def n_imputations(self) -> int:
        """The number of frames that were pooled."""
        return len(self.fits)

    @property
    def n_parameters(self) -> int:
        """The number of parameters that each fit estimates."""
        return self.fits[0].n_parameters

    @property
    def quadrature(self) -> Mapping[str, int]:
        """For a discrete response, the most points that any imputation had at each level."""
        return {name: max(fit.quadrature[name] for fit in self.fits) for name in self.fits[0].quadrature}

    @property
    def aic(self) -> NoReturn:
        """Not defined for a pooled fit."""
        raise _NoCriterion(self._no_single_fit("AIC"))

    @property
    def bic(self) -> NoReturn:
        """Not defined for a pooled fit."""
        raise _NoCriterion(self._no_single_fit("BIC"))

    @property
    def r_squared(self) -> dict[str, float]:
        """The mean over the imputations of the "marginal" and "conditional" R²."""
        return dict(pd.DataFrame([fit.r_squared for fit in self.fits]).mean().items())

    def variance_explained(self) -> pd.DataFrame:
        """Each level's mean variance in the empty model and in this one, and the share that is explained."""
        tables = [fit.variance_explained() for fit in self.fits]
        table = tables[0].assign(**_mean_of(tables, ["empty", "unexplained"]))
        return table.assign(explained=1 - table["unexplained"] / table["empty"].where(table["empty"] > 0))

    def effect_size(
        self, term: str, denominator: Denominator = "total", *, unadjusted: Unadjusted = "arms"
    ) -> pd.DataFrame:
        """`Fit.effect_size` in each imputation, with that imputation's SD, pooled by Rubin's rules."""
        tables = [fit.effect_size(term, denominator, unadjusted=unadjusted) for fit in self.fits]
        return pool_tables(tables, self.level).assign(**_mean_of(tables, ["sd", "sd_df"]))

    @any_frame()
    def marginal_effects(
        self, columns: str | Sequence[str] | None = None, averaged: bool = True
    ) -> pd.DataFrame:
        """`Fit.marginal_effects` over each imputation's rows, pooled by Rubin's rules."""
        tables = [fit.marginal_effects(columns, averaged) for fit in self.fits]
        return pool_tables(tables, self.level)

    @any_frame("data")
    def predict(self, data: pd.DataFrame, effects: bool = False) -> pd.DataFrame:
        """As `Fit.predict`. With `effects`, it is the mean of the imputations' predictions."""
        if not effects:
            return super().predict(data)
        tables = [fit.predict(data, effects=True) for fit in self.fits]
        return tables[0].assign(**_mean_of(tables, ["estimate"]))

    def residuals(self, level: str = RESIDUAL) -> pd.DataFrame:
        """A level's shrunken residuals, pooled by Rubin's rules. For those of the rows, use one of `fits`."""
        if level == RESIDUAL:
            raise InputError(
                "A row has another residual in each imputation, and their mean would vary too little. Name a "
                "level, or look at one imputation, as in fit.fits[0].residuals()."
            )
        tables = [fit.residuals(level).set_index(["unit", "effect"]) for fit in self.fits]
        if not all(table.index.equals(tables[0].index) for table in tables):  # the rows are in other orders
            tables = [table.loc[tables[0].index] for table in tables]
        return pool_tables(tables, self.level).drop(columns="fmi").reset_index()

    def proportional_odds_test(self) -> NoReturn:
        """Not defined for a pooled fit, since it is a likelihood-ratio test."""
        raise InputError(self._no_single_fit("The test of proportional odds"))

    def _no_single_fit(self, action: str) -> str:
        return (
            f"{action} needs one likelihood, but this fit is pooled over {self.n_imputations} imputations. "
            "Test terms with wald_test or anova, and get intervals from bootstrap. Each imputation's own fit "
            "is in fits, though it takes the imputed values as known."
        )

    def _refuse_if_pooled(self, action: str) -> None:
        raise InputError(self._no_single_fit(action))

    def _likelihood(self, action: str) -> Estimate:
        raise InputError(self._no_single_fit(action))

    def _model_covariance(self) -> Covariance:
        return mean_covariance([fit._model_covariance() for fit in self.fits])

    def _means(self, shown: Sequence[str], at: Mapping[str, Any] | None, weights: str) -> Means:
        grids = [ReferenceGrid(FixedPart(fit._design), shown, at, weights) for fit in self.fits]
        return Means(FixedPart(self._design), _MeanGrid(grids), self._inference, self.level)

    def _curve_grid(self, x: str, at: Mapping[str, Any] | None, points: int) -> pd.DataFrame:
        grids = [curve_grid(fit._design, x, at, points) for fit in self.fits]
        first = grids[0]
        numeric = [name for name in first if first[name].dtype.kind == "f"]
        differing = [name for name in numeric if not all(grid[name].equals(first[name]) for grid in grids)]
        return first.assign(**_mean_of(grids, differing))

    def _summary(self) -> Summary:
        return self._summarise(
            f"{'Multilevel model' if self.n_units else 'Regression'} by {self.method.upper()}",
            f"Pooled over {self.n_imputations} imputations; fmi is the fraction of missing information",
        )


def _require_same_terms(fits: Sequence[Fit]) -> None:
    ours = fits[0]._inference.parameters.terms
    for number, fit in enumerate(fits, 1):
        theirs = fit._inference.parameters.terms
        if theirs != ours:
            lone = sorted(set(ours) ^ set(theirs))
            fault = f"only one can estimate {listing(lone)}" if lone else "their terms are in other orders"
            raise InputError(
                f"Frames 1 and {number} give different models: {fault}. Merge rare categories, or simplify "
                "the interactions."
            )


def pooled_fit(model: Specification, frames: Sequence[pd.DataFrame]) -> PooledFit:
    """Fit a model to each frame, and pool the fits."""
    if len(frames) < 2:
        raise InputError(
            f"Pooling needs at least two imputations, not {len(frames)}. Give one frame without a list."
        )
    imputed = frames if isinstance(frames, Imputations) else None
    if imputed is not None:
        require_family(model, imputed)
    fits = [model.fit(design) for design in designs_alike(model, frames)]
    _require_same_terms(fits)
    design = with_mean_groups([fit._design for fit in fits])
    unidentified = dict.fromkeys(term for fit in fits for term in fit._design.unidentified)
    design = replace(design, unidentified=tuple(unidentified))
    described = describe(design, pool([fit._inference for fit in fits]), model.level)

    notes = [*cautions.shared_notes(fits), *cautions.still_missing_notes(fits[0], frames[0])]
    if imputed is None:
        notes += cautions.repetition_notes(fits, frames)
    else:
        notes += [*imputed.notes, *compatibility_notes(model, design, imputed)]
    notes += cautions.too_few_notes(described["estimates"], len(fits))
    return PooledFit(
        **described,
        deviance=np.nan,
        converged=all(fit.converged for fit in fits),
        singular=any(fit.singular for fit in fits),
        notes=tuple(notes),
        method=fits[0].method,
        fits=tuple(fits),
        _model=model,
        _imputed=imputed,
    )
