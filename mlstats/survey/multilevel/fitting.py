"""`survey_model`: pseudo-likelihood, with design-based errors and plausible values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.chunks import Part, run_job, split
from mlstats.data.conversion import any_frame
from mlstats.data.frames import require_columns
from mlstats.data.units import Hierarchy
from mlstats.display import Summary
from mlstats.errors import InputError, listing, require_level
from mlstats.model.estimate import Covariance
from mlstats.model.families.choice import FamilyName, LinkName, Quadrature
from mlstats.model.families.designs import Categories
from mlstats.model.families.methods import approximation_in_words
from mlstats.model.family import GAUSSIAN
from mlstats.model.inference import Inference
from mlstats.model.parameters import Parameters, describe_parameters
from mlstats.model.result import FittedModel, describe
from mlstats.model.solvers import solve, solver_for
from mlstats.notes import Note
from mlstats.options import ConfidenceLevel, require
from mlstats.survey.design.presets import DesignLike, resolve
from mlstats.survey.design.specification import SurveyDesign, design_record, method_in_words
from mlstats.survey.design.variance import VarianceRule, joint_df
from mlstats.survey.multilevel.models import ModelOptions, Models, read_models
from mlstats.survey.multilevel.sampling import UnitSampling, designed_units, independent_units
from mlstats.survey.multilevel.weights import Scaling
from mlstats.survey.tables.request import Names


@dataclass(frozen=True, repr=False, eq=False)
class SurveyFit(FittedModel):
    """A weighted multilevel model. Make one with `mlstats.survey_model`.

    Its deviance is -2 log pseudo-likelihood, averaged over plausible values, and gives no test.
    """

    n_plausible_values: int
    quadrature: Mapping[str, int]
    """for a discrete response, the most points that any plausible value had at each level"""
    _sample_design: Mapping[str, Any]

    def _summary(self) -> Summary:
        approximation = approximation_in_words(self.quadrature)
        return self._summarise(
            "Multilevel model by pseudo-likelihood" + (approximation and f" ({approximation})"),
            f"Standard errors by {method_in_words(self._sample_design)}",
            [f"{self.n_plausible_values} plausible values"] * (self.n_plausible_values > 1),
        )


def _rubin_df(values: Floats, rule: VarianceRule) -> Floats:
    """The df of each of `values`, from those of its sampling and its imputation variance."""
    with np.errstate(all="ignore"):
        pooled = rule.pool(values)
        parts = np.array([pooled.df, np.full(len(values), max(values.shape[1] - 1, 1))])
        df = joint_df(np.array([pooled.sampling, pooled.imputation]), parts)
    return np.where(pooled.variance > 0, np.inf if rule.df_rule == "normal" else df, np.nan)


def _contrast_df(coefficients: Floats, rule: VarianceRule, contrasts: Floats) -> Floats:
    spoilt = contrasts[:, np.isnan(coefficients).any(axis=(1, 2))].any(axis=1)
    df = _rubin_df(np.tensordot(contrasts, np.nan_to_num(coefficients), 1), rule)
    return np.where(spoilt, np.nan, df)


def _pooled_covariance(values: Floats, rule: VarianceRule) -> Floats:
    """That of the estimates in `values`; NaN for one that no replicate or plausible value moves."""
    used = values[:, : 1 if rule.first_value_only else None, 1:]
    count = values.shape[1]
    covariance = np.einsum("imr,jmr->ij", used * rule.scales, used) / used.shape[1]
    if count > 1:
        covariance += (1 + 1 / count) * np.cov(values[..., 0])
    unmoved = covariance.diagonal() == 0
    covariance[unmoved] = covariance[:, unmoved] = np.nan
    return np.asarray(covariance[None])


def design_based(
    parameters: Parameters, values: Floats, rule: VarianceRule, joint: bool = False
) -> Inference:
    """Apply Rubin's rules to `values`, which are (parameters, plausible values, 1 + deviations).

    If `joint`, the covariance between the fixed and the random part is kept too.
    """
    fixed, random = np.split(values, [parameters.n_fixed])
    covariance = Covariance(
        np.eye(len(fixed)), _pooled_covariance(fixed, rule), _pooled_covariance(random, rule)
    )
    if joint:
        covariance = replace(
            covariance, between=_pooled_covariance(values, rule)[:, : len(fixed), len(fixed) :]
        )
    estimates = values[..., 0].mean(axis=1)
    return Inference(
        parameters, estimates, covariance, partial(_contrast_df, fixed, rule), _rubin_df(random, rule)
    )


@dataclass(frozen=True)
class SurveyModelJob:
    """A fit, with its replicates or its sandwich, for each plausible value."""

    models: Models
    sampling: UnitSampling
    design: SurveyDesign

    def chunks(self) -> list[range]:
        """One plausible value each."""
        return split(len(self.models), 1)

    def run(self, chunk: range) -> Part:
        """Fit the chunk's plausible value."""
        model, mean = self.models.build(chunk.start)
        estimate = solve(model, reml=False)
        return {
            "values": self.sampling.deviations(estimate),
            "terms": np.array(estimate.parameters.terms),
            "facts": np.array([estimate.deviance * mean, estimate.converged, estimate.singular]),
            "points": np.array(list(estimate.quadrature.values()), dtype=np.int64),
            "notes": np.array([[note.code, note.message] for note in estimate.notes], dtype=str),
        }

    def record(self) -> dict[str, Any]:
        """The facts about the design."""
        return design_record(self.design, len(self.sampling.rule.scales), len(self.models))

    def combine(self, parts: Sequence[Part]) -> SurveyFit:
        """Pool the fits."""
        if any(not np.array_equal(part["terms"], parts[0]["terms"]) for part in parts):
            raise InputError("The plausible values give models with different terms, which cannot be pooled.")
        options = self.models.options
        model = solver_for(self.models.build(0)[0]).design
        values = np.stack([part["values"] for part in parts], axis=1)
        inference = design_based(
            describe_parameters(model), values, self.sampling.rule, model.family != GAUSSIAN
        )

        notes = [Note(*note) for part in parts for note in part["notes"].tolist()]
        notes += [*self.models.notes, *self.sampling.notes]
        if lost := parts[0]["terms"][np.isnan(values).any(axis=(1, 2))].tolist():
            message = (
                f"No standard error for {listing(lost)}: some replicate, or the sample, cannot estimate it."
            )
            notes.append(Note("no_standard_error", message))
        deviances, converged, singular = np.array([part["facts"] for part in parts]).T
        return SurveyFit(
            **describe(model, inference, options.level) | {"formula": options.formula.strip()},
            deviance=float(deviances.mean()),
            converged=bool(converged.all()),
            singular=bool(singular.any()),
            notes=tuple(dict.fromkeys(notes)),
            n_plausible_values=len(parts),
            quadrature=dict(
                zip(
                    model.n_units,
                    np.max([part.get("points", ()) for part in parts], axis=0).tolist(),
                    strict=False,
                )
            ),
            _sample_design=self.record(),
        )


