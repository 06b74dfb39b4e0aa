"""A fitted meta-analysis, and what can be asked of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.chunks import run_job
from mlstats.data.columns import label
from mlstats.data.conversion import any_frame
from mlstats.data.frames import require_columns
from mlstats.data.origin import recorded
from mlstats.display import Summary, format_number
from mlstats.errors import InputError, listing, require_name
from mlstats.meta.bias.asymmetry import egger_test
from mlstats.meta.bias.comparison import PublicationBias, publication_bias
from mlstats.meta.bias.regression import PetPeese, egger_by_effect, pet_peese
from mlstats.meta.bias.selection import Direction, SelectionModel, selection_model
from mlstats.meta.bias.trim_and_fill import Estimator, Side, TrimAndFill, trim_and_fill
from mlstats.meta.effect_sizes.scales import BACK_TRANSFORMS
from mlstats.meta.effect_sizes.table import numbers, tidied
from mlstats.meta.pooling.estimation import PoolingMethod, Testing
from mlstats.meta.pooling.evidence import EXTERNAL, FILLER, TABLE, Evidence
from mlstats.meta.pooling.heterogeneity import (
    CommonEffect,
    coefficient_spread,
    common_effect_fit,
    homogeneity_test,
    i_squared,
    prediction_limits,
    row_spread,
    variance_table,
)
from mlstats.meta.pooling.influence import Cumulative, LeaveOneOut, brief
from mlstats.meta.pooling.moments import MOMENT_NAMES, require_univariate
from mlstats.meta.pooling.rotation import turns_with_rows
from mlstats.meta.pooling.studies import default_effects, study_effects
from mlstats.meta.pooling.subgroups import Subgroups, subgroup_analysis
from mlstats.model.contrasts import prediction_rows
from mlstats.model.design import RESIDUAL, known_variances
from mlstats.model.inference import Test
from mlstats.model.result import Fit
from mlstats.options import require


@dataclass(frozen=True, repr=False, eq=False)
class MetaAnalysis(Fit):
    """A fitted meta-analysis: a `Fit`, and more. Make one with `mlstats.meta_analysis`."""

    method: PoolingMethod  # type: ignore[assignment]
    n_studies: int
    measure: str | None
    """the scale of the effects, if `mlstats.standardise` made them"""
    standardiser: str | None
    """the SD that they are in units of, where they are: residual, unadjusted or mixed"""
    _evidence: Evidence
    _testing: Testing
    _differenced: bool  # whether rows are differences in a model of arms
    _data: pd.DataFrame
    _with_data: "Callable[[pd.DataFrame], MetaAnalysis]"  # the same call on another table

    @property
    def q_test(self) -> Test:
        """Cochran's Q: do the table's rows vary more than the fixed terms and sampling error explain?"""
        return self._common.test()

    @property
    def i_squared(self) -> float:
        """The share, from 0 to 1, of a typical row's variance that is not sampling error."""
        return i_squared(self._evidence, self, self._common)["I²"]

    @cached_property
    def heterogeneity(self) -> pd.DataFrame:
        """term, estimate, lower, upper, reason: the table's variances with profile intervals, and I²."""
        return variance_table(self, self._evidence, self._common, by_q=self.method in MOMENT_NAMES)

    @property
    def q_profile(self) -> pd.DataFrame:
        """term, estimate, lower, upper: the variance and I² with intervals from the distribution of Q."""
        require_univariate(self._evidence, "The Q-profile interval", "Use heterogeneity.")
        return variance_table(self, self._evidence, self._common, by_q=True).drop(columns="reason")

    @property
    def prediction_intervals(self) -> pd.DataFrame:
        """term, estimate, lower, upper: where each random coefficient would lie in a new study."""
        spread = coefficient_spread(self._evidence, self)
        table = self.estimates[self.estimates["term"].isin(spread)].reset_index(drop=True)
        variances = np.array([spread[term] for term in table["term"]], dtype=float)
        names = self._design.fixed.names
        contrasts = np.eye(len(names))[[names.index(term) for term in table["term"]]]
        lower, upper = prediction_limits(self, table, variances, contrasts)
        return table[["term", "estimate"]].assign(lower=lower, upper=upper)

    @property
    def back_transformed(self) -> pd.DataFrame:
        """The mean effect as a correlation, an odds ratio or a risk ratio, with its prediction interval."""
        if self.measure is None or self.measure not in BACK_TRANSFORMS:
            raise InputError(
                f"Only effects standardised to {', '.join(BACK_TRANSFORMS)} have another scale to return to."
            )
        self._require_effects("back_transformed", moderators="Transform the rows of predict instead.")
        name, transform = BACK_TRANSFORMS[self.measure]
        table = self.predict(pd.DataFrame(index=[name])).drop(columns="std_error").apply(transform)
        return table.rename_axis("term").reset_index()

    def study_effects(self, effects: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Each study's own estimate, the model's value for it, and its shrunken estimate.

        `effects` are coefficients; by default those that vary between studies.
        """
        chosen = [effects] if isinstance(effects, str) else list(effects or default_effects(self._evidence))
        return study_effects(self._evidence, self, chosen, self.level)

    def leave_one_out(self, workers: int = 1) -> pd.DataFrame:
        """Refit without each study: a row for each study and term, with Q and I²."""
        return run_job(self._leave_one_out_job(), workers)

    def cumulative(self, by: str, *, descending: bool = False, workers: int = 1) -> pd.DataFrame:
        """Refit as each study is added: a row for each study and term, with Q and I².

        Args:
            by: The column that orders the studies, such as the year. A study comes in at its first value.
            descending: Start from the largest value.
            workers: The number of threads.
        """
        return run_job(self._cumulative_job(by, descending), workers)

    @recorded
    def subgroups(self, by: str, *, separate: bool = False) -> Subgroups:
        """Pool the effects in each subgroup, and test that their means are the same.

        Args:
            by: The column that names the subgroups.
            separate: Fit each subgroup alone, with its own variances, instead of in one model.
        """
        self._require_effects("A subgroup analysis", f"Add '{by}' to them, and use marginal_means and anova.")
        return subgroup_analysis(self._evidence, self._testing, self._column(by), separate)

    def egger_test(self, effect: str | None = None, classical: bool = False, *, robust: bool = False) -> Test:
        """Test whether an effect depends on the studies' standard errors.

        By default they join the model as a moderator. `classical` runs Egger's own regression
        on the studies' estimates instead, which ignores moderators. With `robust`, or in a robust fit, each
        effect's own standard error is the moderator, and its test allows for dependence within studies.
        """
        if classical and robust:
            raise InputError("Egger's classical regression has no robust form. Give classical or robust.")
        testing = self._testing
        if robust:
            testing = testing.made_robust()
        if testing.robust and not classical and self._pools_effects and effect in (None, "Intercept"):
            return egger_by_effect(self._evidence, testing, self._null_variances())
        return egger_test(self._evidence, testing, self._one_effect(effect), classical)

    def pet_peese(self) -> PetPeese:
        """Regress the effects on their standard errors (PET) and variances (PEESE), in this model."""
        self._require_effects("PET-PEESE")
        if self._design.fixed.names[0] != "Intercept":
            raise InputError("PET-PEESE corrects the intercept, and this model has none. Remove its 0 or -1.")
        sign = float(np.sign(self.estimates["estimate"].iloc[0]))
        return pet_peese(self._evidence, self._testing, self._null_variances(), sign)

    def trim_and_fill(self, side: Side | None = None, estimator: Estimator = "L0") -> TrimAndFill:
        """Add mirror images of the studies that make the funnel lopsided, and pool again.

        Args:
            side: Where studies are missing, "left" or "right". By default, Egger's slope decides.
            estimator: Of their number: "L0" from the ranks' sum, or "R0" from the outermost run.
        """
        require("side", side, Side | None)
        require("estimator", estimator, Estimator)
        self._require_effects("Trim and fill", "Leave them out, or use pet_peese or selection_model.")
        random = bool(self._evidence.shared_levels)
        return trim_and_fill(self._one_effect("Intercept"), self._testing, random, side, estimator)

    def selection_model(
        self, steps: Sequence[float] = (0.025,), direction: Direction = "greater"
    ) -> SelectionModel:
        """Refit by ML, letting an effect's chance of being reported depend on its p-value.

        Args:
            steps: The p-values at which that chance changes.
            direction: The p-values are one-sided, for "greater" or "less" than zero, or "two-sided".
        """
        require("direction", direction, Direction)
        self._require_effects("A selection model")
        return selection_model(self._evidence, steps, direction, self.level)

    @recorded
    def publication_bias(
        self, steps: Sequence[float] = (0.025,), direction: Direction | None = None
    ) -> PublicationBias:
        """The mean effect as it stands, and by PET, PEESE, trim and fill and a selection model.

        Args:
            steps: The p-values at which the selection model's chance of being reported changes.
            direction: What it favours: "greater", "less" or "two-sided". By default, the pooled sign.
        """
        require("direction", direction, Direction | None)
        self._require_effects("publication_bias")
        return publication_bias(self._evidence, self._testing, self._null_variances(), steps, direction)

    def homogeneity_test(self, effect: str | None = None) -> Test:
        """Cochran's Q of the studies' own estimates of one effect, whatever else differs between them."""
        return homogeneity_test(self._one_effect(effect))

    @any_frame("data")
    def predict(self, data: pd.DataFrame, effects: bool = False) -> pd.DataFrame:
        """As `Fit.predict`, with the limits within which a new study's true value would lie."""
        if effects:
            raise InputError("A meta-analysis gives each study's shrunken estimate in study_effects().")
        require_columns(data, [])
        centred = data.assign(**dict.fromkeys(self._evidence.covariates, 0.0))
        mean = super().predict(centred)
        spread = row_spread(self._evidence, self, centred)
        lower, upper = prediction_limits(self, mean, spread, prediction_rows(self._design, centred))
        return mean.assign(prediction_lower=lower, prediction_upper=upper)

    def residuals(self, level: str = RESIDUAL) -> pd.DataFrame:
        """As `Fit.residuals`. Rows with correlated sampling errors have no standard error."""
        if level != RESIDUAL:
            table = self._turned_back(level, super().residuals(level))
            return table[table["unit"] != FILLER].reset_index(drop=True)
        evidence = self._evidence
        found = self._estimate.residuals()
        rows = evidence.source != EXTERNAL
        errors = evidence.correlated(found.errors)
        std_error = np.sqrt(found.error_variances.clip(0))
        std_error[evidence.mixed] = np.nan
        columns = {"estimate": errors, "std_error": std_error, "fitted": evidence.plain.response - errors}
        return pd.DataFrame(
            {name: values[rows] for name, values in columns.items()}, evidence.plain.data.index
        )

    def _turned_back(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        """Undo the rotation of the effects of a level that has a unit for each row."""
        evidence = self._evidence
        level = next(own for own in evidence.plain.levels if own.name == name)
        if not turns_with_rows(level, evidence.decorrelator):
            return table
        codes = level.grouping.codes
        effects = table["estimate"].to_numpy().reshape(level.grouping.units, -1)
        turned = np.repeat(level.grouping.of_units(evidence.mixed), effects.shape[1])
        restored = effects.copy()
        restored[codes] = evidence.correlated(effects[codes])
        return table.assign(estimate=restored.ravel(), std_error=table["std_error"].mask(turned))

    @cached_property
    def _pools_effects(self) -> bool:
        """Whether each row is an effect size, and the random terms are intercepts."""
        evidence = self._evidence
        arms = "row_type" in self._data and (self._data["row_type"] == "arm").any()
        intercepts = all((level.columns == 1).all() for level in evidence.plain.levels)
        return bool(intercepts and not arms and not self._differenced and (evidence.source == TABLE).all())

    def _require_effects(self, method: str, moderators: str | None = None) -> None:
        """Refuse arms, pupils and slopes; and moderators, if there is a remedy to give for them."""
        if not self._pools_effects:
            raise InputError(
                f"{method} needs a table of effect sizes, pooled with random intercepts alone: no arms, "
                "versus, pupils, external variances or random slopes. Standardise with measure 'effects', "
                "and use a formula such as y ~ 1 + (1 | study/effect)."
            )
        if moderators and self._evidence.plain.fixed.names != ("Intercept",):
            raise InputError(f"{method} is for a model without moderators. {moderators}")

    def _column(self, name: str) -> pd.Series:
        """A column of the data, for the table's rows that were used."""
        require_name("by", name)
        require_columns(self._data, [name])
        return tidied(self._data[name], is_label=True)[self._evidence.plain.used[: len(self._data)]]

    def _null_variances(self) -> Floats:
        """The sampling variances, less any part that grows with the effect and would mimic bias."""
        known = known_variances(self._evidence.plain)
        if self.measure is None or "null_variance" not in self._data:
            return known
        null = numbers(self._column("null_variance"))
        return np.where(np.isnan(null), known, null)

    def _cumulative_job(self, by: str, descending: bool) -> Cumulative:
        evidence = self._evidence
        values = self._column(by).reset_index(drop=True)
        study = evidence.study[: len(values)]
        if lacking := np.setdiff1d(np.arange(len(evidence.names)), study[values.notna()]).tolist():
            raise InputError(
                f"Study {listing(evidence.names[code] for code in lacking)} has no '{by}', so it has no "
                "place in the order. Give every study one in the study table."
            )
        ordered = values.dropna().sort_values(ascending=not descending, kind="stable")
        first = ordered[~pd.Index(study[ordered.index]).duplicated()]
        terms = tuple(self.estimates["term"])
        return Cumulative(evidence, self._testing, terms, study[first.index], tuple(map(label, first)))

    def _require_scores(self, action: str, any_variance: bool = False) -> None:
        raise InputError(
            f"{action} is defined for pupils' scores, not for a table of studies. Use heterogeneity, "
            "study_effects or residuals."
        )

    @cached_property
    def _common(self) -> CommonEffect:
        return common_effect_fit(self._evidence)

    def _one_effect(self, effect: str | None) -> pd.DataFrame:
        chosen = [effect] if effect else default_effects(self._evidence)
        if len(chosen) != 1:
            raise InputError(f"Name the effect to test: one of {', '.join(chosen)}.")
        return self.study_effects(chosen).dropna(subset="estimate")

    def _leave_one_out_job(self) -> LeaveOneOut:
        return LeaveOneOut(self._evidence, self._testing, tuple(self.estimates["term"]))

    def _brief(self) -> pd.DataFrame:
        return brief(self._evidence, self)

    def _summary(self) -> Summary:
        plain = super()._summary()
        q = self.q_test
        spread = self.heterogeneity
        (title, fixed), (_, random) = plain.tables
        facts = [f"{self.n_obs:,} rows of {self.n_studies:,} studies", plain.facts[1]]
        if q.df:
            facts.append(f"Q {q.statistic:.2f} on {q.df:,} df, p {format_number(q.p_value, 'p_value')}")
        if self.standardiser:
            facts.append(f"Standardiser: {self.standardiser}")
        by_t = self._testing.knapp_hartung or self._testing.robust
        tables = [
            (title, fixed) if by_t else (title, fixed.drop(columns="df")),
            ("Prediction intervals for a new study", self.prediction_intervals),
            (
                f"Heterogeneity, with {'Q-' * (self.method in MOMENT_NAMES)}profile intervals",
                spread if spread["reason"].any() else spread.iloc[:, :-1],
            ),
            ("Within pupil-level studies", random[~random["term"].isin(spread["term"])]),
        ]
        tests = ", with Knapp-Hartung tests" * self._testing.knapp_hartung
        method = MOMENT_NAMES.get(self.method, self.method.upper())
        return Summary(f"Meta-analysis by {method}{tests}: {self.formula}", facts, tables, self.notes)
