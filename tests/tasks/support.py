"""A small run, and ways to compare stores and to watch real processes."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from tasks.store import Store
from tests.command import environment

BIN = Path(sys.executable).parent
DEADLINE = 240  # seconds; only a failing test waits this long

ANALYSIS = """
name: sleep
seed: 1
data:
  sleep: {path: sleep.csv, hierarchy: [Subject]}
analyses:
  intercepts:
    kind: model
    data: sleep
    formula: Reaction ~ Days + (1 | Subject)
    bootstrap: {method: parametric, replicates: 160}
  slopes:
    kind: model
    data: sleep
    formula: Reaction ~ Days + (Days | Subject)
    bootstrap: {method: residual, replicates: 200}
"""
UNSEEDED = ANALYSIS.replace("seed: 1\n", "")
# Some seconds of chunks on real pupils, for faults to land in.
LONG = """
name: long
seed: 1
data:
  star: {path: star.csv, hierarchy: [school, class]}
analyses:
  reading:
    kind: model
    data: star
    formula: read ~ size + pre + (size | school) + (1 | class)
    bootstrap: {method: residual, replicates: 24000}
"""


def latest(store):
    return Store(store).run()


def statuses(store):
    return {name: entry["status"] for name, entry in latest(store).record["analyses"].items()}


def assert_same_tables(one, other):
    """Two runs have the same tables, to the last bit."""
    assert one.record["tables"] == other.record["tables"]
    for name in one.record["tables"]:
        assert one.table(name).equals(other.table(name)), name


def saved_chunks(store):
    return [path for path in store.glob("checkpoints/*/*.npz") if path.name != "tables.npz"]


def until(condition, what):
    """Poll until the condition gives something true, and return that."""
    deadline = time.monotonic() + DEADLINE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


def closed_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def listens(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
        return True
    return False


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def _listeners(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            found += [each.laddr for each in process.net_connections() if each.status == psutil.CONN_LISTEN]
    return found


def listening_hosts(processes):
    """The addresses on which any of the processes accepts connections."""
    return [each.ip for each in _listeners(processes)]


def listening_ports(processes):
    return [each.port for each in _listeners(processes)]


class Running:
    """A command in a process group of its own, with its output in a file."""

    def __init__(self, folder, command, variables):
        self._log = folder / f"{Path(command[0]).name}-{time.monotonic_ns()}.log"
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [str(BIN / command[0]), *map(str, command[1:])],
                cwd=folder,
                env=environment(folder) | {"DO_NOT_TRACK": "1"} | variables,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell's & ignores it
            )

    @property
    def output(self):
        return self._log.read_text()

    def family(self):
        with suppress(psutil.NoSuchProcess):
            if self.process.poll() is None:
                parent = psutil.Process(self.process.pid)
                return [parent, *parent.children(recursive=True)]
        return []

    def until(self, condition, what):
        """As `until`, but fail at once if the process ends first."""

        def met():
            ended = self.process.poll() is not None
            found = condition()
            assert found or not ended, f"ended before {what}:\n{self.output}"
            return found

        return until(met, what)

    def interrupt(self):
        """Ctrl-C, which a terminal sends to the whole group."""
        os.killpg(self.process.pid, signal.SIGINT)

    def wait(self):
        return self.process.wait(DEADLINE)


@contextmanager
def running(folder, *command, **variables):
    """Start one of the environment's programs; whatever is left of it is killed afterwards."""
    started = Running(folder, command, variables)
    try:
        yield started
    finally:
        for process in alive(started.family()):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        started.wait()


def finished(folder, *command, status=0, **variables):
    """Run a program to its end, and return its output."""
    with running(folder, *command, **variables) as started:
        assert started.wait() == status, started.output
        assert "Traceback" not in started.output, started.output
        return started.output


def use_local_s3(patch, endpoint, key, secret, folder):
    """Point S3 clients at a server on loopback, and away from the machine's own credentials."""
    for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_S3"):
        patch.delenv(name, raising=False)
    for name, value in {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": key,
        "AWS_SECRET_ACCESS_KEY": secret,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(folder / "absent"),
        "AWS_SHARED_CREDENTIALS_FILE": str(folder / "absent"),
        "no_proxy": "127.0.0.1",
    }.items():
        patch.setenv(name, value)
