"""Run steps and jobs in this process, with neither Prefect nor Dask."""

from collections.abc import Callable
from dataclasses import dataclass, field

from mlstats.chunks import Job
from tasks.context import Result
from tasks.progress import Display


@dataclass
class DirectEngine:
    """The `Engine` of `--direct` and of `mlstats check`."""

    display: Display = field(default_factory=Display)

    def step(self, name: str, work: Callable[[], Result]) -> Result:
        """Call the step."""
        with self.display.activity(name):
            return work()

    def distribute(self, name: str, job: Job[Result]) -> Result:
        """Run the chunks in order."""
        chunks, parts = job.chunks(), []
        with self.display.activity(name, sum(map(len, chunks))) as advance:
            for chunk in chunks:
                parts.append(job.run(chunk))
                advance(len(chunk))
        return job.combine(parts)
