"""The effects that a meta-analysis shows by study, and its hypothesis tests."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from mlstats.errors import InputError
from mlstats.meta.evidence import EXTERNAL
from mlstats.meta.result import MetaAnalysis
from mlstats.meta.studies import default_effects
from mlstats.model.comparison import likelihood_ratio_test
from mlstats.model.result import Test
from mlstats.notes import Note
from schemas.kinds.meta_analysis import MetaAnalysisSettings
from tasks.fit_tables import tests_table
from tasks.kinds.meta_analysis.inputs import Studies

RESIDUAL_Q = "Rows vary only by sampling error"
SAME_EFFECT, NO_ASYMMETRY = "Same effect in every study", "No small-study effect"
_MOST_EFFECTS = 6  # shown unasked


def shown_effects(settings: MetaAnalysisSettings, fit: MetaAnalysis) -> list[str]:
    """Those asked for, or the library's default. The intercept of arms is no effect: their treatment is."""
    if settings.effects:
        return list(dict.fromkeys(settings.effects))
    evidence, fixed = fit._evidence, fit._evidence.plain.fixed
    effects = default_effects(evidence)
    arms = "row_type" in fit._data and (fit._data["row_type"] == "arm").any()
    if effects == ["Intercept"] and (arms or settings.pupils or settings.versus):
        real = evidence.source != EXTERNAL
        varies = pd.DataFrame(fixed.values[real]).groupby(evidence.study[real]).nunique().max() > 1
        terms = [fixed.terms[i] for i in np.flatnonzero(varies) if fixed.names[i] not in evidence.covariates]
        within = [term for term in terms if term != "Intercept"][:1]
        effects = [
            name for name, term in zip(fixed.names, fixed.terms, strict=True) if term in within
        ] or effects
    return effects[:_MOST_EFFECTS]


def fitted_as(rows: pd.DataFrame, value: float) -> bool:
    """Whether the model gives every study this value of an effect; `rows` are its `study_effects`."""
    return bool((rows["fitted"] - value).abs().max() <= 1e-6 * rows["std_error"].min())


def _effect_tests(fit: MetaAnalysis, studies: pd.DataFrame) -> list[tuple[str, Callable[[], Test]]]:
    tests: list[tuple[str, Callable[[], Test]]] = []
    for effect, rows in studies.groupby("effect", sort=False):
        suffix = "" if studies["effect"].nunique() == 1 else f": {effect}"
        tests.append((NO_ASYMMETRY + suffix, partial(fit.egger_test, str(effect))))
        if fitted_as(rows, rows["fitted"].mean()):
            tests.append((NO_ASYMMETRY + suffix, partial(fit.egger_test, str(effect), classical=True)))
            if fit.n_obs > fit.n_studies:  # otherwise it is the Q of the rows
                tests.insert(0, (SAME_EFFECT + suffix, partial(fit.homogeneity_test, str(effect))))
    return tests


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


def run_tests(
    settings: MetaAnalysisSettings, studies: Studies, fit: MetaAnalysis, effects: pd.DataFrame
) -> tuple[list[pd.DataFrame], list[Note]]:
    """Rows of `tests`. One that nobody asked for, and that these studies cannot support, becomes a note."""
    tests, notes = {(RESIDUAL_Q, "Q"): fit.q_test} if fit.q_test.df else {}, []
    for hypothesis, run in _effect_tests(fit, effects):
        try:
            test = run()
            tests[hypothesis, test.name] = test
        except InputError as error:
            notes.append(Note("test_not_run", str(error)))
    tests |= requested_tests(settings, studies, fit)
    notes += [note for test in tests.values() for note in test.notes]
    return [tests_table({hypothesis: test}) for (hypothesis, _), test in tests.items()], notes
