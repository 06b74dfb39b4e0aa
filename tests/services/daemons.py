"""Start a service's processes, see that they listen on loopback alone, and stop each by its id."""

import os
import shutil
import subprocess
from contextlib import contextmanager, suppress

import psutil

from tests.tasks.support import BIN, alive, listening_hosts, until


def program(name, package):
    found = shutil.which(name, path=os.pathsep.join([str(BIN), os.environ["PATH"], "/usr/sbin"]))
    assert found, f"There is no {name}. Install {package}."
    return found


def _family(process):
    with suppress(psutil.NoSuchProcess):
        return [process, *process.children(recursive=True)]
    return []


@contextmanager
def daemon(folder, command, ready):
    """Run a command in the foreground of a session of its own, from when `ready()` until the block ends."""
    log = folder / f"{command[0].rpartition('/')[2]}.out"
    with log.open("w") as output:
        process = psutil.Popen(
            list(map(str, command)),
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )

    def started():
        assert process.poll() is None, log.read_text()
        assert set(listening_hosts(_family(process))) <= {"127.0.0.1"}
        return ready()

    try:
        until(started, command[0])
        assert started()
        yield
    finally:
        family = _family(process)
        for each in alive(family):
            each.terminate()
        for each in psutil.wait_procs(family, timeout=5)[1]:
            with suppress(psutil.NoSuchProcess):
                each.kill()
