"""The tables that follow from a model's fit alone."""

from collections.abc import Mapping

import pandas as pd

from mlstats.display import unit_counts
from mlstats.imputation.pooled import PooledFit
from mlstats.model.result import Fit
from mlstats.model.summaries.quantiles import quantile_table
from mlstats.model.summaries.references import reference_categories
from mlstats.report.tables import Keys, Outcome, joined
from mlstats.report.tables.families import family_tables, prediction_table, proportional_odds_outcome
from mlstats.report.tables.fits import (
    curve_table,
    fit_facts,
    fit_tables,
    notes_of_tests,
    reference_tables,
    tests_table,
)
from mlstats.report.tables.summaries import diagnostic_tables, effect_size_table, summary_tables
from mlstats.survey.multilevel.fitting import SurveyFit


def mean_curves(settings: Keys, fit: Fit | PooledFit) -> Mapping[str, Keys]:
    """The curves asked for, if a row has a mean and not a probability for each category."""
    return {} if fit.family in ("ordinal", "multinomial") else settings["curves"]


def model_outcome(settings: Keys, fit: Fit | PooledFit) -> Outcome:
    """The estimates, what was asked of them, and the diagnostics, which are of a first imputation."""
    tables = fit_tables(fit) | summary_tables(settings, fit) | family_tables(settings, fit)
    tables["fits"] = tables["fits"].assign(**fit_facts(fit))
    if settings["effect_sizes"]:
        tables["effect_sizes"] = effect_size_table(settings["effect_sizes"], fit)
    if settings["variance_explained"]:
        tables["variance_explained"] = fit.variance_explained()
    if settings["contrasts"]:
        contrasts = fit.contrast(settings["contrasts"]).assign(kind="contrast")
        tables["estimates"] = pd.concat([fit.estimates, contrasts])
    if tests := {name: fit.wald_test(terms) for name, terms in settings["tests"].items()}:
        tables["tests"] = tests_table(tests)
    if settings["curves"] and fit.family != "gaussian":
        tables["predictions"] = prediction_table(fit, settings["curves"])
    if curves := mean_curves(settings, fit):
        tables["curves"] = pd.concat(
            curve_table(name, "normal theory", fit.curve(**curve)) for name, curve in curves.items()
        )
    if settings["diagnostics"] and not settings["weights"]:
        single = fit.fits[0] if isinstance(fit, PooledFit) else fit
        if len(quantiles := quantile_table(single._estimate)):
            tables["quantiles"] = quantiles
        tables |= diagnostic_tables(single)
    tested = settings["diagnostics"] and not settings.get("plots_only")
    return joined(
        Outcome(tables, [*fit.notes, *notes_of_tests(tests)]),
        proportional_odds_outcome(fit) if tested and isinstance(fit, Fit) else Outcome({}),
    )


def survey_model_outcome(settings: Keys, fit: SurveyFit) -> Outcome:
    """The estimates over the plausible values, the design, and what was asked of them."""
    names = ("formula", "n_obs", "n_dropped", "deviance", "converged", "singular")
    facts = {name: getattr(fit, name) for name in names} | {
        "method": "pml",
        "units": unit_counts(fit.n_units),
    }
    tables = {
        "estimates": fit.estimates,
        "fits": pd.DataFrame([facts | fit_facts(fit)]),
        "designs": pd.DataFrame([fit._sample_design]),
        **family_tables(settings, fit),
        **summary_tables(settings, fit),
        **reference_tables(reference_categories(fit._design)),
    }
    return Outcome(tables, fit.notes)
