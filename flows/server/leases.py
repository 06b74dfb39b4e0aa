"""Tell a run that was killed from one that is still going, so that none stays "Running" for ever.

A flow's process holds a lock on a file, its lease. The system frees the lock however the process ends.
"""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
import locket
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.states import Crashed

from flows.notifications import notify
from flows.server.home import own_folder

KILLED = "Its process was killed, or its machine stopped."
_KEPT_SECONDS = 30 * 86_400  # of a lease whose run is on another server, or never began
_UNTIL_EXIT = ExitStack()


def _folder() -> Path:
    folder = own_folder() / "leases"
    folder.mkdir(exist_ok=True)
    return folder


def lease_tag(key: str) -> str:
    """The tag of a flow run whose lease was taken before it had an id."""
    return f"lease-{key}"


@contextmanager
def lease(key: str) -> Iterator[None]:
    """Hold a lease under the UUID in a flow run's tag. It is left behind if the block fails."""
    path = _folder() / key
    with ExitStack() as held:
        with suppress(OSError):  # some network disks have no locks
            held.enter_context(locket.lock_file(str(path)))
        yield
    path.unlink(missing_ok=True)


def lease_until_exit(key: str) -> None:
    """Hold one under a flow run's id, and leave it behind: the run's end may never reach its server."""
    with suppress(OSError):
        _UNTIL_EXIT.enter_context(locket.lock_file(str(_folder() / key)))


def _close(client: Any, key: str) -> bool:
    """Mark a lease's unfinished flow run and tasks as crashed; return whether this server knows it."""
    either = FlowRunFilter.model_validate(
        {"operator": "or_", "id": {"any_": [UUID(key)]}, "tags": {"all_": [lease_tag(key)]}}
    )
    runs = client.read_flow_runs(flow_run_filter=either)
    for run in (each for each in runs if not each.state.is_final()):
        of_run = FlowRunFilter.model_validate({"id": {"any_": [run.id]}})
        for task in client.read_task_runs(flow_run_filter=of_run):
            if not task.state.is_final():
                client.set_task_run_state(task.id, Crashed(message=KILLED), force=True)
        client.set_flow_run_state(run.id, Crashed(message=KILLED), force=True)
        notify(run.name, "crashed")
    return bool(runs)


def close_abandoned_runs() -> None:
    """Record the crash of each run of this account and machine whose process has gone."""
    for path in _folder().iterdir():
        # Its run goes on, or has just ended; it is no lease; or the server must be asked another time.
        with suppress(locket.LockError, OSError, ValueError, httpx.HTTPError):
            written = path.stat().st_mtime
            with locket.lock_file(str(path), timeout=0), get_client(sync_client=True) as client:
                known = _close(client, path.name)
            if known or time.time() - written > _KEPT_SECONDS:
                path.unlink()
            else:
                os.utime(path, (written, written))  # taking the lock touched it
