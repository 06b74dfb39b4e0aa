"""Long methods as three pure steps: plan the chunks, run one, combine.

The library runs a job on threads; the pipeline sends the same job to Dask. A chunk's result
depends only on the job and the chunk, so any executor, order or retry gives the same answer.
"""

import re
import threading
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing, suppress
from contextvars import ContextVar, copy_context
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from mlstats.errors import require_count
from mlstats.progress import Progress

Part = dict[str, NDArray[Any]]  # plain arrays, which can be stored without pickling
Batches = Generator[dict[int, Part], None, None]  # parts by position, in the groups that they arrive in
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


def join_parts(parts: Sequence[Part]) -> Part:
    """Join parts end to end."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class _Abandoned(BaseException):
    """Ends a chunk whose result nobody awaits. No handler of ordinary errors catches it."""


_listener: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)


def report_progress(share: float) -> None:
    """Say what share of a long chunk is done, from within it. If the job was interrupted, it ends here.

    It costs under a microsecond, and does nothing on a Dask worker.
    """
    if listener := _listener.get():
        listener(share)


def parts_then_error(arrived: Mapping[int, Part | BaseException]) -> Batches:
    """Hand over the chunks that succeeded, so that they are saved, before raising for one that failed."""
    if parts := {at: each for at, each in arrived.items() if not isinstance(each, BaseException)}:
        yield parts
    for each in arrived.values():
        if isinstance(each, BaseException):
            raise each


class ThreadedRun:
    """Chunks of a job, on threads. Even one worker is a thread apart, as a kernel would hold up Ctrl-C."""

    def __init__(self, job: Job[Any], chunks: Mapping[int, range], workers: int) -> None:
        self._job = job
        self._chunks = chunks
        self._workers = workers
        self._waiting = list(chunks)[::-1]
        self._shares = dict.fromkeys(chunks, 0.0)
        self._done: SimpleQueue[tuple[int, Part | BaseException]] = SimpleQueue()
        self._abandoned = False

    @property
    def share(self) -> float:
        """How much of the work is done, if the chunks are alike."""
        return sum(self._shares.values()) / len(self._shares)

    def batches(self, waiting: Callable[[], None] = lambda: None) -> Batches:
        """Yield parts as they arrive, and call `waiting` a few times a second. Closing abandons the rest."""
        left = len(self._chunks)
        try:
            for _ in range(min(self._workers, left)):
                threading.Thread(target=copy_context().run, args=(self._work,), daemon=True).start()
            while left:
                with suppress(Empty):  # the time-out also lets Ctrl-C through on Windows
                    arrived = dict([self._done.get(timeout=0.2)])
                    arrived |= dict(self._done.get() for _ in range(self._done.qsize()))
                    left -= len(arrived)
                    yield from parts_then_error(arrived)
                waiting()
        finally:
            self._abandoned = True

    def _record(self, position: int, share: float) -> None:
        if self._abandoned:
            raise _Abandoned
        self._shares[position] = share

    def _work(self) -> None:
        with suppress(IndexError):  # nothing is left
            while not self._abandoned:
                position = self._waiting.pop()
                _listener.set(partial(self._record, position))
                try:
                    self._done.put((position, self._job.run(self._chunks[position])))
                except BaseException as error:
                    self._done.put((position, error))
                    return
                self._shares[position] = 1.0


def _name_of(job: Job[Any]) -> str:
    """What a progress bar calls a job: "Survey model" for a SurveyModelJob."""
    return " ".join(re.findall("[A-Z][a-z]*", type(job).__name__.removesuffix("Job"))).capitalize()


def _run(job: Job[Result], workers: int, show: Callable[[float], None]) -> Result:
    chunks = job.chunks()
    if workers == 1 and threading.current_thread() is not threading.main_thread():  # as within another job
        return job.combine([job.run(chunk) for chunk in chunks])
    run = ThreadedRun(job, dict(enumerate(chunks)), workers)
    with closing(run.batches(lambda: show(run.share))) as batches:
        parts = {position: part for batch in batches for position, part in batch.items()}
    return job.combine([parts[position] for position in range(len(chunks))])


def run_job(job: Job[Result], workers: int = 1) -> Result:
    """Run a job here, and show its progress. Kernels release the interpreter lock, so threads scale."""
    return run_jobs(_name_of(job), [lambda: job], workers)[0]


def run_jobs(name: str, makers: Sequence[Callable[[], Job[Result]]], workers: int = 1) -> list[Result]:
    """Run several jobs under one progress bar. Each is made only when its turn comes."""
    require_count("workers", workers, 1, 1024)
    results: list[Result] = []
    with Progress(name) as progress:
        for make in makers:
            results.append(
                _run(make(), workers, lambda share: progress.show((len(results) + share) / len(makers)))
            )
    return results
