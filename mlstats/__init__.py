"""Multilevel statistics for education data: data frames in, frozen results out.

The public interface is the names in `__all__`. The modules beneath are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"

# Each module is imported on first use, so that the command line starts at once.
_MODULES = {
    "bayes.cluster_means": ["cluster_reliability"],
    "bayes.grid": ["Sensitivity", "sensitivity"],
    "bayes.job": ["mcmc"],
    "bayes.result": ["Posterior", "draws_to_arviz"],
    "errors": ["InputError"],
    "meta.pooling": ["meta_analysis"],
    "meta.pupils": ["PupilStudy", "pupil_study"],
    "meta.result": ["MetaAnalysis"],
    "meta.standardisation": ["Standardised", "standardise"],
    "model.comparison": ["likelihood_ratio_test"],
    "model.fitting": ["fit"],
    "model.profile": ["Profile", "profile"],
    "model.result": ["Fit", "Test"],
    "notes": ["Note"],
    "resampling.deletion": ["jackknife"],
    "resampling.influence": ["Jackknife"],
    "resampling.job": ["bootstrap"],
    "resampling.result": ["Bootstrap"],
    "resampling.significance": ["BootstrapTest", "bootstrap_test"],
    "simulation.coverage": ["coverage_study"],
    "simulation.designs": ["nested_design"],
    "simulation.efficiency": ["EfficiencyStudy", "efficiency_study"],
    "simulation.population": ["StatedModel", "stated_model"],
    "simulation.tally": ["Coverage"],
    "survey.design": ["SurveyDesign"],
    "survey.model": ["survey_model"],
    "survey.model_result": ["SurveyFit"],
    "survey.planning": ["planned_standard_error"],
    "survey.table": ["summary_table"],
    "survey.trends": ["trend_table"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from mlstats.bayes.cluster_means import cluster_reliability as cluster_reliability
    from mlstats.bayes.grid import Sensitivity as Sensitivity
    from mlstats.bayes.grid import sensitivity as sensitivity
    from mlstats.bayes.job import mcmc as mcmc
    from mlstats.bayes.result import Posterior as Posterior
    from mlstats.bayes.result import draws_to_arviz as draws_to_arviz
    from mlstats.errors import InputError as InputError
    from mlstats.meta.pooling import meta_analysis as meta_analysis
    from mlstats.meta.pupils import PupilStudy as PupilStudy
    from mlstats.meta.pupils import pupil_study as pupil_study
    from mlstats.meta.result import MetaAnalysis as MetaAnalysis
    from mlstats.meta.standardisation import Standardised as Standardised
    from mlstats.meta.standardisation import standardise as standardise
    from mlstats.model.comparison import likelihood_ratio_test as likelihood_ratio_test
    from mlstats.model.fitting import fit as fit
    from mlstats.model.profile import Profile as Profile
    from mlstats.model.profile import profile as profile
    from mlstats.model.result import Fit as Fit
    from mlstats.model.result import Test as Test
    from mlstats.notes import Note as Note
    from mlstats.resampling.deletion import jackknife as jackknife
    from mlstats.resampling.influence import Jackknife as Jackknife
    from mlstats.resampling.job import bootstrap as bootstrap
    from mlstats.resampling.result import Bootstrap as Bootstrap
    from mlstats.resampling.significance import BootstrapTest as BootstrapTest
    from mlstats.resampling.significance import bootstrap_test as bootstrap_test
    from mlstats.simulation.coverage import coverage_study as coverage_study
    from mlstats.simulation.designs import nested_design as nested_design
    from mlstats.simulation.efficiency import EfficiencyStudy as EfficiencyStudy
    from mlstats.simulation.efficiency import efficiency_study as efficiency_study
    from mlstats.simulation.population import StatedModel as StatedModel
    from mlstats.simulation.population import stated_model as stated_model
    from mlstats.simulation.tally import Coverage as Coverage
    from mlstats.survey.design import SurveyDesign as SurveyDesign
    from mlstats.survey.model import survey_model as survey_model
    from mlstats.survey.model_result import SurveyFit as SurveyFit
    from mlstats.survey.planning import planned_standard_error as planned_standard_error
    from mlstats.survey.table import summary_table as summary_table
    from mlstats.survey.trends import trend_table as trend_table
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'mlstats' has no attribute '{name}'")
        return getattr(import_module(f"mlstats.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
