"""Keep a served schedule to one owner, and free of a backlog."""

import getpass
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from typing import Any

import locket
from prefect import get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowFilter, FlowRunFilter
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed

from flows.server.home import own_folder
from flows.server.leases import KILLED
from mlstats.errors import InputError
from tasks.store.checkpoints import digest

FLOW = "mlstats"
_REMEDY = "Stop that, or give this analysis file another name."


def owner() -> str:
    """The description of a deployment that this account serves from this machine."""
    return f"Served by {getpass.getuser()} on {socket.gethostname()}."


@contextmanager
def sole_server(name: str, server: str | None) -> Iterator[None]:
    """Refuse a name that this account already serves on this machine, to the same Prefect server."""
    with ExitStack() as held:
        lock = own_folder() / f"serve-{digest(name, server)}.lock"
        try:
            held.enter_context(locket.lock_file(str(lock), timeout=0))
        except locket.LockError:
            raise InputError(f"Another mlstats serve is already serving '{name}'. {_REMEDY}") from None
        yield


def refuse_takeover(name: str) -> None:
    """Refuse a name that a work pool has, or that is being served from another account or machine."""
    with get_client(sync_client=True) as client:
        try:
            found = client.read_deployment_by_name(f"{FLOW}/{name}")
        except ObjectNotFound:
            return
    if found.work_pool_name:
        raise InputError(
            f"'{name}' is a deployment of the work pool {found.work_pool_name}. Give this analysis file "
            "another name."
        )
    # Prefect calls a deployment ready for as long as something keeps asking for its runs.
    if found.status == "READY" and not found.paused and found.description != owner():
        whose = found.description if (found.description or "").startswith("Served by") else ""
        raise InputError(" ".join(filter(None, [f"'{name}' is already being served.", whose, _REMEDY])))


def _runs_of(client: Any, name: str, state: str, **conditions: Any) -> list[Any]:
    return client.read_flow_runs(
        flow_filter=FlowFilter.model_validate({"name": {"any_": [FLOW]}}),
        deployment_filter=DeploymentFilter.model_validate({"name": {"any_": [name]}}),
        flow_run_filter=FlowRunFilter.model_validate({"state": {"type": {"any_": [state]}}, **conditions}),
    )


def close_unstarted_runs(name: str) -> None:
    """Mark the runs that an earlier `serve` was starting when it was killed. They have no lease yet."""
    with get_client(sync_client=True) as client:
        for run in _runs_of(client, name, "PENDING"):
            client.set_flow_run_state(run.id, Crashed(message=KILLED), force=True)


def _overdue(client: Any, name: str) -> list[Any]:
    """The runs that the schedule wanted by now, oldest first. Those that a person asked for are left out."""
    due = {"expected_start_time": {"before_": datetime.now(UTC)}, "tags": {"all_": ["auto-scheduled"]}}
    return sorted(_runs_of(client, name, "SCHEDULED", **due), key=lambda run: run.expected_start_time)


def skip_missed_runs(name: str, keep: int) -> int:
    """Cancel the overdue runs but the last `keep`, since all would read the same data. Return how many."""
    skipped = 0
    with get_client(sync_client=True) as client:
        while len(runs := _overdue(client, name)) > keep:  # they come a page at a time
            for run in runs[: len(runs) - keep]:
                state: Any = Cancelled(name="Missed", message="It fell due while nothing could run it.")
                client.set_flow_run_state(run.id, state, force=True)
                skipped += 1
    return skipped
