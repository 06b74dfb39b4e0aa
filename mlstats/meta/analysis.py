"""`meta_analysis` and its result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from mlstats.chunks import run_job
from mlstats.data.conversion import any_frame
from mlstats.data.frames import require_columns
from mlstats.display import Summary, format_number
from mlstats.errors import InputError, require_level, require_name
from mlstats.meta.bias.asymmetry import egger_test
from mlstats.meta.effect_sizes.standardisation import Standardised, require_correlation
from mlstats.meta.pooling.assembly import Specification, assemble
from mlstats.meta.pooling.estimation import Testing, fit_evidence
from mlstats.meta.pooling.evidence import EXTERNAL, FILLER, Evidence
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
from mlstats.meta.pooling.influence import LeaveOneOut, brief
from mlstats.meta.pooling.pupils import PupilStudy
from mlstats.meta.pooling.studies import default_effects, study_effects
from mlstats.model.design import RESIDUAL
from mlstats.model.inference import Test
from mlstats.model.result import Fit
from mlstats.notes import Note
from mlstats.options import ConfidenceLevel, Method, is_reml


@dataclass(frozen=True, repr=False, eq=False)
class MetaAnalysis(Fit):
    """A fitted meta-analysis: a `Fit`, and more. Make one with `mlstats.meta_analysis`."""

    n_studies: int
    _evidence: Evidence
    _testing: Testing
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
        return variance_table(self, self._evidence, self._common)

    @property
    def prediction_intervals(self) -> pd.DataFrame:
        """term, estimate, lower, upper: where each random coefficient would lie in a new study."""
        spread = coefficient_spread(self._evidence, self)
        table = self.estimates[self.estimates["term"].isin(spread)].reset_index(drop=True)
        variances = np.array([spread[term] for term in table["term"]], dtype=float)
        lower, upper = prediction_limits(self, table, variances, self.level)
        return table[["term", "estimate"]].assign(lower=lower, upper=upper)

    def study_effects(self, effects: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Each study's own estimate, the model's value for it, and its shrunken estimate.

        `effects` are coefficients; by default those that vary between studies.
        """
        chosen = [effects] if isinstance(effects, str) else list(effects or default_effects(self._evidence))
        return study_effects(self._evidence, self, chosen, self.level)

    def leave_one_out(self, workers: int = 1) -> pd.DataFrame:
        """Refit without each study: a row for each study and term, with Q and I²."""
        return run_job(self._leave_one_out_job(), workers)

    def egger_test(self, effect: str | None = None, classical: bool = False) -> Test:
        """Test whether an effect depends on the studies' standard errors.

        By default they join the model as a moderator. `classical` runs Egger's own regression
        on the studies' estimates instead, which ignores moderators.
        """
        return egger_test(self._evidence, self._testing, self._one_effect(effect), classical)

    def homogeneity_test(self, effect: str | None = None) -> Test:
        """Cochran's Q of the studies' own estimates of one effect, whatever else differs between them."""
        return homogeneity_test(self._one_effect(effect))

    @any_frame("data")
    def predict(self, data: pd.DataFrame) -> pd.DataFrame:
        """As `Fit.predict`, with the limits within which a new study's true value would lie."""
        require_columns(data, [])
        centred = data.assign(**dict.fromkeys(self._evidence.covariates, 0.0))
        mean = super().predict(centred)
        spread = row_spread(self._evidence, self, centred)
        lower, upper = prediction_limits(self, mean, spread, self.level)
        return mean.assign(prediction_lower=lower, prediction_upper=upper)

    def residuals(self, level: str = RESIDUAL) -> pd.DataFrame:
        """As `Fit.residuals`. Rows with correlated sampling errors have no standard error."""
        if level != RESIDUAL:
            table = super().residuals(level)
            return table[table["unit"] != FILLER].reset_index(drop=True)
        evidence, found = self._evidence, self._estimate.residuals()
        rows, errors = evidence.source != EXTERNAL, evidence.correlated(found.errors)
        std_error = np.sqrt(found.error_variances.clip(0))
        std_error[np.diff(evidence.decorrelator.indptr) > 1] = np.nan
        columns = {"estimate": errors, "std_error": std_error, "fitted": evidence.plain.response - errors}
        return pd.DataFrame(
            {name: values[rows] for name, values in columns.items()}, evidence.plain.data.index
        )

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
        plain, q, spread = super()._summary(), self.q_test, self.heterogeneity
        (title, fixed), (_, random) = plain.tables
        facts = [f"{self.n_obs:,} rows of {self.n_studies:,} studies", plain.facts[1]]
        if q.df:
            facts.append(f"Q {q.statistic:.2f} on {q.df:,} df, p {format_number(q.p_value, 'p_value')}")
        tables = [
            (title, fixed) if self._testing.knapp_hartung else (title, fixed.drop(columns="df")),
            ("Prediction intervals for a new study", self.prediction_intervals),
            (
                "Heterogeneity, with profile intervals",
                spread if spread["reason"].any() else spread.iloc[:, :-1],
            ),
            ("Within pupil-level studies", random[~random["term"].isin(spread["term"])]),
        ]
        tests = ", with Knapp-Hartung tests" * self._testing.knapp_hartung
        return Summary(
            f"Meta-analysis by {self.method.upper()}{tests}: {self.formula}", facts, tables, self.notes
        )


