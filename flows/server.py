"""Prefect's embedded server, started ahead of Prefect's own import so that the two overlap."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_START_SECONDS = 180
# Users hold pupil data, so nothing is reported to anyone.
_PRIVATE = {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
_EMBEDDED = {
    "PREFECT__SERVER_EPHEMERAL": "1",
    "PREFECT__SERVER_FINAL": "1",
    "PREFECT_UI_ENABLED": "0",
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
}


class EmbeddedServer:
    """A server process on loopback. Its output goes to a file, shown only if it fails."""

    def __init__(self) -> None:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115
        # -P keeps the user's folder, and any tasks.py or flows/ in it, off the module path.
        command = [sys.executable, "-P", "-m", "uvicorn", "--factory", "prefect.server.api.server:create_app"]
        command += [
            "--host",
            "127.0.0.1",
            "--port",
            str(self.port),
            "--log-level",
            "error",
            "--lifespan",
            "on",
        ]
        self._process = subprocess.Popen(
            command,
            env=os.environ | _PRIVATE | _EMBEDDED,
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=subprocess.STDOUT,
        )

    def wait(self) -> str:
        """Return the API's address once it listens."""
        deadline = time.monotonic() + _START_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port), timeout=1):
                return f"http://127.0.0.1:{self.port}/api"
            time.sleep(0.05)
        self._log.seek(0)
        raise RuntimeError(
            f"Prefect's server did not start; --direct runs without it. It said:\n{self._log.read()[-1500:]}"
        )

    def stop(self) -> None:
        """End the process."""
        self._process.terminate()
        try:
            self._process.wait(10)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._log.close()


@contextmanager
def starting_server() -> Iterator[EmbeddedServer | None]:
    """Start a server, unless PREFECT_API_URL names one. Enter this before importing Prefect."""
    os.environ.update(_PRIVATE)
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    server = None if os.environ.get("PREFECT_API_URL") else EmbeddedServer()
    try:
        yield server
    finally:
        if server:
            server.stop()


@contextmanager
def using_server(server: EmbeddedServer | None) -> Iterator[None]:
    """Point Prefect at the server, unless its profile names one; deliver all records at the end."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with temporary_settings({PREFECT_API_URL: PREFECT_API_URL.value() or (server and server.wait())}):
        try:
            yield
        finally:
            APILogWorker.drain_all()
            EventsWorker.drain_all()
