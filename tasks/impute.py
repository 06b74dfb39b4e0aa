"""`impute_data`: draw an imputation's chains on the run's workers, or take its values from the store."""

from typing import TYPE_CHECKING, cast

from mlstats.errors import InputError
from tasks.definition import task
from tasks.distribute import distribute
from tasks.validate import ValidData

if TYPE_CHECKING:
    from schemas.kinds.imputation import ImputationAnalysis
    from tasks.kinds.imputation import Imputed


@task("{name}: impute", retries=True)
def impute_data(data: ValidData, name: str) -> "Imputed":
    """The imputations of the analysis `name`, or those that it uses. They are made once in a run.

    Each chain is saved as it arrives, so a further try, or a further run, draws only those that are left.
    """
    from tasks.kinds import imputation  # only the kinds in use are imported

    if (source := data.imputation_for(name)) is None:
        raise InputError(f"'{name}' neither is an imputation nor names one. Go straight to fit_model.")
    if source not in data.imputed:
        analysis = data.analysis(source)
        settings = cast("ImputationAnalysis", analysis.settings)
        job = imputation.plan(settings, data.sets, analysis.seed)
        if known := analysis.known_results():
            imputed = imputation.restored(job, known.tables)
        else:
            imputed = distribute(f"{source}: chains", job, analysis.run.workers, analysis.checkpoint)
        data.imputed[source] = imputation.Imputed(imputed, settings)
    return data.imputed[source]
