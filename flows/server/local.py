"""Start and stop a Prefect server on loopback. Nothing here imports Prefect, so the two starts overlap."""

import os
import secrets
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from flows.server.home import own_folder
from mlstats import system

# An embedded server only records. One for history has the UI too, and one for schedules also starts runs.
Role = Literal["embedded", "history", "schedules"]

_START_SECONDS = 180
_NEW_PROCESS_GROUP = 0x200  # subprocess has the constant only on Windows
# Users hold pupil data, so nothing is reported to anyone.
_PRIVATE = {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}


def _beyond_ctrl_c() -> dict[str, Any]:
    """Popen's arguments for a process that must outlive Ctrl-C for long enough to record it."""
    return {"creationflags": _NEW_PROCESS_GROUP} if system.WINDOWS else {"start_new_session": True}


def _settings(role: Role, password: str) -> dict[str, str]:
    """The server's environment, which outranks the user's profile and which no other account can read."""
    database = f"sqlite+aiosqlite:///{(own_folder() / 'prefect.db').as_posix()}"
    return {
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": database,
        "PREFECT_API_DATABASE_CONNECTION_URL": database,  # the older name of the same setting
        "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "true",
        "PREFECT_SERVER_API_AUTH_STRING": password,
        "PREFECT_API_AUTH_STRING": password,
        "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
        "PREFECT_UI_ENABLED": str(role != "embedded"),
        "PREFECT_UI_STATIC_DIRECTORY": str(own_folder() / "ui"),  # the installation may be read-only
        "PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED": str(role == "schedules"),
    }


class LocalServer:
    """A server process, which ends when this one does. Its output is shown only if it fails."""

    def __init__(self, role: Role = "embedded", port: int | None = None) -> None:
        self.password = f"mlstats:{secrets.token_hex(16)}"
        self._log = tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace")  # noqa: SIM115
        self._url = ""
        self._process = subprocess.Popen(
            # -P keeps the user's folder, which may have a `flows` of its own, off the module path.
            [sys.executable, "-P", "-m", "flows.server.process", role, str(port or 0)],
            env=os.environ | _PRIVATE | _settings(role, self.password) | {"PYTHONPATH": _module_path()},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            text=True,
            **_beyond_ctrl_c(),
        )

    def wait(self) -> str:
        """Return the API's address once it listens."""
        from tasks.faults import RunError

        assert self._process.stdout
        limit = threading.Timer(_START_SECONDS, self._process.kill)
        limit.start()
        try:
            self._url = self._url or self._process.stdout.readline().strip()
        finally:
            limit.cancel()
        if not self._url:
            self._log.seek(0)
            said = "\n".join(self._log.read().strip().splitlines()[-2:])
            raise RunError(f"Prefect's server did not start (mlstats run --direct needs none):\n{said}")
        return self._url

    def is_running(self) -> bool:
        """Whether the process is still there."""
        return self._process.poll() is None

    def stop(self) -> None:
        """End the process; at once if it was never used."""
        try:
            self._process.communicate("stop", timeout=10 if self._url else 0)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.communicate()
        self._log.close()


def _module_path() -> str:
    """The PYTHONPATH on which the server finds this very code, even in a clone that is not installed."""
    root = str(Path(__file__).parents[2])
    given = os.environ.get("PYTHONPATH", "")
    return given if Path(root).name == "site-packages" else os.pathsep.join(filter(None, [root, given]))


def quieten_prefect() -> None:
    """Turn off Prefect's analytics and console log. Call this before importing it."""
    os.environ.update(_PRIVATE)
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    os.environ["no_proxy"] = f"{exempt},127.0.0.1" if exempt else "127.0.0.1"


@contextmanager
def starting_server(role: Role = "embedded", port: int | None = None) -> Iterator[LocalServer | None]:
    """Start a server. Only one for history is started even if PREFECT_API_URL names another."""
    quieten_prefect()
    server = None if os.environ.get("PREFECT_API_URL") and role != "history" else LocalServer(role, port)
    try:
        yield server
    finally:
        if server:
            server.stop()
