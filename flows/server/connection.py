"""Point Prefect at a server, and see that it has recorded a run."""

import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

import httpx
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.logging.handlers import APILogHandler
from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

from flows.server.home import own_folder
from flows.server.local import LocalServer
from tasks.faults import RunError

_ANSWER_SECONDS, _RECORD_SECONDS = 10, 20


def configured_server() -> str | None:
    """The address of the server that the user's environment or profile names."""
    return PREFECT_API_URL.value() or None


def using(server: LocalServer) -> AbstractContextManager[Any]:
    """Wait for a server of our own; use it, with its password, within the block."""
    return temporary_settings({PREFECT_API_URL: server.wait(), PREFECT_API_AUTH_STRING: server.password})


def connected(server: LocalServer | None) -> AbstractContextManager[Any]:
    """Wait for the server that Prefect's settings name, or else for ours; use it within the block."""
    if url := configured_server():
        _require_answer(url)
        return temporary_settings({PREFECT_API_URL: url})
    assert server
    return using(server)


def _require_answer(url: str) -> None:
    with get_client(sync_client=True, httpx_settings={"timeout": _ANSWER_SECONDS}) as client:
        try:
            client.hello()
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            if isinstance(error, httpx.HTTPStatusError) and error.response.status_code == 401:
                raise RunError(
                    f"Prefect's server at {url} wants a password. Put it in PREFECT_API_AUTH_STRING."
                ) from None
            raise RunError(
                f"Cannot reach Prefect's server at {url}: "
                f"{str(error).splitlines()[0] if str(error) else 'no answer'}. Start it, correct or unset "
                "PREFECT_API_URL, or run with --direct."
            ) from None


@contextmanager
def showing_ui(server: LocalServer) -> Iterator[None]:
    """Tell the owner how to reach our server's UI. The password is printed to a terminal, but never a log."""
    url = server.wait()
    file = own_folder() / f"password-{urlsplit(url).port}"
    file.touch(0o600)
    file.write_text(server.password, encoding="utf-8")
    print(f"Prefect's UI: {url.removesuffix('/api')}")
    print(f"Its password: {server.password}" if sys.stdout.isatty() else f"Its password is in {file}")
    try:
        yield
    finally:
        file.unlink(missing_ok=True)


def send_logs() -> None:
    """Send the logs that this process still holds."""
    APILogHandler().flush()


def await_records(flow_run: str, tasks: int) -> None:
    """Wait until the server has stored the end of every task, before it or this process stops.

    Tasks are reported as events, which are sent and stored in the background.
    """
    of_run = FlowRunFilter.model_validate({"id": {"any_": [flow_run]}})
    deadline = time.monotonic() + _RECORD_SECONDS
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            pages = [
                client.read_task_runs(flow_run_filter=of_run, offset=start) for start in range(0, tasks, 200)
            ]
            if sum(bool(run.state and run.state.is_final()) for page in pages for run in page) >= tasks:
                return
            time.sleep(0.05)
