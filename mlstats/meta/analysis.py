"""`meta_analysis`: check the arguments, assemble the evidence and fit it."""

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from typing import Any, cast

import pandas as pd

from mlstats.data.conversion import any_frame
from mlstats.errors import InputError, require_level, require_name
from mlstats.meta.effect_sizes.standardisation import Standardised, require_correlation
from mlstats.meta.effect_sizes.unused import without_notes_on
from mlstats.meta.pooling.assembly import Specification, assemble
from mlstats.meta.pooling.dependence import SamplingCovariance
from mlstats.meta.pooling.estimation import PoolingMethod, Robust, Testing, fit_evidence, within_study_notes
from mlstats.meta.pooling.evidence import EXTERNAL, Evidence, real_units
from mlstats.meta.pooling.moments import MOMENT_NAMES, MomentEstimate, Moments
from mlstats.meta.pooling.pupils import PupilStudy, read_pupils
from mlstats.meta.result import MetaAnalysis
from mlstats.notes import Note
from mlstats.options import ConfidenceLevel, require


def _standardiser(evidence: Evidence, spec: Specification, data: pd.DataFrame) -> str | None:
    used = data[evidence.plain.used[: len(data)]]
    kinds = {*map(str, used.get("standardiser", ())), *(own.standardiser for own in spec.pupils.values())}
    kinds &= {"residual", "unadjusted"}
    return "mixed" if len(kinds) > 1 else next(iter(kinds), None)


def pool(
    spec: Specification, testing: Testing, measure: str | None, earlier: tuple[Note, ...], data: pd.DataFrame
) -> MetaAnalysis:
    """Fit a specification to a table; `earlier` are the cautions from making that table."""
    evidence = assemble(spec, data)
    fit = fit_evidence(evidence, testing)
    arms = "row_type" in data and (data["row_type"] == "arm").any()
    earlier = tuple(note for note in earlier if note.code != "mixed_standardisers")  # judged afresh here
    notes = [*without_notes_on(earlier, [*evidence.plain.data.columns, spec.sample]), *fit.notes]
    notes += () if arms or testing.robust else within_study_notes(evidence, fit)
    if isinstance(estimate := fit._estimate, MomentEstimate):
        fit = replace(fit, method=estimate.solver.method, deviance=estimate.plain_deviance)  # type: ignore[arg-type]
    fit = replace(
        fit,
        n_obs=int((evidence.source != EXTERNAL).sum()),
        n_units=real_units(evidence.plain) if spec.pupils or spec.external else evidence.plain.n_units,
        notes=tuple(dict.fromkeys(notes)),
    )
    return MetaAnalysis(
        **{field.name: getattr(fit, field.name) for field in fields(fit)},
        n_studies=evidence.n_studies,
        measure=measure,
        standardiser=_standardiser(evidence, spec, data),
        _differenced=bool(spec.versus),
        _evidence=evidence,
        _testing=testing,
        _data=data,
        _with_data=partial(pool, spec, testing, measure, ()),
    )


def _require_dependence(
    outcome_correlation: float | str | None,
    sampling_correlation: float | str | None,
    sampling_covariance: SamplingCovariance,
    sample: str | None,
) -> None:
    """Check the arguments that say how sampling errors covary."""
    correlations = {"outcome_correlation": outcome_correlation, "sampling_correlation": sampling_correlation}
    for setting, correlation in correlations.items():
        if not isinstance(correlation, str | None):
            require_correlation(setting, correlation)
    stated = [
        name
        for name, own in (correlations | {"sampling_covariance": sampling_covariance}).items()
        if own is not None
    ]
    if len(stated) > 1:
        raise InputError(f"{' and '.join(stated)} each say how sampling errors covary. Give one of them.")
    if sample is not None and sampling_correlation is None:
        raise InputError(
            "sample says where sampling_correlation applies. Give that too, or leave sample out."
        )


@any_frame("data")
def meta_analysis(
    formula: str,
    data: pd.DataFrame | Standardised,
    variance: str | None = None,
    method: PoolingMethod = "reml",
    *,
    std_error: str | None = None,
    study: str | None = None,
    knapp_hartung: bool = False,
    estimate_multiple: bool = False,
    study_weights: str | None = None,
    versus: Mapping[str, str] | None = None,
    outcome: str | None = None,
    outcome_correlation: float | str | None = None,
    sampling_correlation: float | str | None = None,
    sample: str | None = None,
    sampling_covariance: SamplingCovariance = None,
    robust: Robust | None = None,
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
        method: "reml" or "ml"; or, for one effect from each study, "dl" (DerSimonian-Laird) or "pm"
            (Paule-Mandel).
        std_error: The column of standard errors, instead of `variance`.
        study: The column that names the studies. By default the top level, or else `study`.
        knapp_hartung: Scale the coefficients' errors by the observed scatter, and use t, not z.
        estimate_multiple: Estimate a multiple of the sampling variances, `var(Residual)`.
        study_weights: A column of weights; a study's random effects have their variance divided by it.
        versus: For rows that are differences between arms, the column that holds the reference
            arm's value of each treatment, as in {"size": "reference_size"}.
        outcome: The column that names each row's outcome; by default `outcome`.
        outcome_correlation: The sampling correlation of the same pupils' outcomes, or its column.
        sampling_correlation: The correlation of the sampling errors of any two effects from the same
            pupils, or its column.
        sample: The column that tells a study's separate groups of pupils apart, for
            `sampling_correlation`. By default `sample` and `comparison`, if the data has them.
        sampling_covariance: The covariances themselves: a matrix of all the rows, a mapping from each study
            to its matrix, or the columns that hold each row's covariances with its study's rows.
        robust: "CR2" for standard errors and tests that hold whatever the dependence within studies. "CR0"
            lacks its small-sample correction.
        external: Outside estimates of variances, as in
            {"var(Intercept | study)": {"estimate": 0.05, "studies": 3}}.
        pupils: Results of `mlstats.pupil_study` by name, to join the table in one likelihood.
        level: The confidence level of intervals.

    Examples:
        >>> fit = mlstats.meta_analysis("y ~ 1 + (1 | study)", mlstats.example("teacher_expectancy"), "v")
        >>> fit.prediction_intervals.round(2)
                term  estimate  lower  upper
        0  Intercept      0.08   -0.2   0.37
    """
    require_level(level)
    require("method", method, PoolingMethod)
    require("robust", robust, Robust | None)
    _require_dependence(outcome_correlation, sampling_correlation, sampling_covariance, sample)
    if robust and knapp_hartung:
        raise InputError("robust replaces the standard errors that knapp_hartung scales. Give one of them.")
    for setting, name in {
        "variance": variance,
        "std_error": std_error,
        "study": study,
        "sample": sample,
        "study_weights": study_weights,
    }.items():
        require_name(setting, name)
    if not isinstance(versus, Mapping | None):
        raise InputError("versus must map each treatment to a column, as in {'size': 'reference_size'}.")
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
        pupils=read_pupils(pupils, "gaussian"),
        sampling_correlation=sampling_correlation,
        sampling_covariance=sampling_covariance,
        sample=sample,
        robust=bool(robust),
    )
    moments = cast(Moments, method.lower()) if method.lower() in MOMENT_NAMES else None
    testing = Testing(method.lower() != "ml", bool(knapp_hartung), level, robust, moments)
    if isinstance(data, Standardised):
        return pool(spec, testing, data.measure, data.notes, data.data)
    return pool(spec, testing, None, (), data)
