"""`meta_analysis`: assemble the evidence, estimate, and present the result."""

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from typing import Any

import pandas as pd

from mlstats.errors import InputError, require_level, require_name
from mlstats.meta.assembly import Specification, assemble
from mlstats.meta.estimation import Inference, estimate
from mlstats.meta.evidence import EXTERNAL, FILLER
from mlstats.meta.pupils import PupilStudy
from mlstats.meta.result import MetaAnalysis
from mlstats.meta.standardisation import Standardised, require_correlation
from mlstats.model.fitting import is_reml
from mlstats.model.result import package
from mlstats.notes import Note


def pool(
    spec: Specification, inference: Inference, earlier: tuple[Note, ...], data: pd.DataFrame
) -> MetaAnalysis:
    """Fit a specification to a table; `earlier` are the cautions from making that table."""
    evidence = assemble(spec, data)
    optimum = estimate(evidence, inference)
    fit = replace(
        package(optimum, inference.level),
        n_obs=int((evidence.source != EXTERNAL).sum()),
        n_units={
            level.name: sum(unit != FILLER for unit in level.grouping.labels())
            for level in reversed(evidence.plain.levels)
        },
        notes=(*earlier, *optimum.notes),
    )
    return MetaAnalysis(
        **{field.name: getattr(fit, field.name) for field in fields(fit)},
        n_studies=evidence.n_studies,
        _evidence=evidence,
        _inference=inference,
        _data=data,
        _with_data=partial(pool, spec, inference, ()),
    )


def meta_analysis(
    formula: str,
    data: pd.DataFrame | Standardised,
    variance: str | None = None,
    method: str = "reml",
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
    level: float = 0.95,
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
    inference = Inference(is_reml(method), bool(knapp_hartung), level)
    if isinstance(data, Standardised):
        return pool(spec, inference, data.notes, data.data)
    return pool(spec, inference, (), data)
