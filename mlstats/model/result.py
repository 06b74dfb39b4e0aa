"""The results of fitting a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Ints
from mlstats.data.conversion import any_frame
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError, require_choice
from mlstats.model.contrasts import (
    Contrast,
    Points,
    contrast_rows,
    curve_grid,
    interaction_notes,
    prediction_rows,
    term_rows,
)
from mlstats.model.design import RESIDUAL, Design
from mlstats.model.estimate import Covariance, Estimate
from mlstats.model.families.methods import OnResponseScale, approximation_in_words, response_in_words
from mlstats.model.families.response_scale import predict_response
from mlstats.model.family import GAUSSIAN, Discrete
from mlstats.model.inference import INTERVAL_COLUMNS, Inference, Test, model_based
from mlstats.model.structures.responses import RESPONSE
from mlstats.model.summaries.methods import Summarised
from mlstats.model.summaries.proportional_odds import proportional_odds_table
from mlstats.model.summaries.unit_effects import random_part
from mlstats.notes import Note
from mlstats.options import Method


@dataclass(frozen=True, repr=False, eq=False)
class FittedModel(Displayed, Summarised, OnResponseScale):
    """What plain, survey and meta-analytic fits share."""

    estimates: pd.DataFrame
    """term, estimate, std_error, lower, upper, df, statistic, p_value, kind"""
    formula: str
    deviance: float
    """-2 log-likelihood, or the REML criterion, with lme4's constants"""
    converged: bool
    singular: bool
    """whether a variance is zero or a covariance matrix is singular"""
    n_obs: int
    """the rows used; with several responses, the values observed in them"""
    n_dropped: int
    n_units: Mapping[str, int]
    """the number of units at each level, from the top"""
    level: float
    """the confidence level of the intervals"""
    notes: tuple[Note, ...]
    _design: Design
    _inference: Inference

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of the fixed effects."""
        names = list(self._design.fixed.names)
        return pd.DataFrame(self._inference.covariance.of_coefficients()[0], index=names, columns=names)

    @any_frame()
    def contrast(self, contrasts: Contrast | Mapping[str, Contrast]) -> pd.DataFrame:
        """Estimate `{term: multiplier}`, or several such sums of fixed effects by name."""
        names, rows = contrast_rows(self._design, contrasts)
        return pd.DataFrame({"term": names, **self._inference.linear_combinations(rows, self.level)})

    @any_frame("data")
    def predict(self, data: pd.DataFrame) -> pd.DataFrame:
        """Predict the mean for each row, in an average unit, by the fitted transforms.

        A row that lacks a value, or needs a coefficient dropped as collinear, is NaN. With several
        responses each row is predicted for each, or for the one that a column `response` names. An
        ordinal or multinomial response has a row for each `category`, with its probability.
        """
        if self._design.family != GAUSSIAN:
            return predict_response(self._design, self._inference, data, self.level, averaged=False)
        responses = self._design.level_one.responses
        data = data if responses is None else responses.for_each(data)
        columns = self._inference.linear_combinations(prediction_rows(self._design, data), self.level)
        table = pd.DataFrame(columns, index=data.index, columns=INTERVAL_COLUMNS)
        if responses is not None:
            table.insert(0, RESPONSE, data[RESPONSE].to_numpy())
        return table

    @any_frame()
    def curve(self, x: str, at: Mapping[str, Any] | None = None, points: Points = 50) -> pd.DataFrame:
        """Predict along one column.

        Args:
            x: The column that varies, over its range or its categories.
            at: Values for other columns, which are otherwise at their mean or reference level.
            points: How many there are along a continuous `x`.
        """
        grid = self._curve_grid(x, at, points)
        predicted = self.predict(grid).drop(columns=RESPONSE, errors="ignore")
        return pd.concat(
            [own.reset_index(drop=True) for own in (grid.loc[predicted.index], predicted)], axis=1
        )

    @any_frame()
    def wald_test(self, terms: str | Sequence[str] | Mapping[str, Any]) -> Test:
        """Test that the named terms or coefficients, or the given contrasts, are all zero."""
        if isinstance(terms, Mapping):
            return self._inference.wald_test(contrast_rows(self._design, terms)[1])
        test = self._inference.wald_test(term_rows(self._design, terms))
        return replace(test, notes=(*test.notes, *interaction_notes(self._design, terms)))

    def _curve_grid(self, x: str, at: Mapping[str, Any] | None, points: int) -> pd.DataFrame:
        return curve_grid(self._design, x, at, points)

    def _refuse_if_pooled(self, action: str) -> None:
        """A fit that is pooled over imputations says why it has no `action`."""

    def _summarise(self, title: str, fact: str, counts: Sequence[str] = ()) -> Summary:
        table = self.estimates.drop(columns="kind")
        fixed = self.estimates["kind"] == "fixed"
        rows = f"{self.n_obs:,} rows"
        if self._design.level_one.responses is not None:
            rows = f"{self.n_obs:,} values in {self._design.used.sum():,} rows"
        sizes = [rows, *self._naming.counts(self.n_units), *counts]
        intervals = " ".join(filter(None, [f"{100 * self.level:g}%", self._inference.method, "intervals"]))
        tables = [
            (f"Fixed effects, with {intervals}", table[fixed]),
            ("Random part", table.loc[~fixed, ["term", *INTERVAL_COLUMNS, *table.filter(["fmi"])]]),
        ]
        facts = [", ".join(sizes), fact]
        if self._design.family != GAUSSIAN:
            facts.insert(0, f"Family {self.family}, {self.link} link. {response_in_words(self._design)}")
            tables = [
                (name, own.drop(columns="df") if "df" in own and np.isinf(own["df"]).all() else own)
                for name, own in tables
            ]
        return Summary(f"{title}: {self.formula}", facts, tables, self.notes)


def refuse_pooled(fit: object, action: str) -> None:
    """Refuse a fit that is pooled over imputations, for an `action` that needs a single likelihood."""
    if isinstance(fit, FittedModel):
        fit._refuse_if_pooled(action)


def _rows_per_unit(design: Design, position: int) -> Ints:
    """The rows of the data, however many responses each has."""
    level = design.levels[position]
    responses = design.level_one.responses
    if responses is None:
        return level.rows_per_unit
    firsts = np.flatnonzero(np.diff(responses.source, prepend=-1))
    return np.asarray((level.incidence[firsts] != 0).sum(axis=0))


def describe(design: Design, inference: Inference, level: float) -> dict[str, Any]:
    """The fields of a `FittedModel` that follow from its design and its inference."""
    estimates = inference.table(level)
    if design.unidentified:
        estimates.loc[estimates["term"].isin(design.unidentified), ["std_error", "lower", "upper"]] = np.nan
    return {
        "estimates": estimates,
        "formula": design.formula.text,
        "n_obs": len(design.response),
        "n_dropped": len(design.used) - int(np.count_nonzero(design.used)),
        "n_units": design.n_units,
        "level": level,
        "_design": design,
        "_inference": inference,
    }


@dataclass(frozen=True, repr=False, eq=False)
class Fit(FittedModel):
    """A fitted model. Make one with `mlstats.fit`."""

    method: Method
    n_parameters: int
    _estimate: Estimate

    @property
    def aic(self) -> float:
        """Akaike's criterion. Under REML it compares only models with the same fixed part."""
        return self.deviance + 2 * self.n_parameters

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with the number of rows as the sample size."""
        return self.deviance + float(np.log(self.n_obs)) * self.n_parameters

    @property
    def quadrature(self) -> Mapping[str, int]:
        """For a discrete response, the points for each effect of each level; 1 is Laplace's approximation."""
        return dict(self._estimate.quadrature)

    def proportional_odds_test(self) -> pd.DataFrame:
        """Test whether each term of an ordinal model, and all together, act alike at every threshold.

        The table has term, statistic (a likelihood ratio), df, p_value and note. Relax a term that fails
        with `non_proportional`.
        """
        return proportional_odds_table(self._estimate)

    @any_frame("data")
    def predict(self, data: pd.DataFrame, effects: bool = False) -> pd.DataFrame:
        """Predict the mean for each row: in an average unit, or with `effects` in the row's own units.

        The second has the columns estimate and new_unit, which marks a row in a unit that was not in the
        fit, and so is taken as average. It has no interval.
        """
        average = super().predict(data)
        if not effects:
            return average
        family = self._design.family
        responses = self._design.level_one.responses
        if isinstance(family, Discrete) and not family.plain:
            raise InputError(
                f"The {family.name} family is predicted only for an average unit, or by predict_averaged "
                "over all units. Each unit's own effects are in residuals(level)."
            )
        rows = data if responses is None else responses.for_each(data)
        shift, new = random_part(self._design, self._estimate.residuals().effects, rows)
        mean = average["estimate"].to_numpy()
        with np.errstate(divide="ignore"):  # a probability may round to 0 or 1
            mean = (
                family.link.inverse(family.link(mean) + shift)
                if isinstance(family, Discrete)
                else mean + shift
            )
        return average.drop(columns=INTERVAL_COLUMNS).assign(estimate=mean, new_unit=new)

    def residuals(self, level: str = RESIDUAL) -> pd.DataFrame:
        """Shrunken residuals with their standard errors, for a level's units or for the rows."""
        design = self._design
        names = [own.name for own in self._design.levels]
        require_choice("level", level, [*names, RESIDUAL])
        found = self._estimate.residuals()
        if level == RESIDUAL and self.family == "multinomial":
            raise InputError("Unordered categories have no level-1 residuals. Name a level, or use predict.")
        if level == RESIDUAL:
            columns = {
                "estimate": found.errors,
                "std_error": np.sqrt(found.error_variances.clip(0)),
                "fitted": design.response - found.errors,
            }
            table = pd.DataFrame(columns, index=design.data.index)
            if responses := design.level_one.responses:
                table.insert(0, RESPONSE, np.array(responses.names)[responses.which])
            return table
        position = names.index(level)
        units = design.levels[position].grouping
        effects = design.levels[position].effects
        return pd.DataFrame(
            {
                "unit": np.repeat(units.labels(), len(effects)),
                "effect": np.tile(effects, units.units),
                "estimate": found.effects[position].ravel(),
                "std_error": np.sqrt(found.effect_variances[position].clip(0)).ravel(),
                "n": np.repeat(_rows_per_unit(design, position), len(effects)),
            }
        )

    def _likelihood(self, action: str) -> Estimate:
        return self._estimate

    def _model_covariance(self) -> Covariance:
        return self._estimate.covariance

    def _summary(self) -> Summary:
        criterion = "REML criterion" if self.method == "reml" else "Deviance"
        approximation = approximation_in_words(self.quadrature)
        return self._summarise(
            f"{'Multilevel model' if self.n_units else 'Regression'} by {self.method.upper()}",
            f"{criterion} {self.deviance:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
            + (approximation and f"; by {approximation}"),
        )


def make_fit(estimate: Estimate, level: float, inference: Inference | None = None) -> Fit:
    """Present an estimate as a result; by default its inference is the likelihood's own."""
    return Fit(
        **describe(estimate.design, inference or model_based(estimate), level),
        deviance=estimate.deviance,
        converged=estimate.converged,
        singular=estimate.singular,
        notes=estimate.notes,
        method="reml" if estimate.reml else "ml",
        n_parameters=sum(kind != "icc" for kind in estimate.parameters.kinds),
        _estimate=estimate,
    )
