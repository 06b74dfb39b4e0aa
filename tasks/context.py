"""What an analysis is given, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import pandas as pd

from mlstats.chunks import Job
from mlstats.notes import Note
from tasks.reading.dataset import Dataset
from tasks.store.checkpoints import Checkpoint

Result = TypeVar("Result")


class Engine(Protocol):
    """Where steps and jobs run: in this process, or through Prefect and Dask."""

    def step(self, name: str, work: Callable[[], Result]) -> Result:
        """Run a named step. It takes no arguments, so that no data reaches Prefect."""

    def distribute(self, name: str, job: Job[Result], checkpoint: Checkpoint | None = None) -> Result:
        """Run those of a job's chunks that the checkpoint lacks, showing progress, and combine them."""


@dataclass(frozen=True)
class Context:
    """One analysis's surroundings."""

    name: str
    seed: int
    data: Mapping[str, Dataset]
    engine: Engine
    checkpoint: Checkpoint | None = None

    def step(self, name: str, work: Callable[[], Result]) -> Result:
        """Run a step of this analysis, such as "fit"."""
        return self.engine.step(f"{self.name}: {name}", work)

    def distribute(self, name: str, job: Job[Result]) -> Result:
        """Run a job of this analysis, such as "bootstrap"."""
        return self.engine.distribute(f"{self.name}: {name}", job, self.checkpoint)


@dataclass(frozen=True)
class Outcome:
    """Result tables by name, without their `analysis` column, and cautions."""

    tables: Mapping[str, pd.DataFrame]
    notes: Sequence[Note] = ()
