"""A result in hand as an analysis, which a report then treats as it does one of a stored run.

The settings are the arguments that made the result. `asked` are further keys of an analysis file.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import singledispatch
from typing import Any

import pandas as pd

from mlstats.bayes.mcmc import mcmc, read_arguments
from mlstats.bayes.posterior.result import Posterior
from mlstats.bayes.sensitivity import Sensitivity
from mlstats.bayes.settings import Assumptions, list_scenarios
from mlstats.data.origin import GIVEN, origin_of
from mlstats.errors import names_in
from mlstats.imputation.pooled import PooledFit
from mlstats.imputation.replicates import PooledBootstrap
from mlstats.imputation.result import Imputations
from mlstats.meta.bias.comparison import PublicationBias
from mlstats.meta.binary import BinaryMetaAnalysis
from mlstats.meta.effect_sizes.standardisation import Standardised
from mlstats.meta.pooling.subgroups import Subgroups
from mlstats.meta.result import MetaAnalysis
from mlstats.model.profile import Profile
from mlstats.model.result import Fit
from mlstats.notes import Note
from mlstats.report.content import AnalysisView
from mlstats.report.persons import Disclosure
from mlstats.report.tables import Keys, Outcome, joined
from mlstats.report.tables.imputation import imputation_outcome, imputation_tables, missing_data_outcome
from mlstats.report.tables.mcmc import mcmc_outcome, only_scenario
from mlstats.report.tables.meta import binary_meta_outcome, input_outcome, meta_outcome, wanted_curves
from mlstats.report.tables.models import mean_curves, model_outcome, survey_model_outcome
from mlstats.report.tables.resampling import (
    bootstrap_outcome,
    bootstrap_tests_outcome,
    jackknife_outcome,
    pooled_bootstrap_outcome,
    profile_outcome,
)
from mlstats.report.tables.simulations import coverage_outcome, efficiency_outcome, power_outcome
from mlstats.report.tables.surveys import summary_table_tables
from mlstats.resampling.bootstrap import Bootstrap
from mlstats.resampling.jackknife import Jackknife
from mlstats.resampling.significance import BootstrapTest
from mlstats.simulation.efficiency import EfficiencyStudy
from mlstats.simulation.power_curve import Power
from mlstats.simulation.verdicts import Coverage
from mlstats.survey.design.presets import as_design
from mlstats.survey.multilevel.fitting import SurveyFit

# The keys of an analysis file that are no function's arguments, as they are when nothing is asked for.
_UNASKED: dict[str, Any] = {
    **{key: {} for key in ("contrasts", "curves", "tests", "effect_sizes", "bootstrap_tests")},
    **{key: {} for key in ("marginal_means", "pairwise", "slopes")},
    **dict.fromkeys(("anova", "bootstrap", "jackknife", "profile", "variance_explained", "weights")),
    **dict.fromkeys(("standardise", "cumulative", "publication_bias", "trend", "layout", "data")),
    "subgroups": [],
    "effects": [],
    "diagnostics": True,
    "marginal_effects": True,
}


@dataclass(frozen=True)
class Analysis:
    """The settings and tables that a run would have stored for a result."""

    settings: Keys
    outcome: Outcome
    seed: int = 0

    def adding(self, outcome: Outcome, seed: int = 0) -> "Analysis":
        """The same with further tables."""
        return replace(self, outcome=joined(self.outcome, outcome), seed=seed or self.seed)

    def view(self, name: str, labels: Mapping[str, str], named: Sequence[str]) -> AnalysisView:
        """What a section reads. The units of the levels `named` may be shown by name."""
        notes = pd.DataFrame(map(asdict, dict.fromkeys(self.outcome.notes)))
        tables = {
            key: own.reset_index(drop=True) for key, own in {**self.outcome.tables, "notes": notes}.items()
        }
        return AnalysisView(
            name,
            self.settings,
            self.seed,
            labels,
            lambda key: tables.get(key, pd.DataFrame()),
            Disclosure(named),
        )


def with_defaults(function: Callable[..., Any], given: Keys) -> dict[str, Any]:
    """Some of a function's arguments, and the defaults of the others."""
    parameters = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in parameters if each.default is not each.empty} | dict(given)


def _settings(result: object, kind: str, asked: Keys, **known: Any) -> dict[str, Any]:
    """The arguments that made a result, under what it says of itself and what is asked."""
    arguments = {key: value for key, value in origin_of(result).arguments.items() if key != "data"}
    return {**_UNASKED, **arguments, "kind": kind, **known, **asked}


@singledispatch
def analysis_of(result: object, asked: Keys) -> Analysis | None:
    """A result as an analysis; None if no kind of analysis gives such a result."""
    return None


# Fitted models


