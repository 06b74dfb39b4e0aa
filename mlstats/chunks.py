"""Long methods as three pure steps: plan the chunks, run one, combine.

The library runs a job on threads; the pipeline sends the same job to Dask. A chunk's result
depends only on the job and the chunk, so any executor, order or retry gives the same answer.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

from numpy.typing import NDArray

from mlstats.errors import require_count

Part = dict[str, NDArray[Any]]  # plain arrays, which can be stored without pickling
Result = TypeVar("Result", covariant=True)


class Job(Protocol[Result]):
    """Picklable work that splits into ranges of replicates, chains or cells."""

    def chunks(self) -> Sequence[range]:
        """Plan the chunks; the plan must not depend on the machine or the worker count."""

    def run(self, chunk: range) -> Part:
        """Run one chunk, changing nothing in the job."""

    def combine(self, parts: Sequence[Part]) -> Result:
        """Make the result from the parts, given in the order of the chunks."""


Runner = Callable[[Job[Any]], Any]  # runs a job somewhere, and returns its result


def split(count: int, size: int) -> list[range]:
    """Cut range(count) into chunks of at most `size`."""
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


def run_job(job: Job[Result], workers: int = 1) -> Result:
    """Run a job in this process. Kernels release the interpreter lock, so threads scale."""
    require_count("workers", workers, 1, 1024)
    chunks = job.chunks()
    if workers == 1 or len(chunks) == 1:
        return job.combine([job.run(chunk) for chunk in chunks])
    pool = ThreadPoolExecutor(workers)
    try:
        return job.combine(list(pool.map(job.run, chunks)))
    finally:
        pool.shutdown(cancel_futures=True)
