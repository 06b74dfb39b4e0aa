"""Run steps and jobs in this process, without Prefect."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field

from mlstats.chunks import Job
from tasks.context import Result
from tasks.faults import retrying
from tasks.progress import Display
from tasks.store.checkpoints import Checkpoint
from tasks.workers import Threads, Workers


@dataclass
class DirectEngine:
    """The `Engine` of `--direct` and of `mlstats check`, and the base of Prefect's."""

    display: Display = field(default_factory=Display)
    workers: Workers = field(default_factory=Threads)

    def step(self, name: str, work: Callable[[], Result]) -> Result:
        """Run the step, again after a passing fault."""
        with self.display.activity(name):
            return self._attempt(name, work)

    def distribute(self, name: str, job: Job[Result], checkpoint: Checkpoint | None = None) -> Result:
        """Run the chunks, saving each as it arrives. A further try, or run, does only the rest."""
        chunks = job.chunks()
        saved = checkpoint.job(name, chunks) if checkpoint else None
        parts = saved.load() if saved else {}
        if parts:
            self.say(f"{name}: resuming, with {len(parts):,} of {len(chunks):,} chunks already done")

        def finish() -> Result:
            rest = {position: chunk for position, chunk in enumerate(chunks) if position not in parts}
            total = sum(map(len, chunks))
            with self._progress(name, total) as advance:
                advance(total - sum(map(len, rest.values())))
                if rest:
                    with closing(self.workers.compute(job, rest)) as batches:
                        for batch in batches:
                            if saved:
                                saved.save(batch)
                            parts.update(batch)
                            advance(sum(len(chunks[position]) for position in batch))
            return job.combine([parts[position] for position in range(len(chunks))])

        return self._attempt(name, finish)

    def say(self, message: str) -> None:
        """Tell the user something about the run that is free of data."""
        self.display.say(message)

    def _attempt(self, name: str, work: Callable[[], Result]) -> Result:
        return retrying(work)

    @contextmanager
    def _progress(self, name: str, total: int) -> Iterator[Callable[[int], None]]:
        with self.display.activity(name, total) as advance:
            yield advance