@analysis_of.register
def _model(fit: Fit | PooledFit, asked: Keys) -> Analysis:
    own = {name: getattr(fit, name) for name in ("formula", "method", "level", "family")}
    corrected = {"df": fit._inference.method, "robust": fit._inference.method == "CR2"}
    settings = {"quadrature": None} | _settings(fit, "model", asked, **own, **corrected)
    settings["data"] = str(fit._design.formula.response)  # models of one response are set side by side
    analysis = Analysis(settings, model_outcome(settings, fit))
    return analysis.adding(missing_data_outcome(fit, {})) if isinstance(fit, PooledFit) else analysis


@analysis_of.register
def _imputations(imputed: Imputations, asked: Keys) -> Analysis:
    own = {**imputed.settings, "formula": imputed.formula, "imputations": len(imputed)}
    outcome = (
        Outcome(imputation_tables(imputed)) if asked.get("plots_only") else imputation_outcome(imputed, {})
    )
    return Analysis(_settings(imputed, "imputation", asked, **own), outcome, imputed.seed)


@analysis_of.register
def _survey_model(fit: SurveyFit, asked: Keys) -> Analysis:
    settings = _settings(fit, "survey_model", asked, data=str(fit._design.formula.response))
    return Analysis(settings, survey_model_outcome(settings, fit))


@analysis_of.register
def _meta_analysis(fit: MetaAnalysis, asked: Keys) -> Analysis | None:
    if not (arguments := origin_of(fit).arguments):
        return None
    studies = arguments["data"]
    pupils = arguments["pupils"] or {}
    settings = _settings(
        fit,
        "meta_analysis",
        asked,
        standardise=origin_of(studies).arguments if isinstance(studies, Standardised) else None,
        pupils={name: {"standardiser": each.standardiser} for name, each in pupils.items()},
        external=arguments["external"] or {},
    )
    refits = {}
    if not settings.get("plots_only"):
        refits["leave_one_out"] = fit.leave_one_out()
    if settings["cumulative"]:
        refits["cumulative"] = fit.cumulative(**settings["cumulative"])
    parts = [meta_outcome(settings, fit, {}), input_outcome(studies, pupils), Outcome(refits)]
    return Analysis(settings, joined(*parts))


@analysis_of.register
def _binary_meta_analysis(fit: BinaryMetaAnalysis, asked: Keys) -> Analysis:
    settings = _settings(fit, "binary_meta_analysis", asked)
    left_out = None if settings.get("plots_only") else fit.leave_one_out()
    return Analysis(settings, binary_meta_outcome(settings, fit, left_out))


def _further_analysis(result: object, asked: Keys, key: str, in_list: bool) -> Analysis | None:
    """The meta-analysis whose method gave a result, with the key that asks for the same."""
    options = dict(origin_of(result).arguments)
    return analysis_of(options.pop("self", None), {key: [options] if in_list else options, **asked})


@analysis_of.register
def _subgroups(result: Subgroups, asked: Keys) -> Analysis | None:
    return _further_analysis(result, asked, "subgroups", in_list=True)


@analysis_of.register
def _publication_bias(result: PublicationBias, asked: Keys) -> Analysis | None:
    return _further_analysis(result, asked, "publication_bias", in_list=False)


# Resampling, which adds to its fit's analysis


def _resampled(fit: object, asked: Keys, **keys: Any) -> Analysis | None:
    """The fit's analysis with more keys. If its own section would not show them, they get one apart."""
    analysis = analysis_of(fit, {**keys, **asked})
    if analysis is None or analysis.settings["kind"] == "model":
        return analysis
    if analysis.settings["kind"] == "meta_analysis" and "bootstrap" in keys:
        return analysis
    return replace(analysis, settings={**analysis.settings, "kind": "resampling"})


@analysis_of.register
def _bootstrap(boot: Bootstrap, asked: Keys) -> Analysis | None:
    chosen = {**origin_of(boot).arguments, "method": boot.method, "replicates": len(boot.replicates)}
    if not (analysis := _resampled(boot.fit, asked, bootstrap=chosen | {"intervals": ["percentile"]})):
        return None
    settings = analysis.settings
    fit = boot.fit
    curves = wanted_curves(settings, fit) if isinstance(fit, MetaAnalysis) else mean_curves(settings, fit)
    return analysis.adding(bootstrap_outcome(boot, settings, curves), boot.seed)


@analysis_of.register
def _pooled_bootstrap(boot: PooledBootstrap, asked: Keys) -> Analysis:
    chosen = {**origin_of(boot).arguments, "intervals": ["normal"]}
    analysis = _model(boot.fit, {"bootstrap": chosen, **asked})
    return analysis.adding(pooled_bootstrap_outcome(boot, analysis.settings), boot.seed)