def plan_survey_model(data: pd.DataFrame, design: DesignLike | None, options: ModelOptions) -> SurveyModelJob:
    """Check everything that can be checked before fitting."""
    require("scaling", options.scaling, Scaling)
    require_level(options.level)
    require_columns(data, [])
    resolved = None if design is None else resolve(design, data)
    if resolved and resolved.weight and options.weights is None:
        raise InputError(
            f"A multilevel model needs a weight for each level, which '{resolved.weight}' alone does not "
            "give. Set weights, such as {school: SCHOOL_WEIGHT, Residual: PUPIL_WEIGHT}; or "
            f"{{Residual: {resolved.weight}}} to derive the others from it; or {{}} for none."
        )
    models = read_models(data, resolved, options)
    model = solver_for(models.build(0)[0]).design
    if resolved is None:
        plain = SurveyDesign(method="taylor", psu=model.levels[-1].name, df="design")
        return SurveyModelJob(models, independent_units(model), plain)
    return SurveyModelJob(models, designed_units(data, resolved, model, models.rows), resolved)


@any_frame("data")
def survey_model(
    formula: str,
    data: pd.DataFrame,
    *,
    weights: Mapping[str, str] | None = None,
    scaling: Scaling = "size",
    conditional: bool = True,
    design: DesignLike | None = None,
    plausible_values: Mapping[str, Names] | None = None,
    subset: Mapping[str, Any] | None = None,
    hierarchy: Hierarchy | None = None,
    family: FamilyName = "gaussian",
    link: LinkName | None = None,
    quadrature: Quadrature = "auto",
    categories: Categories | None = None,
    non_proportional: Sequence[str] | None = None,
    level: ConfidenceLevel = 0.95,
    workers: int = 1,
) -> SurveyFit:
    """Fit a multilevel model to a complex sample, by maximum pseudo-likelihood.

    Args:
        formula: As for `fit`. The response may be a pattern for plausible values, as in `PV*READ ~ ...`.
        data: A row per pupil, for the whole sample.
        weights: A column of weights for each level named; "Residual" names the pupils.
        scaling: Within each cluster, weights are made to total its "size" or its "effective" size,
            or are left as they are ("none").
        conditional: Whether each weight is given the unit above. If not, it is divided by that unit's,
            and a level that has no weight gets the mean of those within it.
        design: As for `summary_table`. Its replicates give the standard errors, or with the method
            "taylor" its strata and PSUs give a sandwich. By default the sandwich is over the top level.
        plausible_values: Columns or a pattern for each name in the formula that has plausible values.
        subset: The values to keep in some columns. The rest stay in the design.
        hierarchy: Id columns, outermost first, as for `fit`.
        family: As for `fit`. A response such as `I(PV*READ < 407.47)` is formed from each plausible value.
        link: As for `fit`.
        quadrature: As for `fit`.
        categories: As for `fit`.
        non_proportional: As for `fit`.
        level: The confidence level of intervals.
        workers: The number of threads.

    Examples:
        >>> pupils = mlstats.example("survey")  # simulated
        >>> weighting = {"weights": {"Residual": "weight"}, "conditional": False}
        >>> fit = mlstats.survey_model("read* ~ sex + (1 | school)", pupils, **weighting)
        >>> fit.estimates[["term", "estimate", "std_error"]].head(2).round(1)
                term  estimate  std_error
        0  Intercept     253.6        1.4
        1  sex[Girl]       4.7        1.6
    """
    options = ModelOptions(
        formula,
        weights,
        scaling,
        conditional,
        plausible_values,
        hierarchy,
        level,
        subset,
        family,
        link,
        quadrature,
        categories,
        non_proportional,
    )
    return run_job(plan_survey_model(data, design, options), workers)
