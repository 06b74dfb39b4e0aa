"""Start a run from the command line, directly or as a Prefect flow."""

import argparse
import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from flows.cli.options import flow_parameters
from flows.server.local import starting_server

if TYPE_CHECKING:
    from flows.pipeline import Completion, Handover


_SMALL_BYTES = 2_000_000


@contextmanager
def importing() -> Iterator[None]:
    """Pause the garbage collector, which finds nothing among new modules but takes a fifth of the time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def run_directly(options: argparse.Namespace) -> "Completion":
    """Run the pipeline in this process."""
    with importing():
        from flows.pipeline import run_pipeline
        from tasks.cluster.threads import Threads
        from tasks.faults import retrying
        from tasks.reading.analysis import read_plan
        from tasks.run import Run
        from tasks.store import Store

    plan = retrying(lambda: read_plan(options.analysis, dict(options.data)))
    return run_pipeline(Run(plan, Store(options.store), Threads(options.workers or 1), options.force))


def run_as_flow(options: argparse.Namespace) -> "Completion":
    """Run the flow. A server of our own starts while this process imports."""
    parameters = flow_parameters(options)
    with starting_server() as server:
        handover = _head_start(options, waiting=server is not None)
        from tasks.progress import DISPLAY

        with DISPLAY.activity("starting Prefect"):
            with importing():
                import flows.analysis  # noqa: F401
                from flows.pipeline import HANDOVER
                from flows.server.connection import connected
            connection = connected(server)
        token = HANDOVER.set(handover)
        try:
            with connection:
                _run_recorded(parameters, handover, server_stops=server is not None)
        except Exception as error:
            _excuse_server(error, handover)
        finally:
            HANDOVER.reset(token)
    if handover.completion is None:
        raise handover.error or RuntimeError("The flow ended without running.")
    return handover.completion


def _run_recorded(parameters: dict[str, Any], handover: "Handover", server_stops: bool) -> None:
    """Run the flow under a lease, and see its records off if either end is about to go."""
    from prefect import tags

    from flows.analysis import run_analysis
    from flows.server.connection import await_records, send_logs
    from flows.server.leases import close_abandoned_runs, lease, lease_tag
    from mlstats.io.redaction import redact_all
    from tasks.orchestration import TASKS_BEGUN, Failure

    close_abandoned_runs()
    key = str(uuid4())
    interrupted = True
    try:
        with lease(key), tags(lease_tag(key)), suppress(Failure):
            run_analysis(**redact_all(parameters))
        interrupted = False
    finally:
        send_logs()
        if handover.flow_run and (server_stops or interrupted):
            await_records(handover.flow_run, TASKS_BEGUN[handover.flow_run])


def _head_start(options: argparse.Namespace, waiting: bool) -> "Handover":
    """Refuse bad input without waiting for a server. One that is running should record the refusal.

    The flow's own tasks read the data, so it is checked here too only if that fits within the wait.
    """
    with importing():
        from flows.pipeline import Handover
        from tasks.faults import retrying
        from tasks.reading.analysis import read_plan
        from tasks.store import Store
        from tasks.validate import load_inputs

    plan = retrying(lambda: read_plan(options.analysis, dict(options.data)))
    store = Store(options.store)
    store.runs()
    if waiting and all(map(_is_small, plan.locations.values())):
        load_inputs(plan)
    return Handover(plan, store)


def _is_small(location: str | list[str]) -> bool:
    return (
        isinstance(location, str)
        and Path(location).is_file()
        and Path(location).stat().st_size < _SMALL_BYTES
    )


def _excuse_server(error: Exception, handover: "Handover") -> None:
    """A server that is lost during the run does not undo the run."""
    from tasks.faults import describe
    from tasks.progress import DISPLAY

    if handover.completion is None and handover.error is None:
        raise error
    DISPLAY.say(f"Prefect could not record the end of the run ({describe(error)}).")
