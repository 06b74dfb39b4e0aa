"""Check and run a meta-analysis."""

from collections.abc import Mapping
from functools import partial

import pandas as pd

from mlstats.errors import InputError
from mlstats.meta.result import MetaAnalysis
from mlstats.meta.standardisation import Standardised
from mlstats.notes import Note
from mlstats.resampling.job import plan_bootstrap
from mlstats.resampling.result import with_runner
from schemas.kinds.meta_analysis import MetaAnalysisSettings
from tasks.context import Context, Outcome
from tasks.fit_tables import bootstrap_tables, curve_table, fit_tables
from tasks.kinds.meta_analysis.curves import curve_tables, wanted_curves
from tasks.kinds.meta_analysis.inputs import Studies, standardise_studies
from tasks.kinds.meta_analysis.testing import requested_tests, run_tests, shown_effects
from tasks.reading.dataset import Dataset

Parts = dict[str, list[pd.DataFrame]]  # rows of each result table


def check(settings: MetaAnalysisSettings, data: Mapping[str, Dataset]) -> None:
    """Standardise and fit, which is quick, and try everything that refers to the model's terms."""
    studies = standardise_studies(settings, data)
    fit = studies.pooled(settings)
    for note in [note for note in fit.notes if note.code == "no_treatment"]:
        raise InputError(note.message)
    for name in set(settings.contrasts) & set(fit.estimates["term"]):
        raise InputError(f"The contrast '{name}' has the name of a term. Rename it.")
    if settings.contrasts:
        fit.contrast(settings.contrasts)
    if settings.standardise and settings.standardise.sensitivity and isinstance(studies.table, Standardised):
        studies.table._require_assumption()
    fit.study_effects(shown_effects(settings, fit))
    requested_tests(settings, studies, fit)
    curve_tables(fit, wanted_curves(settings, fit))


def _input_parts(studies: Studies) -> Parts:
    facts = [
        {"study": name, "origin": each.origin, "scale": each.scale}
        | {"formula": each.preliminary.formula, "n_obs": each.preliminary.n_obs}
        for name, each in studies.pupils.items()
    ]
    parts = {
        "pupil_studies": [pd.DataFrame(facts)] if facts else [],
        "preliminary": [each.estimates.assign(study=name) for name, each in studies.pupils.items()],
    }
    if isinstance(studies.table, Standardised):
        parts["standardisation"] = [studies.table.table.rename_axis("row").reset_index()]
    return parts


def _inference_parts(
    settings: MetaAnalysisSettings, studies: Studies, fit: MetaAnalysis
) -> tuple[Parts, list[Note]]:
    effects = fit.study_effects(shown_effects(settings, fit))
    parts = {name: [frame] for name, frame in fit_tables(fit).items()}
    parts |= {
        "heterogeneity": [fit.heterogeneity],
        "prediction_intervals": [fit.prediction_intervals],
        "study_effects": [effects],
    }
    if settings.contrasts:
        parts["estimates"].append(fit.contrast(settings.contrasts).assign(kind="contrast"))
    parts["curves"], parts["curve_points"] = curve_tables(fit, wanted_curves(settings, fit))
    parts["tests"], notes = run_tests(settings, studies, fit, effects)
    return parts, notes


def _bootstrap_parts(
    settings: MetaAnalysisSettings, context: Context, fit: MetaAnalysis
) -> tuple[Parts, list[Note]]:
    if not (chosen := settings.bootstrap):
        return {}, []
    job = plan_bootstrap(
        fit, chosen.method, chosen.replicates, context.seed, studentised="studentised" in chosen.intervals
    )
    boot = with_runner(context.distribute("bootstrap", job), partial(context.distribute, "acceleration"))
    tables = bootstrap_tables(boot, chosen.intervals, settings.level, contrasts=settings.contrasts)
    curves = [
        curve_table(name, interval, boot.curve(**curve, interval=interval, level=settings.level))
        for name, curve in wanted_curves(settings, fit).items()
        for interval in dict.fromkeys(chosen.intervals)
    ]
    return {name: [frame] for name, frame in tables.items()} | {"curves": curves}, list(boot.notes)


def run(settings: MetaAnalysisSettings, context: Context) -> Outcome:
    """Standardise, pool, and see how far the result can be trusted."""
    studies = context.step("standardise", lambda: standardise_studies(settings, context.data))
    fit = context.step("fit", lambda: studies.pooled(settings))
    parts, notes = context.step("heterogeneity and tests", lambda: _inference_parts(settings, studies, fit))
    parts |= _input_parts(studies)
    table, correlations = studies.table, settings.standardise.sensitivity if settings.standardise else []
    if correlations and isinstance(table, Standardised):
        parts["pretest_sensitivity"] = [
            context.step("sensitivity", lambda: table.sensitivity(fit, correlations))
        ]
    if settings.leave_one_out:
        parts["leave_one_out"] = [context.distribute("leave one out", fit._leave_one_out_job())]
    resampled, cautions = _bootstrap_parts(settings, context, fit)
    parts |= resampled | {"curves": parts["curves"] + resampled.get("curves", [])}
    notes += cautions
    return Outcome(
        {name: pd.concat(frames) for name, frames in parts.items() if frames}, [*fit.notes, *notes]
    )
