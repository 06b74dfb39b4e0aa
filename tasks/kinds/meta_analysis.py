"""`kind: meta_analysis`: the pooled fit, with its tests and curves."""

from functools import partial

from mlstats.errors import InputError
from mlstats.meta.effect_sizes.standardisation import Standardised
from mlstats.meta.result import MetaAnalysis
from mlstats.model.comparison import likelihood_ratio_test
from mlstats.model.inference import Test
from mlstats.report.tables import joined
from mlstats.report.tables.meta import curve_tables, input_outcome, meta_outcome, shown_effects, wanted_curves
from mlstats.report.tables.resampling import bootstrap_outcome
from mlstats.report.tables.reviews import review_outcome
from mlstats.report.tables.summaries import summary_tables
from schemas.kinds.meta_analysis import MetaAnalysisSettings
from tasks.kinds import Data, Done, Fitted, Jobs, Outcome
from tasks.kinds.bootstraps import bootstrap_jobs, finished_bootstrap
from tasks.kinds.studies import Studies, gather_studies


def requested_tests(
    settings: MetaAnalysisSettings, studies: Studies, fit: MetaAnalysis
) -> dict[tuple[str, str], Test]:
    """Wald and likelihood-ratio tests, by hypothesis and kind."""
    tests = [(name, fit.wald_test(terms)) for name, terms in settings.tests.items()]
    for name, formula in settings.likelihood_ratio_tests.items():
        tests.append((name, likelihood_ratio_test(fit, studies.pooled(settings, formula=formula))))
    if "var(Residual)" in set(fit.estimates["term"]) and "var(Residual)" not in settings.external:
        known = studies.pooled(settings, estimate_multiple=False)
        tests.append(("Sampling variances are as given", likelihood_ratio_test(fit, known)))
    return {(name, test.name): test for name, test in tests}


def check(settings: MetaAnalysisSettings, data: Data) -> None:
    """Standardise and fit, which is quick, and try everything that refers to the model's terms."""
    studies = gather_studies(settings, data)
    fit = studies.pooled(settings)
    if fatal := [note for note in fit.notes if note.code == "no_treatment"]:
        raise InputError(fatal[0].message)
    if taken := [name for name in settings.contrasts if name in set(fit.estimates["term"])]:
        raise InputError(f"The contrast '{taken[0]}' has the name of a term. Rename it.")
    if settings.contrasts:
        fit.contrast(settings.contrasts)
    if settings.standardise and settings.standardise.sensitivity and isinstance(studies.table, Standardised):
        studies.table._require_assumption()
    keys = settings.model_dump()
    fit.study_effects(shown_effects(keys, fit))
    requested_tests(settings, studies, fit)
    summary_tables(keys, fit)
    review_outcome(keys, fit)
    if settings.cumulative:
        fit._cumulative_job(**settings.cumulative.model_dump())
    curve_tables(fit, wanted_curves(keys, fit))


def fit(settings: MetaAnalysisSettings, data: Data, seed: int, studies: Studies | None = None) -> Fitted:
    """Pool the studies, and plan the refits that show how far the result can be trusted."""
    studies = studies or gather_studies(settings, data)
    pooled = studies.pooled(settings)
    jobs: Jobs = {"leave one out": pooled._leave_one_out_job} if settings.leave_one_out else {}
    if settings.cumulative:
        jobs["cumulative"] = partial(pooled._cumulative_job, **settings.cumulative.model_dump())
    if settings.bootstrap:
        jobs |= bootstrap_jobs(pooled, settings.bootstrap, seed)
    return Fitted(jobs, partial(_tabulate, settings, studies, pooled))


def _tabulate(settings: MetaAnalysisSettings, studies: Studies, pooled: MetaAnalysis, done: Done) -> Outcome:
    keys = settings.model_dump()
    refits = {}
    correlations = settings.standardise.sensitivity if settings.standardise else []
    if correlations and isinstance(studies.table, Standardised):
        refits["pretest_sensitivity"] = studies.table.sensitivity(pooled, correlations)
    if settings.leave_one_out:
        refits["leave_one_out"] = done["leave one out"]
    if settings.cumulative:
        refits["cumulative"] = done["cumulative"]
    parts = [
        meta_outcome(keys, pooled, requested_tests(settings, studies, pooled)),
        input_outcome(studies.table, studies.pupils),
        Outcome(refits),
    ]
    if settings.bootstrap:
        parts.append(bootstrap_outcome(finished_bootstrap(done), keys, wanted_curves(keys, pooled)))
    return joined(*parts)
