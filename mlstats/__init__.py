"""Multilevel statistics for education data: data frames in, frozen results out.

The public interface is the names in `__all__`. The modules beneath are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.1.0"

# Each module is imported on first use, so that the command line starts at once.
_MODULES = {
    "bayes.mcmc": ["mcmc"],
    "bayes.measurement.cluster_means": ["cluster_reliability"],
    "bayes.posterior.result": ["Posterior", "draws_to_arviz"],
    "bayes.sensitivity": ["Sensitivity", "sensitivity"],
    "bootstrapping": ["bootstrap"],
    "errors": ["InputError"],
    "fitting": ["fit"],
    "imputation.pooled": ["PooledFit"],
    "imputation.replicates": ["PooledBootstrap"],
    "imputation.impute": ["impute"],
    "imputation.result": ["Imputations"],
    "io.reading": ["example", "read"],
    "meta.analysis": ["meta_analysis"],
    "meta.binary": ["BinaryMetaAnalysis", "binary_meta_analysis"],
    "meta.effect_sizes.standardisation": ["Standardised", "standardise"],
    "meta.pooling.pupils": ["PupilStudy", "pupil_study"],
    "meta.result": ["MetaAnalysis"],
    "model.comparison": ["likelihood_ratio_test"],
    "model.inference": ["Test"],
    "model.profile": ["Profile", "profile"],
    "model.result": ["Fit"],
    "notes": ["Note"],
    "report.model_table": ["ModelTable", "model_table"],
    "report.plotting": ["plot"],
    "report.writing": ["write_report"],
    "resampling.bootstrap": ["Bootstrap"],
    "resampling.jackknife": ["Jackknife", "jackknife"],
    "resampling.significance": ["BootstrapTest", "bootstrap_test"],
    "simulation.coverage": ["coverage_study"],
    "simulation.designs": ["nested_design"],
    "simulation.efficiency": ["EfficiencyStudy", "efficiency_study"],
    "simulation.population": ["StatedModel", "stated_model"],
    "simulation.power": ["power"],
    "simulation.power_curve": ["Power"],
    "simulation.verdicts": ["Coverage"],
    "survey.components.planning": ["planned_standard_error"],
    "survey.design.specification": ["SurveyDesign"],
    "survey.multilevel.fitting": ["SurveyFit", "survey_model"],
    "survey.tables.summary": ["summary_table"],
    "survey.tables.trends": ["trend_table"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from mlstats.bayes.mcmc import mcmc as mcmc
    from mlstats.bayes.measurement.cluster_means import cluster_reliability as cluster_reliability
    from mlstats.bayes.posterior.result import Posterior as Posterior
    from mlstats.bayes.posterior.result import draws_to_arviz as draws_to_arviz
    from mlstats.bayes.sensitivity import Sensitivity as Sensitivity
    from mlstats.bayes.sensitivity import sensitivity as sensitivity
    from mlstats.bootstrapping import bootstrap as bootstrap
    from mlstats.errors import InputError as InputError
    from mlstats.fitting import fit as fit
    from mlstats.imputation.impute import impute as impute
    from mlstats.imputation.pooled import PooledFit as PooledFit
    from mlstats.imputation.replicates import PooledBootstrap as PooledBootstrap
    from mlstats.imputation.result import Imputations as Imputations
    from mlstats.io.reading import example as example
    from mlstats.io.reading import read as read
    from mlstats.meta.analysis import meta_analysis as meta_analysis
    from mlstats.meta.binary import BinaryMetaAnalysis as BinaryMetaAnalysis
    from mlstats.meta.binary import binary_meta_analysis as binary_meta_analysis
    from mlstats.meta.effect_sizes.standardisation import Standardised as Standardised
    from mlstats.meta.effect_sizes.standardisation import standardise as standardise
    from mlstats.meta.pooling.pupils import PupilStudy as PupilStudy
    from mlstats.meta.pooling.pupils import pupil_study as pupil_study
    from mlstats.meta.result import MetaAnalysis as MetaAnalysis
    from mlstats.model.comparison import likelihood_ratio_test as likelihood_ratio_test
    from mlstats.model.inference import Test as Test
    from mlstats.model.profile import Profile as Profile
    from mlstats.model.profile import profile as profile
    from mlstats.model.result import Fit as Fit
    from mlstats.notes import Note as Note
    from mlstats.report.model_table import ModelTable as ModelTable
    from mlstats.report.model_table import model_table as model_table
    from mlstats.report.plotting import plot as plot
    from mlstats.report.writing import write_report as write_report
    from mlstats.resampling.bootstrap import Bootstrap as Bootstrap
    from mlstats.resampling.jackknife import Jackknife as Jackknife
    from mlstats.resampling.jackknife import jackknife as jackknife
    from mlstats.resampling.significance import BootstrapTest as BootstrapTest
    from mlstats.resampling.significance import bootstrap_test as bootstrap_test
    from mlstats.simulation.coverage import coverage_study as coverage_study
    from mlstats.simulation.designs import nested_design as nested_design
    from mlstats.simulation.efficiency import EfficiencyStudy as EfficiencyStudy
    from mlstats.simulation.efficiency import efficiency_study as efficiency_study
    from mlstats.simulation.population import StatedModel as StatedModel
    from mlstats.simulation.population import stated_model as stated_model
    from mlstats.simulation.power import power as power
    from mlstats.simulation.power_curve import Power as Power
    from mlstats.simulation.verdicts import Coverage as Coverage
    from mlstats.survey.components.planning import planned_standard_error as planned_standard_error
    from mlstats.survey.design.specification import SurveyDesign as SurveyDesign
    from mlstats.survey.multilevel.fitting import SurveyFit as SurveyFit
    from mlstats.survey.multilevel.fitting import survey_model as survey_model
    from mlstats.survey.tables.summary import summary_table as summary_table
    from mlstats.survey.tables.trends import trend_table as trend_table
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'mlstats' has no attribute '{name}'")
        globals()[name] = getattr(import_module(f"mlstats.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
