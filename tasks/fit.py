"""`fit_model`: fit one analysis's model, and plan its long work."""

from typing import Any

from mlstats.errors import InputError
from tasks.definition import task
from tasks.kinds import Fitted, kind_of
from tasks.run import AnalysisRun
from tasks.validate import ValidData


class Model:
    """A fitted analysis, with the `jobs` that `run_chunks` has yet to do."""

    def __init__(self, analysis: AnalysisRun, fitted: Fitted) -> None:
        self.analysis = analysis
        self.name = analysis.name
        self.fitted = fitted
        self.jobs = list(fitted.jobs)


@task("{name}: fit")
def fit_model(data: ValidData, name: str, studies: Any = None, imputed: Any = None) -> Model:
    """Fit the analysis `name`. One that is estimated in chunks, as by MCMC, has its model built.

    A meta-analysis pools the `studies` that `standardise_studies` gave. An imputation, and a model that
    names one, take what `impute_data` gave as `imputed`.
    """
    if imputed is None and data.imputation_for(name):
        raise InputError(f"'{name}' needs imputations. Give fit_model imputed=impute_data(data, name).")
    analysis = data.analysis(name)
    given = {key: value for key, value in (("studies", studies), ("imputed", imputed)) if value is not None}
    return Model(
        analysis, kind_of(analysis.settings).fit(analysis.settings, data.sets, analysis.seed, **given)
    )
