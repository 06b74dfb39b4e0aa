"""The Prefect flow that runs an analysis file."""

from contextlib import ExitStack
from functools import cache
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run

from flows.pipeline import run_pipeline
from tasks.cluster import connect
from tasks.orchestrated import PrefectEngine
from tasks.progress import Display
from tasks.reading.analysis import read_plan
from tasks.store import Store


@flow(name="mlstats", flow_run_name=lambda: Path(flow_run.parameters["analysis"]).stem, persist_result=False)
def run_analysis(
    analysis: str,
    store: str = "mlstats-results",
    data: dict[str, str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> str:
    """Run an analysis file, and return the id of the stored run.

    Args:
        analysis: The path of the analysis file.
        store: The folder for results.
        data: Paths that replace those of the file's data sets, by name.
        workers: The size of the local Dask cluster; by default one worker for each core.
        scheduler: The address of a Dask scheduler to use instead.
    """
    with ExitStack() as stack:
        client = cache(lambda: stack.enter_context(connect(workers, scheduler)))
        return run_pipeline(read_plan(analysis, data), Store(store), PrefectEngine(client, Display()))