@analysis_of.register
def _jackknife(jackknife: Jackknife, asked: Keys) -> Analysis | None:
    chosen = {"level": jackknife.level, "strata": origin_of(jackknife).arguments.get("strata")}
    analysis = _resampled(jackknife.fit, asked, jackknife=chosen)
    return analysis and analysis.adding(jackknife_outcome(jackknife))


@analysis_of.register
def _profile(profile: Profile, asked: Keys) -> Analysis | None:
    analysis = _resampled(origin_of(profile).arguments.get("fit"), asked, profile={"method": profile.method})
    return analysis and analysis.adding(profile_outcome(profile))


@analysis_of.register
def _bootstrap_test(test: BootstrapTest, asked: Keys) -> Analysis | None:
    tests = {test.hypothesis: test}
    analysis = _resampled(origin_of(test).arguments.get("fit"), asked, bootstrap_tests=tests)
    return analysis and analysis.adding(bootstrap_tests_outcome(tests), test.seed)


# Bayesian models


def _mcmc_settings(result: Posterior | Sensitivity, asked: Keys) -> tuple[dict[str, Any], Assumptions]:
    """The settings, and the analysis's own assumptions."""
    settings = with_defaults(mcmc, _settings(result, "mcmc", asked))
    given = {key: settings[key] for key in with_defaults(mcmc, {}) if key not in ("seed", "workers")}
    means = {name: {"size": None, **mean} for name, mean in (settings["cluster_means"] or {}).items()}
    settings |= {"cluster_means": means, "scenarios": settings.get("scenarios") or {}}
    return settings, read_arguments(settings["formula"], given)[1]


@analysis_of.register
def _sensitivity(result: Sensitivity, asked: Keys) -> Analysis:
    settings, own = _mcmc_settings(result, asked)
    listed = list_scenarios(own, settings["grid"], settings["scenarios"])
    return Analysis(settings, mcmc_outcome(result, listed, own, False), result.seed)


@analysis_of.register
def _posterior(posterior: Posterior, asked: Keys) -> Analysis | None:
    is_whole = bool(origin_of(posterior).arguments)  # not one scenario of a sensitivity analysis
    if not (is_whole or asked.get("plots_only")):
        return None
    own = {name: getattr(posterior, name) for name in ("formula", "link", "level")}
    settings, assumed = _mcmc_settings(
        posterior, {**own, "chains": posterior.draws.index[-1][0] + 1, **asked}
    )
    result = only_scenario(posterior, assumed)
    listed = dict.fromkeys(result.posteriors, assumed)
    return Analysis(settings, mcmc_outcome(result, listed, assumed, False), result.seed)


# Simulations and survey tables


def _scheme(name: str, given: Keys) -> dict[str, Any]:
    """A coverage study's method, with the name of its strata in place of their values."""
    scheme = {"method": name, **given}
    if not isinstance(strata := scheme.get("strata"), str | None):
        scheme["strata"] = getattr(strata, "name", None) or GIVEN
    return scheme


@analysis_of.register
def _coverage(study: Coverage, asked: Keys) -> Analysis:
    settings = _settings(study, "simulation", asked, study="coverage", method=study.model.method)
    methods = settings["methods"]
    if not isinstance(methods, Mapping):
        methods = {name: {} for name in names_in("methods", methods)}
    settings |= {
        "methods": {name: _scheme(name, scheme) for name, scheme in methods.items()},
        "intervals": names_in("intervals", settings["intervals"]),
        "parameters": None if isinstance(settings["model"], Fit) else GIVEN,
        "family": study.model._solver.design.family.name,
        "formula": study.model.formula,
    }
    return Analysis(settings, coverage_outcome(study), study.seed)


@analysis_of.register
def _efficiency(study: EfficiencyStudy, asked: Keys) -> Analysis:
    settings = _settings(study, "simulation", asked, study="efficiency")
    if settings["plan"] == GIVEN:
        settings["data"] = "the plan given"
    return Analysis(settings, efficiency_outcome(study), study.seed)


@analysis_of.register
def _power(power: Power, asked: Keys) -> Analysis:
    pilot = origin_of(power).arguments["fit"]
    known = {"formula": pilot and pilot.formula, "family": pilot and pilot.family, "data": "earlier data"}
    return Analysis(_settings(power, "power", asked, **known), power_outcome(power), power.seed or 0)


@analysis_of.register
def _survey_table(table: pd.DataFrame, asked: Keys) -> Analysis | None:
    if not (context := vars(table).get("_context")):
        return None
    settings = _settings(table, "summary_table", asked)
    if not isinstance(settings["outcome"], Mapping):
        settings["outcome"] = names_in("outcome", settings["outcome"] or [])
    settings |= {key: names_in(key, settings[key] or []) for key in ("by", "items", "statistics")}
    settings["design"] = asdict(as_design(settings["design"]))
    notes = [Note(**note) for note in table.attrs["notes"]]
    return Analysis(settings, Outcome(summary_table_tables(table, context), notes))
