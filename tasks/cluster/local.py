"""A Dask cluster on this machine, which no other account can join.

Threads talk to their scheduler within the process. Processes use TLS, with a key that is only in memory.
"""

import logging
import secrets
import time
from collections.abc import Mapping
from contextlib import ExitStack
from itertools import islice
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security, Worker
from distributed.comm import inproc

from mlstats.chunks import Batches, Job, Part
from tasks.cluster.sending import map_chunks, send_job

# Dask opens a port for status pages even without a dashboard, and they ask for no credential.
_CLOSE_PAGES = "def dask_setup(server):\n    server.http_server.stop()"
NO_PAGES = {"dashboard": False, "dashboard_address": "127.0.0.1:0", "preload": [_CLOSE_PAGES]}
_LEAN = {
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.active-memory-manager.start": False,  # it would drop an idle worker's data
    "distributed.scheduler.worker-ttl": None,  # a laptop may sleep, and a kernel may be compiling
}
_WORTH_PROCESSES = 5.0  # seconds saved; about twice what it takes to start them
_held: dict[str, Job[Any]] = {}


def _run_held(chunks: list[range], token: str) -> list[Part]:
    return [_held[token].run(chunk) for chunk in chunks]


def _transport(processes: bool) -> dict[str, Any]:
    if processes:
        return {"host": "127.0.0.1", "protocol": "tls://", "security": Security.temporary()}
    # Only a label. Without one Dask looks up its route to the internet, and warns if there is none.
    inproc.global_manager._ip = inproc.global_manager._ip or "127.0.0.1"
    return {"protocol": "inproc://"}


class _PromptWorker(Worker):
    """Closes without waiting for its threads, since a kernel cannot be interrupted."""

    async def close(self, *arguments: Any, **options: Any) -> Any:
        return await super().close(*arguments, **options | {"executor_wait": False})


class LocalWorkers:
    """Worker threads, and worker processes for a long job that threads do not speed up.

    Threads start at once, share the data and compile each kernel once. They scale while kernels run,
    but not while Python does, so a job's first chunks go to threads and show which it needs.
    """

    kind = "local"

    def __init__(self, count: int | None) -> None:
        self._count = count or CPU_COUNT
        self._clients: dict[bool, Client] = {}
        self._started = ExitStack()

    def prepare(self) -> None:
        pass

    def compute(self, job: Job[Any], chunks: Mapping[int, range]) -> Batches:
        first = dict(islice(chunks.items(), self._count))
        rest = dict(islice(chunks.items(), self._count, None))
        self._client(processes=False)
        began = time.perf_counter()
        busy = time.process_time()
        yield from self.on_threads(job, first)
        elapsed = time.perf_counter() - began
        busy = time.process_time() - busy
        cores = min(self._count, CPU_COUNT)
        saving = (elapsed - busy / cores) * len(rest) / len(first)
        if cores > 1 and saving > _WORTH_PROCESSES:
            yield from self.on_processes(job, rest)
        elif rest:
            yield from self.on_threads(job, rest)

    def on_processes(self, job: Job[Any], chunks: Mapping[int, range]) -> Batches:
        """Run chunks in worker processes, which find the kernels cached by now."""
        yield from send_job(self._client(processes=True), job, chunks, self._count)

    def close(self) -> None:
        self._clients.clear()
        self._started.close()

    def on_threads(self, job: Job[Any], chunks: Mapping[int, range]) -> Batches:
        """Run chunks on threads of this process, which all see the one job."""
        token = secrets.token_hex(8)
        _held[token] = job
        try:
            yield from map_chunks(self._client(processes=False), _run_held, chunks, self._count, token=token)
        finally:
            del _held[token]

    def _client(self, processes: bool) -> Client:
        if processes not in self._clients:
            self._started.enter_context(dask.config.set(_LEAN))
            cluster = LocalCluster(
                processes=processes,
                worker_class=None if processes else _PromptWorker,
                n_workers=self._count if processes else 1,
                threads_per_worker=1 if processes else self._count,
                dashboard_address=None,
                scheduler_kwargs=NO_PAGES,
                preload=[_CLOSE_PAGES],
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                **_transport(processes),
            )
            self._started.enter_context(cluster)
            self._clients[processes] = self._started.enter_context(Client(cluster, set_as_default=False))
        return self._clients[processes]
