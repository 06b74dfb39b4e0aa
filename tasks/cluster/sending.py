"""Send a job to Dask's workers, and collect its parts."""

import secrets
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from distributed import Client, as_completed

from mlstats.chunks import Batches, Job, Part, parts_then_error
from mlstats.remote import IDENTITY, pack, run_parcel

_WORKERS_PER_CHUNK, _LEAST_ROUNDS = 25, 8


def chunks_per_task(chunks: int, workers: int) -> int:
    """A scheduler serves one task at a time, so more workers get longer tasks, while each has several."""
    return max(1, min(int(workers / _WORKERS_PER_CHUNK), chunks // (_LEAST_ROUNDS * workers)))


def map_chunks(
    client: Client, run: Callable[..., list[Part]], chunks: Mapping[int, range], workers: int, **shared: Any
) -> Batches:
    """Call `run(some chunks, **shared)` on the workers. Dask gives a lost worker's tasks to another."""
    name = f"mlstats-{secrets.token_hex(8)}"
    positions = list(chunks)
    size = chunks_per_task(len(chunks), workers)
    groups = [positions[start : start + size] for start in range(0, len(positions), size)]
    work = [[chunks[at] for at in group] for group in groups]
    keys = [(name, group[0]) for group in groups]
    pending = dict(zip(client.map(run, work, key=keys, **shared), groups, strict=True))
    try:
        for batch in as_completed(pending, loop=client.loop).batches():
            yield from parts_then_error(_collect(client, {future: pending.pop(future) for future in batch}))
    finally:
        if pending:
            with suppress(Exception):  # the scheduler may be what failed
                client.cancel(list(pending))


def _collect(client: Client, done: Mapping[Any, list[int]]) -> dict[int, Part | BaseException]:
    """Fetch the parts or errors of ended tasks, by position, and free the workers' copies."""
    finished = [future for future in done if future.status == "finished"]
    results = dict(zip(finished, client.gather(finished), strict=True))
    arrived = dict[int, Any]()
    for future, group in done.items():
        if future in results:
            arrived.update(zip(group, results[future], strict=True))
        elif future.status == "error":
            arrived[group[0]] = future.exception()
        else:
            arrived[group[0]] = CancelledError("the scheduler, or every worker that held the data, was lost")
        future.release()
    return arrived


def send_job(client: Client, job: Job[Any], chunks: Mapping[int, range], workers: int) -> Batches:
    """Send the job to each worker once, and then only a range for each chunk."""
    [parcel] = client.scatter([pack(job)], broadcast=True, hash=False, direct=False)
    try:
        yield from map_chunks(client, run_parcel, chunks, workers, parcel=parcel, identity=IDENTITY)
    finally:
        parcel.release()
