"""Multilevel models on survey data: pseudo-likelihood, design-based errors and plausible values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mlstats.chunks import Part, run_job, split
from mlstats.errors import InputError, listing, require_choice, require_level
from mlstats.formula.values import require_columns
from mlstats.model.optimum import optimise
from mlstats.model.problem import prepare
from mlstats.notes import Note
from mlstats.survey.description import design_record
from mlstats.survey.design import SurveyDesign
from mlstats.survey.level_weights import SCALINGS
from mlstats.survey.model_result import SurveyFit, pooled_covariance, pooled_estimates
from mlstats.survey.model_sampling import UnitSampling, designed_units, independent_units
from mlstats.survey.model_values import ModelOptions, Models, read_models
from mlstats.survey.request import Names
from mlstats.survey.resolution import DesignLike, resolve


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
        optimum = optimise(prepare(model), reml=False)
        return {
            "values": self.sampling.deviations(optimum),
            "terms": np.array([[each.term, each.kind] for each in optimum.problem.parameters.all]),
            "facts": np.array([optimum.deviance * mean, optimum.found.converged[0], optimum.singular]),
            "notes": np.array([[note.code, note.message] for note in optimum.notes], dtype=str),
        }

    def record(self) -> dict[str, Any]:
        """The facts about the design."""
        return design_record(self.design, len(self.sampling.rule.scales), len(self.models))

    def combine(self, parts: Sequence[Part]) -> SurveyFit:
        """Pool the fits."""
        options, rule, model = self.models.options, self.sampling.rule, self.models.build(0)[0]
        if any(not np.array_equal(part["terms"], parts[0]["terms"]) for part in parts):
            raise InputError("The plausible values give models with different terms, which cannot be pooled.")
        (terms, kinds), facts = parts[0]["terms"].T.tolist(), np.array([part["facts"] for part in parts])
        values = np.stack([part["values"] for part in parts], axis=1)
        estimates = pooled_estimates(values, rule, kinds, options.level)
        estimates.insert(0, "term", terms)
        notes = [Note(*note) for part in parts for note in part["notes"].tolist()]
        notes += [*self.models.notes, *self.sampling.notes]
        if lost := [term for term, own in zip(terms, values, strict=True) if np.isnan(own).any()]:
            notes.append(
                Note(
                    "no_standard_error",
                    f"No standard error for {listing(lost)}: some replicate, or the sample, cannot "
                    "estimate it.",
                )
            )
        fixed = terms[: kinds.count("fixed")]
        return SurveyFit(
            estimates=estimates,
            covariance=pd.DataFrame(
                pooled_covariance(values[: len(fixed)], rule), index=fixed, columns=fixed
            ),
            formula=options.formula.strip(),
            deviance=float(facts[:, 0].mean()),
            converged=bool(facts[:, 1].all()),
            singular=bool(facts[:, 2].any()),
            n_obs=len(model.response),
            n_dropped=int((~model.used).sum()),
            n_units={own.name: own.grouping.units for own in reversed(model.levels)},
            n_plausible_values=len(parts),
            level=options.level,
            notes=tuple(dict.fromkeys(notes)),
            _design=self.record(),
        )


def plan_survey_model(data: pd.DataFrame, design: DesignLike | None, options: ModelOptions) -> SurveyModelJob:
    """Check everything that can be checked before fitting."""
    require_choice("scaling", options.scaling, SCALINGS)
    require_level(options.level)
    require_columns(data, [])
    resolved = None if design is None else resolve(design, data)
    if resolved and resolved.weight and options.weights is None:
        raise InputError(
            f"A multilevel model needs a weight for each level, which '{resolved.weight}' alone does "
            "not give. "
            "Set weights, such as {school: SCHOOL_WEIGHT, Residual: PUPIL_WEIGHT}, or {} for none."
        )
    models = read_models(data, resolved, options)
    model = prepare(models.build(0)[0]).design
    if resolved is None:
        plain = SurveyDesign(method="taylor", psu=model.levels[-1].name, df="design")
        return SurveyModelJob(models, independent_units(model), plain)
    return SurveyModelJob(models, designed_units(data, resolved, model, models.rows), resolved)


def survey_model(
    formula: str,
    data: pd.DataFrame,
    *,
    weights: Mapping[str, str] | None = None,
    scaling: str = "size",
    conditional: bool = True,
    design: DesignLike | None = None,
    plausible_values: Mapping[str, Names] | None = None,
    subset: Mapping[str, Any] | None = None,
    hierarchy: Sequence[str] | None = None,
    level: float = 0.95,
    workers: int = 1,
) -> SurveyFit:
    """Fit a multilevel model to a complex sample, by maximum pseudo-likelihood.

    Args:
        formula: As for `fit`. The response may be a pattern for plausible values, as in `PV*READ ~ ...`.
        data: A row per pupil, for the whole sample.
        weights: A column of weights for each level named; "Residual" names the pupils.
        scaling: Within each cluster, weights are made to total its "size" or its "effective" size,
            or are left as they are ("none").
        conditional: Whether each weight is given the unit above. If not, it is divided by that unit's.
        design: As for `summary_table`. Its replicates give the standard errors, or with the method
            "taylor" its strata and PSUs give a sandwich. By default the sandwich is over the top level.
        plausible_values: Columns or a pattern for each name in the formula that has plausible values.
        subset: The values to keep in some columns. The rest stay in the design.
        hierarchy: Id columns, outermost first, as for `fit`.
        level: The confidence level of intervals.
        workers: The number of threads.
    """
    options = ModelOptions(formula, weights, scaling, conditional, plausible_values, hierarchy, level, subset)
    return run_job(plan_survey_model(data, design, options), workers)
