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
)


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
            console=self.console,
            transient=True,
        )

    @contextmanager
    def activity(self, name: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """Show an activity while it lasts; yields a function that advances its bar."""
        outermost = not self._bars.tasks
        bar = self._bars.add_task(name, total=total)
        if not self.console.is_terminal:
            if total is not None:
                self.console.print(f"{name} ({total:,})", markup=False, highlight=False)
        elif outermost:
            self._bars.start()
        try:
            yield lambda count: self._bars.advance(bar, count)
        finally:
            self._bars.remove_task(bar)
            if outermost and self.console.is_terminal:
                self._bars.stop()
