"""Point Prefect at a server, and see that it has recorded a run."""

import time
from contextlib import AbstractContextManager, suppress
from typing import Any
from uuid import UUID

import httpx
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_URL, temporary_settings

from flows.server.local import LocalServer
from tasks.faults import RunError

_ANSWER_SECONDS, _RECORD_SECONDS = 10, 20


def connected(server: LocalServer | None) -> AbstractContextManager[Any]:
    """Wait for the server that Prefect's settings name, or else for ours; use it within the block."""
    url = PREFECT_API_URL.value()
    if url:
        _require_answer(url)
    elif server:
        url = server.wait()
    return temporary_settings({PREFECT_API_URL: url})


def _require_answer(url: str) -> None:
    with get_client(sync_client=True, httpx_settings={"timeout": _ANSWER_SECONDS}) as client:
        try:
            client.hello()
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise RunError(
                f"Cannot reach Prefect's server at {url}: "
                f"{str(error).splitlines()[0] if str(error) else 'no answer'}. Start it, correct or unset "
                "PREFECT_API_URL, or run with --direct."
            ) from None


def send_records() -> None:
    """Send the logs and events that this process still holds."""
    APILogWorker.drain_all(timeout=_RECORD_SECONDS)
    EventsWorker.drain_all(timeout=_RECORD_SECONDS)


def await_records(flow_run: str, tasks: int) -> None:
    """Wait until a server that is about to stop has stored the end of every task.

    Tasks are reported as events, which the server takes from a queue in its own time.
    """
    of_run, deadline = (
        FlowRunFilter(id=FlowRunFilterId(any_=[UUID(flow_run)])),
        time.monotonic() + _RECORD_SECONDS,
    )
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            pages = [
                client.read_task_runs(flow_run_filter=of_run, offset=start) for start in range(0, tasks, 200)
            ]
            if sum(bool(run.state and run.state.is_final()) for page in pages for run in page) >= tasks:
                return
            time.sleep(0.05)
