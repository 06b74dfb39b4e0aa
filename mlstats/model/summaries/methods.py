"""The methods of a fitted model that give a paper's tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from mlstats.errors import InputError, names_in, require_name
from mlstats.model.design import RESIDUAL, Design
from mlstats.model.estimate import Covariance, Estimate
from mlstats.model.family import GAUSSIAN
from mlstats.model.inference import Inference
from mlstats.model.summaries import checks, variance
from mlstats.model.summaries.anova import AnovaType, anova_table
from mlstats.model.summaries.columns import FixedPart
from mlstats.model.summaries.effect_size import Denominator, Unadjusted, effect_sizes, standardiser
from mlstats.model.summaries.grid import ReferenceGrid, Weighting
from mlstats.model.summaries.means import ComparisonScale, Means, Scale
from mlstats.model.summaries.multiplicity import Adjustment
from mlstats.notes import Note
from mlstats.options import require

Names = str | Sequence[str]


class Summarised:
    """What plain, survey and meta-analytic fits share. Each uses its own standard errors and df."""

    level: float
    notes: tuple[Note, ...]
    _design: Design
    _inference: Inference

    def _likelihood(self, action: str) -> Estimate:
        """The one solved model of scores that the fit rests on, if it has one."""
        raise InputError(
            f"{action} is not defined for this kind of fit, whose errors come from a survey design. Use "
            "r_squared or contrast, or mlstats.fit for the unweighted model."
        )

    def _require_scores(self, action: str, any_variance: bool = False) -> None:
        """Refuse a table of studies; and unless `any_variance`, several responses or given variances."""
        if not any_variance and self._design.level_one.responses:
            raise InputError(f"{action} is defined for one response. Fit each of the responses alone.")
        if not any_variance and self._design.family == GAUSSIAN and not all(self._design.level_one.estimated):
            raise InputError(
                f"{action} needs the variance of the scores, but this model's level-1 variances are given. "
                "Compare its variances with those of a model without predictors."
            )

    def _require_finite_coefficients(self, action: str) -> None:
        if any(note.code == "separation" for note in self.notes):
            raise InputError(
                f"{action} needs every coefficient, but some have no finite estimate: see the note "
                "'separation'. Merge or drop the categories that it names."
            )

    def _model_covariance(self) -> Covariance:
        return self._inference.covariance

    def anova(self, type: AnovaType = 3) -> pd.DataFrame:
        """Test each term by F: term, statistic, df, denominator_df, p_value and note.

        Args:
            type: 3 tests a term given all the others, averaged equally over the factors that it interacts
                with. 2 tests it given all but the interactions that contain it.
        """
        return anova_table(self._design, self._inference, type)

    def _means(self, shown: Sequence[str], at: Mapping[str, Any] | None, weights: str) -> Means:
        part = FixedPart(self._design)
        return Means(part, ReferenceGrid(part, shown, at, weights), self._inference, self.level)

    def marginal_means(
        self,
        factor: Names,
        by: Names | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        weights: Weighting = "equal",
        scale: Scale = "link",
    ) -> pd.DataFrame:
        """The model's mean at each level of a factor, averaged over the other factors, in an average unit.

        Args:
            factor: A column of the fixed part, or several.
            by: Further columns, within whose levels the means are given.
            at: A value or values for some columns. Covariates are otherwise at their means.
            weights: "equal" for the levels of other factors, or "proportional" to their rows.
            scale: For families other than the Gaussian: "link", or "response" for probabilities or counts.
        """
        require("scale", scale, Scale)
        return self._means([*_factors(factor), *_by(by)], at, weights).means(scale)

    def pairwise(
        self,
        factor: Names,
        by: Names | None = None,
        adjust: Adjustment = "tukey",
        *,
        control: Any = None,
        slope: str | None = None,
        at: Mapping[str, Any] | None = None,
        weights: Weighting = "equal",
        scale: ComparisonScale = "link",
    ) -> pd.DataFrame:
        """Compare marginal means, or slopes. The p-values and intervals allow for the number of comparisons.

        Args:
            factor: The column whose levels are compared, or several.
            by: Further columns; each of their levels has its own family of comparisons.
            adjust: "tukey", "holm", "benjamini-hochberg" (or "bh"), "bonferroni" or "none".
            control: A level to compare each other with, instead of comparing every pair.
            slope: A covariate whose slopes are compared, instead of the means.
            at: As for `marginal_means`.
            weights: As for `marginal_means`.
            scale: For other families: differences on the "link" or "response" scale, or the "ratio" of odds
                or rates.
        """
        require("adjust", adjust, Adjustment)
        require("scale", scale, ComparisonScale)
        require_name("slope", slope)
        factors = _factors(factor)
        means = self._means([*factors, *_by(by)], at, weights)
        return means.comparisons(len(factors), control, slope, adjust.lower(), scale)

    def slopes(
        self,
        x: str,
        by: Names | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        weights: Weighting = "equal",
        scale: Scale = "link",
    ) -> pd.DataFrame:
        """Simple slopes: the change in the marginal mean for each unit of a covariate.

        Args:
            x: The covariate. A curve's slope is taken at its mean, or where `at` says.
            by: The columns at each of whose levels, or values in `at`, a slope is given.
            at: As for `marginal_means`.
            weights: As for `marginal_means`.
            scale: As for `marginal_means`.
        """
        require("scale", scale, Scale)
        require_name("x", x)
        return self._means(_by(by), at, weights).slopes(x, scale)

    @property
    def r_squared(self) -> dict[str, float]:
        """The fixed part's share of variance ("marginal"), and with the random effects ("conditional")."""
        self._require_scores("R²")
        self._require_finite_coefficients("R²")
        return variance.r_squared(self._design, self._inference.parameters, self._inference.values)

    def variance_explained(self) -> pd.DataFrame:
        """Each level's variance in the empty model and in this one, and the share that is explained."""
        self._require_scores("variance_explained")
        return variance.variance_explained(self._likelihood("variance_explained"))

    def effect_size(
        self, term: str, denominator: Denominator = "total", *, unadjusted: Unadjusted = "arms"
    ) -> pd.DataFrame:
        """Hedges' g: a coefficient over an SD from the same rows, fitted without covariates.

        Args:
            term: The treatment's coefficient, such as `arm[small]`; or `arm`, for each of its arms.
            denominator: The "total" SD, that "within" units at level 1, or that "between" them.
            unadjusted: The model that gives the SD: with only the "arms", or "empty".
        """
        self._require_scores("An effect size")
        found = standardiser(self._likelihood("effect_size"), term, denominator, unadjusted)
        return effect_sizes(found, self._inference, self.level)

    def collinearity(self) -> pd.DataFrame:
        """Each term's variance inflation (vif), and how many times larger it makes a standard error."""
        self._require_finite_coefficients("collinearity")
        return checks.collinearity(self._design, self._model_covariance())

    def standardised_residuals(self, level: str = RESIDUAL) -> pd.DataFrame:
        """The points of a level's residual and normal plots: fitted, standardised and normal_quantile."""
        self._require_scores("standardised_residuals", any_variance=True)
        return checks.standardised_residuals(self._likelihood("standardised_residuals"), level)


def _factors(factor: Names) -> list[str]:
    if not (names := names_in("factor", factor)):
        raise InputError("Name at least one factor.")
    return names


def _by(by: Names | None) -> list[str]:
    return [] if by is None else names_in("by", by)


def fit_measures(fit: Summarised) -> dict[str, float]:
    """The two R², named as in the table `fits`; nothing for a model that has none."""
    try:
        return {f"r2_{name}": share for name, share in fit.r_squared.items()}
    except InputError:
        return {}
