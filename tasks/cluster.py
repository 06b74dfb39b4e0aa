"""Send a job's chunks to Dask."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, as_completed

from mlstats.chunks import Job, run_chunk
from tasks.context import Result


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Client]:
    """Connect to a scheduler, or start a local cluster on loopback and stop it afterwards."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set({"distributed.admin.system-monitor.gil.enabled": False}))
        cluster = scheduler or stack.enter_context(
            LocalCluster(
                n_workers=workers or CPU_COUNT,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
        )
        yield stack.enter_context(Client(cluster, set_as_default=False))


def run_on_cluster(client: Client, job: Job[Result], advance: Callable[[int], None]) -> Result:
    """Send the job once, and a range for each chunk."""
    chunks = job.chunks()
    [sent] = client.scatter([job], hash=False)
    futures = {client.submit(run_chunk, sent, chunk, pure=False): chunk for chunk in chunks}
    parts = {}
    for future, part in as_completed(futures, with_results=True, loop=client.loop):
        parts[futures[future]] = part
        advance(len(futures[future]))
    return job.combine([parts[chunk] for chunk in chunks])
