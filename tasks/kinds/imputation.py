"""`kind: imputation`. Its chains are drawn by the task `impute_data`."""

from mlstats.imputation.cells import cell_table, values_from
from mlstats.imputation.impute import ImputationJob, plan_imputation
from mlstats.imputation.result import Imputations
from mlstats.notes import Note
from mlstats.report.tables.imputation import OF_THE_FIT, imputation_outcome
from schemas.arguments import given_arguments
from schemas.kinds.imputation import ImputationAnalysis, ImputeArguments
from tasks.kinds import Data, Fitted, Outcome
from tasks.store.run import Tables


class Imputed:
    """What `impute_data` gives: the `imputations`, and the same under each of their `shifts`."""

    def __init__(self, imputations: Imputations, settings: ImputationAnalysis) -> None:
        self.imputations = imputations
        self.shifts = {name: imputations.shifted(own.by, own.where) for name, own in settings.shifts.items()}


def plan(settings: ImputationAnalysis, data: Data, seed: int) -> ImputationJob:
    """Build the imputation model."""
    dataset = data[settings.data]
    given = given_arguments(settings, ImputeArguments)
    return plan_imputation(data=dataset.frame, hierarchy=dataset.hierarchy, seed=seed, **given)


def check(settings: ImputationAnalysis, data: Data) -> None:
    """Build the imputation model."""
    plan(settings, data, 0)


def restored(job: ImputationJob, tables: Tables) -> Imputations:
    """What a job would give, from the tables that it gave in an earlier run."""
    frames = {name: table.to_pandas().drop(columns="analysis") for name, table in tables.items()}
    traces = frames["imputation_traces"].pivot(index=["chain", "draw"], columns="term", values="value")
    notes = frames["notes"].itertuples(index=False)
    return Imputations(
        data=job.data,
        values=values_from(frames["imputed_values"], job.data),
        variables=frames["imputation_variables"].drop(columns="n_rows"),
        traces=traces,
        convergence=frames["imputation_convergence"],
        formula=job.formula,
        settings=job.settings,
        seed=job.seed,
        notes=tuple(Note(code, message) for code, message in notes if not message.startswith(OF_THE_FIT)),
    )


def fit(settings: ImputationAnalysis, data: Data, seed: int, imputed: Imputed) -> Fitted:
    """Describe the imputations, and fit their formula to them."""
    outcome = imputation_outcome(imputed.imputations, imputed.shifts)
    tables = {**outcome.tables, "imputed_values": cell_table(imputed.imputations)}
    return Fitted({}, lambda done: Outcome(tables, outcome.notes))
