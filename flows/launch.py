"""Start a run from the command line, directly or as a Prefect flow."""

import argparse
from contextlib import suppress
from typing import TYPE_CHECKING

from flows.imports import importing
from flows.options import flow_parameters
from flows.server import starting_server

if TYPE_CHECKING:
    from flows.handover import Handover
    from flows.pipeline import Completion


def run_directly(options: argparse.Namespace) -> "Completion":
    """Run the pipeline in this process."""
    with importing():
        from flows.pipeline import run_pipeline
        from tasks.direct import DirectEngine
        from tasks.reading.analysis import read_plan
        from tasks.store import Store
        from tasks.workers import Threads

    plan, engine = (
        read_plan(options.analysis, dict(options.data)),
        DirectEngine(workers=Threads(options.workers or 1)),
    )
    return run_pipeline(plan, Store(options.store), engine, options.force)


def run_as_flow(options: argparse.Namespace) -> "Completion":
    """Run the flow. A server of our own starts while this process imports and reads."""
    parameters = flow_parameters(options)
    with starting_server() as server:
        handover = _head_start(options, read=server is not None)
        from tasks.progress import Display

        with Display().activity("starting Prefect"):
            with importing():
                from flows.analysis import run_analysis
                from flows.connection import await_records, connected, send_records
                from flows.handover import HANDOVER
                from tasks.orchestrated import Failure
                from tasks.redaction import redact_all
            connection = connected(server)
        token = HANDOVER.set(handover)
        try:
            with connection, suppress(Failure):
                try:
                    run_analysis(**redact_all(parameters))
                finally:
                    send_records()
                    if server and handover.flow_run:
                        await_records(handover.flow_run, handover.tasks)
        except Exception as error:
            _excuse_server(error, handover)
        finally:
            HANDOVER.reset(token)
    if handover.completion is None:
        raise handover.error or RuntimeError("The flow ended without running.")
    return handover.completion


def _head_start(options: argparse.Namespace, read: bool) -> "Handover":
    """Refuse bad input without waiting for a server. One that is running should record the refusal."""
    with importing():
        from flows.handover import Handover
        from tasks.direct import DirectEngine
        from tasks.inputs import load_inputs
        from tasks.reading.analysis import read_plan
        from tasks.store import Store

    plan, store = read_plan(options.analysis, dict(options.data)), Store(options.store)
    store.runs()
    return Handover(plan, store, load_inputs(plan, DirectEngine()) if read else None)


def _excuse_server(error: Exception, handover: "Handover") -> None:
    """A server that is lost during the run does not undo the run."""
    from tasks.faults import describe
    from tasks.progress import Display

    if handover.completion is None and handover.error is None:
        raise error
    Display().say(f"Prefect could not record the end of the run ({describe(error)}).")
