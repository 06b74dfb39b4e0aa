"""`@task`: a function that is a Prefect task within a flow, and a plain call outside one.

So `--direct` and `mlstats check` run the same chain as the flow does, and never import Prefect.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial, update_wrapper
from inspect import signature
from typing import Any, Generic, ParamSpec, TypeVar

from threadpoolctl import threadpool_limits

from tasks.faults import retrying
from tasks.progress import DISPLAY

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def in_flow() -> bool:
    """Whether this code was called by a Prefect flow or task."""
    context = sys.modules.get("prefect.context")
    return bool(context and (context.FlowRunContext.get() or context.TaskRunContext.get()))


class Step(Generic[Arguments, Result]):
    """A step of a run."""

    def __init__(self, function: Callable[Arguments, Result], run_name: str, retries: bool) -> None:
        self.function = function
        self._run_name = run_name
        self._retries = retries
        update_wrapper(self, function)

    def _work(self, *arguments: Any, **keywords: Any) -> Result:
        given = signature(self.function).bind(*arguments, **keywords).arguments
        # One thread, as on workers, so that sums round alike everywhere.
        with DISPLAY.activity(self._run_name.format(**given)), threadpool_limits(1, "blas"):
            return self.function(*arguments, **keywords)

    @cached_property
    def prefect_task(self) -> Any:
        """The step as a `prefect.Task`."""
        from tasks.orchestration import as_prefect_task

        return as_prefect_task(self.function, self._work, self._run_name, self._retries)

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if in_flow():
            from tasks.orchestration import call_task

            return call_task(self.prefect_task, *arguments, **keywords)
        work = partial(self._work, *arguments, **keywords)
        return retrying(work) if self._retries else work()


def task(
    run_name: str, retries: bool = False
) -> Callable[[Callable[Arguments, Result]], Step[Arguments, Result]]:
    """Define a task. `run_name` is formatted with its arguments; `retries` are for passing faults.

    What tasks hand each other is of plain classes, since Prefect searches every field of a dataclass.
    """
    return lambda function: Step(function, run_name, retries)


def say(message: str) -> None:
    """Tell the user, and the flow's log, something about the run that is free of data."""
    DISPLAY.say(message)
    if in_flow():
        from prefect import get_run_logger

        get_run_logger().info("%s", message)


@contextmanager
def progress(name: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show a bar in the terminal, and in Prefect's UI; yields a function that advances it."""
    with DISPLAY.activity(name, total) as advance:
        if not in_flow():
            yield advance
            return
        from tasks.orchestration import ProgressArtifact

        artifact = ProgressArtifact(name, total)

        def advance_both(count: int) -> None:
            advance(count)
            artifact.advance(count)

        yield advance_both
