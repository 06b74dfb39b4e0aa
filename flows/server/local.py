"""Start and stop a Prefect server on loopback. Nothing here imports Prefect, so the two starts overlap."""

import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_START_SECONDS = 180
# Users hold pupil data, so nothing is reported to anyone.
_PRIVATE = {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
_ALWAYS = {"PREFECT__SERVER_FINAL": "1", "PREFECT_API_BLOCKS_REGISTER_ON_START": "false"}
_EMBEDDED = {"PREFECT__SERVER_EPHEMERAL": "1", "PREFECT_UI_ENABLED": "0"}


class LocalServer:
    """A server process, which ends when this one does. Its output is shown only if it fails.

    Without a port it is embedded: it has no UI, and does not schedule.
    """

    def __init__(self, port: int | None = None) -> None:
        self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self._url = ""
        self._process = subprocess.Popen(
            # -P keeps the script's folder off the module path; the user's was never on it.
            [sys.executable, "-P", str(Path(__file__).with_name("process.py")), str(port or 0)],
            env=os.environ | _PRIVATE | _ALWAYS | (_EMBEDDED if port is None else {}),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            text=True,
            start_new_session=True,  # it must outlive Ctrl-C for long enough to record it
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

    def stop(self) -> None:
        """End the process; at once if it was never used."""
        try:
            self._process.communicate(timeout=10 if self._url else 0)  # closing its input asks it to stop
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.communicate()
        self._log.close()


def quieten_prefect() -> None:
    """Turn off Prefect's analytics and console log. Call this before importing it."""
    os.environ.update(_PRIVATE)
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    os.environ["no_proxy"] = f"{exempt},127.0.0.1" if exempt else "127.0.0.1"


@contextmanager
def starting_server(port: int | None = None) -> Iterator[LocalServer | None]:
    """Start a server, unless PREFECT_API_URL names one."""
    quieten_prefect()
    server = None if os.environ.get("PREFECT_API_URL") else LocalServer(port)
    try:
        yield server
    finally:
        if server:
            server.stop()
