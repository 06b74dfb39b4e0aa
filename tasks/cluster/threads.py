"""Whatever computes chunks, and the simplest such: threads of this process."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from mlstats.chunks import Batches, Job, ThreadedRun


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
    """The `Workers` of `--direct`."""

    count: int = 1
    kind = "direct"

    def prepare(self) -> None:
        pass

    def compute(self, job: Job[Any], chunks: Mapping[int, range]) -> Batches:
        return ThreadedRun(job, chunks, self.count).batches()

    def close(self) -> None:
        pass
