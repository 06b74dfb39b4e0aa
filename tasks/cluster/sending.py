"""Send a job to Dask's workers, and collect its parts."""

import secrets
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from distributed import Client, as_completed

from mlstats.chunks import Job, Part
from mlstats.remote import IDENTITY, pack, run_parcel
from tasks.workers import Batches, parts_then_error


def map_chunks(
    client: Client, run: Callable[..., Part], chunks: Mapping[int, range], **shared: Any
) -> Batches:
    """Call `run(chunk, **shared)` on the workers. Dask itself gives a lost worker's chunks to another."""
    token = secrets.token_hex(8)
    keys = [("mlstats-" + token, position) for position in chunks]
    positions = dict(zip(client.map(run, list(chunks.values()), key=keys, **shared), chunks, strict=True))
    try:
        for batch in as_completed(positions, loop=client.loop).batches():
            finished = [future for future in batch if future.status == "finished"]
            arrived = dict(zip(finished, client.gather(finished), strict=True))
            arrived |= {future: _failure(future) for future in batch if future not in arrived}
            yield from parts_then_error({positions.pop(future): each for future, each in arrived.items()})
            for future in batch:
                future.release()
    finally:
        if positions:
            with suppress(Exception):  # the scheduler may be what failed
                client.cancel(list(positions))


def _failure(future: Any) -> BaseException:
    if future.status == "error":
        return future.exception()
    return CancelledError("the scheduler, or every worker that held the data, was lost")


def send_job(client: Client, job: Job[Any], chunks: Mapping[int, range]) -> Batches:
    """Send the job to each worker once, and then only a range for each chunk."""
    [parcel] = client.scatter([pack(job)], broadcast=True, hash=False, direct=False)
    try:
        yield from map_chunks(client, run_parcel, chunks, parcel=parcel, identity=IDENTITY)
    finally:
        parcel.release()
