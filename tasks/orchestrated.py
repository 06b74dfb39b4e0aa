"""Run steps as Prefect tasks, and jobs on Dask."""

from collections.abc import Callable
from dataclasses import dataclass

from distributed import Client
from prefect import task
from prefect.cache_policies import NO_CACHE

from mlstats.chunks import Job
from tasks.cluster import run_on_cluster
from tasks.context import Result
from tasks.progress import Display


@dataclass
class PrefectEngine:
    """The `Engine` of `mlstats run`.

    Tasks run in the flow's process and hand plain chunks to Dask. Prefect's own Dask runner
    would start an API server in every worker.
    """

    client: Callable[[], Client]  # connects on first use
    display: Display

    def step(self, name: str, work: Callable[[], Result]) -> Result:
        """Run the step as a task whose result stays in memory."""
        with self.display.activity(name):
            return _as_task(name, work)

    def distribute(self, name: str, job: Job[Result]) -> Result:
        """Run the job as one task, which waits for its chunks."""
        with self.display.activity(name, sum(map(len, job.chunks()))) as advance:
            return _as_task(name, lambda: run_on_cluster(self.client(), job, advance))


def _as_task(name: str, work: Callable[[], Result]) -> Result:
    results: list[Result] = []  # Prefect would walk a returned value, looking for futures

    @task(
        name=name.rpartition(": ")[2], task_run_name=lambda: name, cache_policy=NO_CACHE, persist_result=False
    )
    def step() -> None:
        results.append(work())

    step()
    return results[-1]
