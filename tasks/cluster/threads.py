"""Whatever computes chunks, and the simplest such: threads of this process."""

import threading
from collections.abc import Generator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from mlstats.chunks import Job, Part

Batches = Generator[dict[int, Part], None, None]  # parts by position, in the groups that they arrive in


class Workers(Protocol):
    """Threads, a local Dask cluster, a scheduler or a batch queue."""

    @property
    def kind(self) -> str:
        """What the run's record calls them."""

    def prepare(self) -> None:
        """Raise now for whatever would stop the workers later."""

    def compute(self, job: Job[Any], chunks: Mapping[int, range]) -> Batches:
        """Run chunks in any order. Closing the generator abandons the rest."""

    def close(self) -> None:
        """Stop whatever was started."""


@dataclass(frozen=True)
class Threads:
    """The `Workers` of `--direct`. Even one is a thread apart, as a kernel would hold up Ctrl-C."""

    count: int = 1
    kind = "direct"

    def prepare(self) -> None:
        pass

    def compute(self, job: Job[Any], chunks: Mapping[int, range]) -> Batches:
        waiting = list(chunks.items())[::-1]
        done: SimpleQueue[tuple[int, Part | BaseException]] = SimpleQueue()
        for _ in range(min(self.count, len(chunks))):
            threading.Thread(target=_work, args=(job, waiting, done), daemon=True).start()
        try:
            left = len(chunks)
            while left:
                with suppress(Empty):  # the time-out lets Ctrl-C through on Windows
                    arrived = dict([done.get(timeout=0.5), *(done.get() for _ in range(done.qsize()))])
                    left -= len(arrived)
                    yield from parts_then_error(arrived)
        finally:
            waiting.clear()

    def close(self) -> None:
        pass


def parts_then_error(arrived: Mapping[int, Part | BaseException]) -> Batches:
    """Hand over the chunks that succeeded, so that they are saved, before raising for one that failed."""
    if parts := {at: each for at, each in arrived.items() if not isinstance(each, BaseException)}:
        yield parts
    for each in arrived.values():
        if isinstance(each, BaseException):
            raise each


def _work(
    job: Job[Any], waiting: list[tuple[int, range]], done: SimpleQueue[tuple[int, Part | BaseException]]
) -> None:
    with suppress(IndexError):  # nothing is left
        while True:
            position, chunk = waiting.pop()
            try:
                done.put((position, job.run(chunk)))
            except BaseException as error:
                done.put((position, error))
                return
