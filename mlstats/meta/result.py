"""The result of a meta-analysis."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mlstats.chunks import run_job
from mlstats.display import Summary, format_number
from mlstats.errors import InputError
from mlstats.formula.values import require_columns
from mlstats.meta.asymmetry import egger_test
from mlstats.meta.estimation import Inference
from mlstats.meta.evidence import EXTERNAL, FILLER, Evidence
from mlstats.meta.heterogeneity import CommonEffect, common_effect_fit, homogeneity_test, i_squared
from mlstats.meta.influence import LeaveOneOut, brief
from mlstats.meta.prediction import coefficient_spread, prediction_limits, row_spread
from mlstats.meta.studies import default_effects, study_effects
from mlstats.meta.variances import variance_table
from mlstats.model.design import RESIDUAL
from mlstats.model.result import Fit, Test


@dataclass(frozen=True, repr=False, eq=False)
class MetaAnalysis(Fit):
    """A fitted meta-analysis: a `Fit`, and more. Make one with `mlstats.meta_analysis`."""

    n_studies: int
    _evidence: Evidence
    _inference: Inference
    _data: pd.DataFrame
    _with_data: "Callable[[pd.DataFrame], MetaAnalysis]"  # the same call on another table

    @property
    def q_test(self) -> Test:
        """Cochran's Q: do the table's rows vary more than the fixed terms and sampling error explain?"""
        return self._common.test()

    @property
    def i_squared(self) -> float:
        """The share, from 0 to 1, of a typical row's variance that is not sampling error."""
        return i_squared(self._evidence, self._optimum, self._common)["I²"]

    @cached_property
    def heterogeneity(self) -> pd.DataFrame:
        """term, estimate, lower, upper, reason: the table's variances with profile intervals, and I²."""
        return variance_table(self, self._evidence, self._common)

    @property
    def prediction_intervals(self) -> pd.DataFrame:
        """term, estimate, lower, upper: where each random coefficient would lie in a new study."""
        spread = coefficient_spread(self._evidence, self._optimum)
        table = self.estimates[self.estimates["term"].isin(spread)].reset_index(drop=True)
        variances = np.array([spread[term] for term in table["term"]], dtype=float)
        lower, upper = prediction_limits(self._optimum, table, variances, self.level)
        return table[["term", "estimate"]].assign(lower=lower, upper=upper)

    def study_effects(self, effects: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Each study's own estimate, the model's value for it, and its shrunken estimate.

        `effects` are coefficients; by default those that vary between studies.
        """
        chosen = [effects] if isinstance(effects, str) else list(effects or default_effects(self._evidence))
        return study_effects(self._evidence, self._optimum, chosen, self.level)

    def leave_one_out(self, workers: int = 1) -> pd.DataFrame:
        """Refit without each study: a row for each study and term, with Q and I²."""
        return run_job(self._leave_one_out_job(), workers)

    def egger_test(self, effect: str | None = None, classical: bool = False) -> Test:
        """Test whether an effect depends on the studies' standard errors.

        By default they join the model as a moderator. `classical` runs Egger's own regression
        on the studies' estimates instead, which ignores moderators.
        """
        return egger_test(self._evidence, self._inference, self._one_effect(effect), classical)

    def homogeneity_test(self, effect: str | None = None) -> Test:
        """Cochran's Q of the studies' own estimates of one effect, whatever else differs between them."""
        return homogeneity_test(self._one_effect(effect))

    def predict(self, data: pd.DataFrame) -> pd.DataFrame:
        """As `Fit.predict`, with the limits within which a new study's true value would lie."""
        require_columns(data, [])
        centred = data.assign(**dict.fromkeys(self._evidence.covariates, 0.0))
        mean = super().predict(centred)
        spread = row_spread(self._evidence, self._optimum, centred)
        lower, upper = prediction_limits(self._optimum, mean, spread, self.level)
        return mean.assign(prediction_lower=lower, prediction_upper=upper)

    def residuals(self, level: str = RESIDUAL) -> pd.DataFrame:
        """As `Fit.residuals`. Rows with correlated sampling errors have no standard error."""
        if level != RESIDUAL:
            table = super().residuals(level)
            return table[table["unit"] != FILLER].reset_index(drop=True)
        evidence, shrunken = self._evidence, self._shrunken
        rows, problem = evidence.source != EXTERNAL, self._optimum.problem
        position = np.argsort(problem.arrangement.order)
        errors = evidence.correlated(problem.unit * shrunken.errors[position])
        std_error = problem.unit * np.sqrt(shrunken.error_variances[position].clip(0))
        std_error[np.diff(evidence.decorrelator.indptr) > 1] = np.nan
        columns = {"estimate": errors, "std_error": std_error, "fitted": evidence.plain.response - errors}
        return pd.DataFrame(
            {name: values[rows] for name, values in columns.items()}, evidence.plain.data.index
        )

    def wald_test(self, terms: str | Sequence[str] | Mapping[str, Any]) -> Test:
        """As `Fit.wald_test`: chi-square over its df, or F with Knapp and Hartung's df."""
        test = super().wald_test(terms)
        if not self._inference.knapp_hartung:
            return test
        df = float(self.estimates["df"].iloc[0])
        return replace(test, denominator_df=df, p_value=float(special.fdtrc(test.df, df, test.statistic)))

    @cached_property
    def _common(self) -> CommonEffect:
        return common_effect_fit(self._evidence)

    def _one_effect(self, effect: str | None) -> pd.DataFrame:
        chosen = [effect] if effect else default_effects(self._evidence)
        if len(chosen) != 1:
            raise InputError(f"Name the effect to test: one of {', '.join(chosen)}.")
        return self.study_effects(chosen).dropna(subset="estimate")

    def _leave_one_out_job(self) -> LeaveOneOut:
        return LeaveOneOut(self._evidence, self._inference, tuple(self.estimates["term"]))

    def _brief(self) -> pd.DataFrame:
        return brief(self._evidence, self._optimum, self.level)

    def _summary(self) -> Summary:
        plain, q, spread = super()._summary(), self.q_test, self.heterogeneity
        (title, fixed), (_, random) = plain.tables
        facts = [f"{self.n_obs:,} rows of {self.n_studies:,} studies", plain.facts[1]]
        if q.df:
            facts.append(f"Q {q.statistic:.2f} on {q.df:,} df, p {format_number(q.p_value, 'p_value')}")
        tables = [
            (title, fixed) if self._inference.knapp_hartung else (title, fixed.drop(columns="df")),
            ("Prediction intervals for a new study", self.prediction_intervals),
            (
                "Heterogeneity, with profile intervals",
                spread if spread["reason"].any() else spread.iloc[:, :-1],
            ),
            ("Within pupil-level studies", random[~random["term"].isin(spread["term"])]),
        ]
        tests = ", with Knapp-Hartung tests" * self._inference.knapp_hartung
        return Summary(
            f"Meta-analysis by {self.method.upper()}{tests}: {self.formula}", facts, tables, self.notes
        )
