"""Run steps as Prefect tasks, without letting any data into Prefect's records."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE

from mlstats.errors import InputError
from tasks.artifacts import ProgressArtifact
from tasks.context import Result
from tasks.direct import DirectEngine
from tasks.faults import RETRY_DELAYS, RunError, describe, is_passing


class Failure(Exception):
    """What Prefect is told of an error, whose own message may quote pupils' ids or values."""


def without_data(error: BaseException) -> Failure:
    """The part of an error that Prefect may keep."""
    if isinstance(error, RunError):
        return Failure(describe(error))
    cause = "Bad input" if isinstance(error, InputError) else type(error).__name__
    return Failure(
        f"{cause}. The details may quote data, so they are only in the output of the run's process."
    )


@dataclass
class PrefectEngine(DirectEngine):
    """The `Engine` of `mlstats run`, for use inside a flow.

    Tasks run in the flow's process, and a job is one task that hands plain chunks to Dask. Prefect's
    own Dask runner would need an API server within reach of every worker.
    """

    tasks: int = 0  # how many were begun

    def say(self, message: str) -> None:
        super().say(message)
        get_run_logger().info("%s", message)

    def _attempt(self, name: str, work: Callable[[], Result]) -> Result:
        results: list[Result] = []  # Prefect would walk a returned value, and might store it
        errors: list[Exception] = []

        def worth_retrying(*_: Any) -> bool:
            return bool(errors) and is_passing(errors[-1])

        @task(
            name=name.rpartition(": ")[2].translate(str.maketrans("/%&<>", "     ")),
            task_run_name=lambda: name,
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=len(RETRY_DELAYS),
            retry_delay_seconds=RETRY_DELAYS,
            retry_condition_fn=worth_retrying,
        )
        def step() -> None:
            try:
                return results.append(work())
            except Exception as error:
                errors.append(error)
            raise without_data(errors[-1])  # outside the handler, so that the two are not chained

        self.tasks += 1
        with suppress(Failure):
            step()
        if not results:
            raise errors[-1]
        return results[-1]

    @contextmanager
    def _progress(self, name: str, total: int) -> Iterator[Callable[[int], None]]:
        artifact = ProgressArtifact(name, total)

        def advance_both(count: int) -> None:
            advance(count)
            artifact.advance(count)

        with super()._progress(name, total) as advance:
            yield advance_both
