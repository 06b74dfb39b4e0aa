"""The Prefect flow that runs an analysis file. Deployments name it as `flows.analysis.run_analysis`."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import PurePath
from typing import Annotated, Any

from prefect import flow, get_run_logger
from prefect.context import TagsContext
from prefect.runtime import flow_run
from pydantic import Field

from flows.notifications import notify
from flows.pipeline import HANDOVER, Handover, run_pipeline
from flows.server.leases import close_abandoned_runs, lease_until_exit
from mlstats.errors import InputError
from mlstats.io.redaction import redact
from mlstats.system import reconfigure_output
from schemas.cluster import Tls
from tasks import DEFAULT_STORE
from tasks.cluster.choice import choose_workers
from tasks.cluster.threads import Workers
from tasks.faults import describe, retrying
from tasks.orchestration import publish_artifacts, without_data
from tasks.reading.analysis import read_plan
from tasks.run import Run
from tasks.store import Store


def _run_name() -> str:
    handover = HANDOVER.get()
    name = handover.plan.name if handover else PurePath(flow_run.parameters["analysis"]).stem
    return f"{name} {flow_run.scheduled_start_time:%Y-%m-%d %H:%M}"


def _notify(flow: Any, flow_run: Any, state: Any) -> None:
    """Prefect's hook. If the run's process is killed, the one that started it calls this."""
    if HANDOVER.get() is None:  # the command sends its own
        refused = "Bad input" in (state.message or "")
        notify(flow_run.name, "crashed" if state.is_crashed() else "bad input" if refused else "failed")


@flow(
    name="mlstats", flow_run_name=_run_name, persist_result=False, on_failure=[_notify], on_crashed=[_notify]
)
def run_analysis(
    analysis: str,
    store: str = DEFAULT_STORE,
    data: dict[str, str] | None = None,
    workers: Annotated[int, Field(ge=1)] | None = None,
    scheduler: str | None = None,
    tls: Tls | None = None,
    cluster: str | None = None,
    force: bool = False,
) -> str:
    """Run an analysis file, and return the id of the stored run.

    Args:
        analysis: The path of the analysis file.
        store: The folder or URL for results.
        data: Paths or URLs that replace those of the file's data sets, by name.
        workers: The size of the local Dask cluster; by default one worker for each core.
        scheduler: The address of a Dask scheduler to use instead.
        tls: The files for a scheduler that needs TLS.
        cluster: The path of a cluster file, to use SLURM, PBS or SGE instead.
        force: Recompute every analysis, even one that is unchanged.
    """
    with _as_a_command():  # Prefect pickles this body with what it names, so HANDOVER must stay out of it
        return _guarded(
            analysis, store, data or {}, lambda: choose_workers(workers, scheduler, tls, cluster), force
        )


@contextmanager
def _as_a_command() -> Iterator[None]:
    """What the command does around a run, for one that a schedule or a worker has started."""
    if HANDOVER.get():
        # Tasks would inherit the tag of the command's lease, and each then ask the server for a slot.
        with TagsContext(current_tags=set()):
            yield
        return
    reconfigure_output(errors="backslashreplace")
    close_abandoned_runs()
    lease_until_exit(flow_run.id)
    yield


def _guarded(
    analysis: str, store: str, data: dict[str, str], workers: Callable[[], Workers], force: bool
) -> str:
    """Run the pipeline. An error goes whole to the command or the console, and without data to Prefect."""
    handover = HANDOVER.get()
    try:
        if handover is None:
            refuse_credentials(store, data)
        request = handover or Handover(retrying(lambda: read_plan(analysis, data)), Store(store))
        with closing(workers()) as chosen:
            request.flow_run = flow_run.id
            completion = request.completion = run_pipeline(Run(request.plan, request.store, chosen, force))
        get_run_logger().info("%s", completion.summary)
        publish_artifacts(completion.run)
        if handover is None:
            print(completion.summary, flush=True)
        if completion.error is None:
            return completion.run.record["id"]
        failure = completion.error
    except Exception as error:
        failure = error
    if handover:
        handover.error = failure
    else:
        print(f"mlstats: {describe(failure)}", file=sys.stderr)
    raise without_data(failure)  # outside the handler, so that the two are not chained


def refuse_credentials(store: str, data: Mapping[str, str]) -> None:
    """Refuse parameters that a deployment would keep in Prefect's database for all to read."""
    for location in (store, *data.values()):
        if redact(location) != location:
            raise InputError(
                f"{redact(location)} holds credentials, which Prefect would record. Put them in the "
                "environment."
            )
