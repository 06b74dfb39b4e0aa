"""Show what a run is doing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    SpinnerColumn,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from mlstats.progress import without_progress
from mlstats.text import printable


class Display:
    """Progress bars on standard error; plain lines if that is not a terminal."""

    def __init__(self) -> None:
        self.console = Console(stderr=True)
        text = TextColumn("{task.description}", markup=False)
        self._bars = Progress(
            SpinnerColumn(),
            text,
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TimeRemainingColumn(),
            console=self.console,
            transient=True,
        )

    def say(self, message: str) -> None:
        """Print a line that stays."""
        self.console.print(printable(message), markup=False, highlight=False, emoji=False, soft_wrap=True)

    @contextmanager
    def activity(self, name: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """Show an activity while it lasts; yields a function that advances its bar."""
        name = printable(name)
        for same in [each for each in self._bars.tasks if each.description == name]:
            self._bars.update(same.id, visible=False)  # a task's spinner gives way to its bar
        outermost = not self._bars.tasks
        bar = self._bars.add_task(name, total=total)
        if not self.console.is_terminal:
            if total is not None:
                self.say(f"{name} ({total:,})")
        elif outermost:
            self._bars.start()
        try:
            with without_progress():
                yield lambda count: self._bars.advance(bar, count)
        finally:
            self._bars.remove_task(bar)
            if outermost and self.console.is_terminal:
                self._bars.stop()


DISPLAY = Display()