def pool(
    spec: Specification, testing: Testing, earlier: tuple[Note, ...], data: pd.DataFrame
) -> MetaAnalysis:
    """Fit a specification to a table; `earlier` are the cautions from making that table."""
    evidence = assemble(spec, data)
    fit = fit_evidence(evidence, testing)
    fit = replace(
        fit,
        n_obs=int((evidence.source != EXTERNAL).sum()),
        n_units={
            level.name: sum(unit != FILLER for unit in level.grouping.labels())
            for level in reversed(evidence.plain.levels)
        },
        notes=(*earlier, *fit.notes),
    )
    return MetaAnalysis(
        **{field.name: getattr(fit, field.name) for field in fields(fit)},
        n_studies=evidence.n_studies,
        _evidence=evidence,
        _testing=testing,
        _data=data,
        _with_data=partial(pool, spec, testing, ()),
    )


@any_frame("data")
def meta_analysis(
    formula: str,
    data: pd.DataFrame | Standardised,
    variance: str | None = None,
    method: Method = "reml",
    *,
    std_error: str | None = None,
    study: str | None = None,
    knapp_hartung: bool = False,
    estimate_multiple: bool = False,
    study_weights: str | None = None,
    versus: Mapping[str, str] | None = None,
    outcome: str | None = None,
    outcome_correlation: float | str | None = None,
    external: Mapping[str, Mapping[str, Any]] | None = None,
    pupils: Mapping[str, PupilStudy] | None = None,
    level: ConfidenceLevel = 0.95,
) -> MetaAnalysis:
    """Pool studies in a multilevel model whose sampling variances are known.

    Args:
        formula: `y ~ 1` is a common effect, `y ~ 1 + (1 | study)` random effects, and
            `y ~ size + (size | study)` a treatment whose effect varies between studies.
        data: A row per effect size, arm or contrast; or the result of `mlstats.standardise`.
        variance: The column of sampling variances. Standardised data needs none.
        method: "reml" or "ml".
        std_error: The column of standard errors, instead of `variance`.
        study: The column that names the studies. By default the top level, or else `study`.
        knapp_hartung: Scale the coefficients' errors by the observed scatter, and use t, not z.
        estimate_multiple: Estimate a multiple of the sampling variances, `var(Residual)`.
        study_weights: A column of weights; a study's random effects have their variance divided by it.
        versus: For rows that are differences between arms, the column that holds the reference
            arm's value of each treatment, as in {"size": "reference_size"}.
        outcome: The column that names each row's outcome; by default `outcome`.
        outcome_correlation: The sampling correlation of the same pupils' outcomes, or its column.
        external: Outside estimates of variances, as in
            {"var(Intercept | study)": {"estimate": 0.05, "studies": 3}}.
        pupils: Results of `mlstats.pupil_study` by name, to join the table in one likelihood.
        level: The confidence level of intervals.
    """
    require_level(level)
    if not isinstance(outcome_correlation, str | None):
        require_correlation("outcome_correlation", outcome_correlation)
    for setting, name in {
        "variance": variance,
        "std_error": std_error,
        "study": study,
        "study_weights": study_weights,
    }.items():
        require_name(setting, name)
    if not isinstance(versus, Mapping | None):
        raise InputError("versus must map each treatment to a column, as in {'size': 'reference_size'}.")
    if not isinstance(pupils, Mapping | None) or not all(
        isinstance(x, PupilStudy) for x in (pupils or {}).values()
    ):
        raise InputError(
            "pupils must map names to studies, as in {'STAR': mlstats.pupil_study(formula, data)}."
        )
    spec = Specification(
        formula=formula,
        variance=variance,
        std_error=std_error,
        study=study,
        estimate_multiple=bool(estimate_multiple),
        study_weights=study_weights,
        versus=dict(versus or {}),
        outcome=outcome,
        outcome_correlation=outcome_correlation,
        external=external or {},
        pupils={str(name): each for name, each in (pupils or {}).items()},
    )
    testing = Testing(is_reml(method), bool(knapp_hartung), level)
    if isinstance(data, Standardised):
        return pool(spec, testing, data.notes, data.data)
    return pool(spec, testing, (), data)
